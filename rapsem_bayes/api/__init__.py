"""The public functions and result classes, and the files that results are saved in."""
