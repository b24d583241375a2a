"""Measures the scale of a problem: a factor for each variable, a curvature and a length."""
