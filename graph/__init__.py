"""The coupling graph: composing, structure, duality, the standard plant and drawing."""
