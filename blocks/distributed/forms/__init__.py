"""What every PDE is made of: coefficients, ends, its weak form, and that form's matrices."""
