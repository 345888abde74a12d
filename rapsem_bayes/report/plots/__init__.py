"""Plots of finished results. Importing any of these modules loads matplotlib."""
