"""The subsystems and their ports."""
