"""From two halves to a controller, and how good it is."""
