"""What a fitted model says: its tables and its summary."""
