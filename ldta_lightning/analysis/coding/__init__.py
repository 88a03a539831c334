"""People's codes for a random sample: drawing it, reading it back, and correcting the model's shares by it."""
