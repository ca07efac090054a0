"""A block of stations from observations to index rows. Only `block` and `neighbours` read."""
