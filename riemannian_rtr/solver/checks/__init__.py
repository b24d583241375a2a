"""Checks of the problem itself. Each reports a fault only on clear evidence."""
