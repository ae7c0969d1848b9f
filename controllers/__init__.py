"""What runs on the plant. It knows nothing of how it was found."""
