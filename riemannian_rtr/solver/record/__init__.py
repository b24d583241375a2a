"""The record of a run: what it has spent, where it stands, and the live table of that."""
