"""Graph rewrites, pipelines of them, and the check of each."""
