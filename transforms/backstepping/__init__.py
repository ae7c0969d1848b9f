"""The steps of Deutscher and Gehring's method, and those that prepare a plant for it."""
