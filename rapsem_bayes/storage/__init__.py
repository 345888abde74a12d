"""Saved results: the archive, its records, and the migrations between format versions."""
