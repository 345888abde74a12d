"""The figures and the page of a simulation study."""
