"""Ordered items as cut normal responses, fitted in all arms at once by diagonally weighted least squares.

The statistics are those of Muthén (1984): thresholds and polychoric correlations, given the observed covariates.
"""
