"""The observer's models, which turn two halves into a family of controllers."""
