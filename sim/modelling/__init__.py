"""One set of matrices, and one right side, from all the blocks of a graph."""
