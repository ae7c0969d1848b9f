"""Carry a model through time."""
