"""Functions on an interval, and the bases that approximate them."""
