"""Find a compensator of fewer states that does what a design's does."""
