"""Choose the poles of an ODE, and find the gain that gives them."""
