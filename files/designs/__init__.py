"""Save a whole design, and load it."""
