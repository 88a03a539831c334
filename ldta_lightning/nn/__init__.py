"""Topic features for other networks."""
