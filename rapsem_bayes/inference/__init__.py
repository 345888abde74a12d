"""The record of a fit, and what follows from it: effects, instrument strength and the robust set."""
