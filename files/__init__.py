"""Read plant files and saved designs."""
