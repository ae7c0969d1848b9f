"""Design on the slow modes of a model."""
