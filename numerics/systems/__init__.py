"""Linear systems as matrices: responses, sampling, reduction and pole placement."""
