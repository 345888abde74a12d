"""One reader per format, and the rules for cells that they share."""
