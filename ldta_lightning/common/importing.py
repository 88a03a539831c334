"""Importing large libraries without the garbage collector, which would take a third of the time and find nothing."""

import gc
from importlib import import_module
from types import ModuleType


def imported(name: str, for_good: bool = False) -> ModuleType:
    """With ``for_good``, which suits a command's own process, later collections skip all that exists now."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return import_module(name)
    finally:
        if for_good:
            gc.freeze()
        if was_enabled:
            gc.enable()
