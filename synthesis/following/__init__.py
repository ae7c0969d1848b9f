"""From a sampled design to a controller that follows set-points within limits."""
