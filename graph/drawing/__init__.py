"""Block diagrams, and the words that go with them."""
