"""The one way from any documents to a ``Batch``."""
