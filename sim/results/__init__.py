"""Responses, read by name or by port, and their plots."""
