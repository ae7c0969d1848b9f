"""A linear graph written out term by term, and its dual."""
