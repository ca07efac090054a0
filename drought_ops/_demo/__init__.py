"""A synthetic station network, and the demo that runs on it."""
