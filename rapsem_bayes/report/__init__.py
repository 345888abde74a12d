"""Tables, summaries, plots and pages, made from finished results."""
