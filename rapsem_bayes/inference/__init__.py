"""Uncertainty, effects, instrument diagnostics and sensitivity."""
