"""Mathematics that knows no blocks."""
