"""Bounds and constraints: a box for the solver, and an augmented Lagrangian around it."""
