"""Measure a compensator on a model that it was not built from."""
