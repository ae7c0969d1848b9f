"""Functions on an interval, kernels on the triangle, and pole placement. Knows no blocks."""
