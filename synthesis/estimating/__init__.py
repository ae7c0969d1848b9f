"""Make estimators: from the sizes of noise and drift, or from a design's observer."""
