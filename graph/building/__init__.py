"""Put blocks and couplings together, and check what the user connects."""
