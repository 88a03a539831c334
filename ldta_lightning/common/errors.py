"""The error for bad input, and the checks that raise it."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class LDTAError(ValueError):
    """Input or settings that cannot be used. The message names the cause and the way out."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LDTAError(f"{module} is needed here ({error}). Install ldta-lightning's extra [{extra}].") from error


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise LDTAError(f"{name}={value!r} is not known. Choose from: {', '.join(choices)}.")


def check_number(name: str, value: Any, low: float, high: float = math.inf, whole: bool = False) -> None:
    kind = Integral if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise LDTAError(f"{name} must be a {'whole ' if whole else ''}number {span}, not {value!r}.")


def some(items: Collection[Any], most: int = 20) -> str:
    """List items in a message, without flooding it."""
    shown = [str(item)[:60] for item, _ in zip(items, range(most), strict=False)]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")
