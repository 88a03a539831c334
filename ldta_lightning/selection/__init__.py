"""Model selection: choosing the number of topics."""
