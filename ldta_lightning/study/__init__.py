"""A study: a model with its documents, the roles of their columns, and what was found. ``report`` renders it."""
