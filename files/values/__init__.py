"""Read the keys of a plant file's tables into checked values."""
