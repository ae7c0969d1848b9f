"""Blocks whose state is a function of z, and their weak forms."""
