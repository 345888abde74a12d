"""Files and data frames to a checked numeric sample."""
