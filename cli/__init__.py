"""Plant files, the commands and the report."""
