"""A finished design as text, as plots and as an archive."""
