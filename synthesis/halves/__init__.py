"""The two halves of a design: the state feedback and the observer."""
