"""The kernel equations of transport, and their solution."""
