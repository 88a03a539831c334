"""A fitted model that stands alone: its settings, its parameters and its stored form."""
