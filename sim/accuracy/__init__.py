"""Choose the resolution, and estimate the error of a result."""
