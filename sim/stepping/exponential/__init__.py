"""Step with matrix exponentials: exactly, or in short steps between samples."""
