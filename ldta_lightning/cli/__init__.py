"""The ``ldta`` command."""

from ldta_lightning.cli.commands import main

__all__ = ["main"]
