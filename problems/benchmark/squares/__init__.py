"""Least squares, beside GTSAM and SciPy."""
