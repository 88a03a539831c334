"""Every guess about a column. Each is made once, and is stored with its reason."""
