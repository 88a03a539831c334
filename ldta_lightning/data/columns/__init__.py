"""A source's columns: their roles, ids, joins with metadata, and types."""
