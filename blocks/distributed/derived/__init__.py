"""Blocks that the package derives from the user's: adjoints, linearisations and stand-ins."""
