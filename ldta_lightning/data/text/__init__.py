"""From strings to counts of words."""

from ldta_lightning.data.text.analyzer import Analyzer

__all__ = ["Analyzer"]
