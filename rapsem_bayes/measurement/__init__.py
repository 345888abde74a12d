"""Stage 1: the CFA, factor scores and their error covariance."""
