"""The two-stage analysis from end to end: one data set, or several imputations."""
