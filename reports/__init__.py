"""A design as text and as plots."""
