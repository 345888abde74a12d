"""Running any set of methods on the same data, and setting their results side by side."""
