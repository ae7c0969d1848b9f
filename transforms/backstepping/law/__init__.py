"""The steps at the input's end, which yield the control law."""
