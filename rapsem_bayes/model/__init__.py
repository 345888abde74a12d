"""lavaan syntax to a frozen specification."""
