"""The controller that plans its moves on a small model of the plant."""
