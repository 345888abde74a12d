"""Checks of a fit's assumptions: the warnings that it carries, and the sensitivity analysis."""
