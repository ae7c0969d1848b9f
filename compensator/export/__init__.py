"""Write a compensator as matrices or as C. These functions take plain arrays."""
