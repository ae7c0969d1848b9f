"""Tune on the true plants: one, or a whole range."""
