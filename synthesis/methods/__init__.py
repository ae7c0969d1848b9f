"""The methods of design, and the choice among them."""
