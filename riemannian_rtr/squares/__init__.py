"""Least squares: a cost and its derivatives from residuals, and the uncertainty of a fit."""
