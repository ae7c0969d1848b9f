"""Fit the parameters of a plant to logged tests."""
