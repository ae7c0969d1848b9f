"""Invertible changes of coordinates, from which transformations are put together."""
