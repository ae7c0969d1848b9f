"""From a plant and a wish to a controller."""
