"""The commands, and the report that they write."""
