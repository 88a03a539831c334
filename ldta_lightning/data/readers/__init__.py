"""Readers of files and objects. Each gives a ``Table`` of documents or ``Counts``."""
