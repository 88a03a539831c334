"""The error for bad input, the checks that raise it, and warnings."""

import importlib
import math
import re
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType
from typing import cast

from ldta_lightning.common.terminal import printable
from ldta_lightning.common.urls import without_secrets


class LDTAError(ValueError):
    """Input or settings that cannot be used. The message names the cause and the way out.

    Args:
        args: The message. It may quote a user's file, so control characters in it are spelled out.

    Example:
        >>> from ldta_lightning import LDTAError, LDTAModule
        >>> try:
        ...     LDTAModule(0)
        ... except LDTAError as error:
        ...     print(error)
        num_topics must be a whole number from 1 to 10,000, not 0.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(without_secrets(part)) if isinstance(part, str) else part for part in args))


def warn(message: str) -> None:
    """Warn of something that is probably wrong. The message may quote a user's file."""
    message = without_secrets(message)
    if _silence.held is not None:
        _silence.held.append(message)
        return
    is_repeated = any(message in record for record in list(_records))
    for record in list(_records):
        record.append(message)
    if not is_repeated:
        warnings.warn(printable(message), stacklevel=3)


_records: list[list[str]] = []


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the message of each ``warn``, from any thread. Meanwhile each is shown only once."""
    record: list[str] = []
    _records.append(record)
    try:
        yield record
    finally:
        _records[:] = [other for other in _records if other is not record]


class _Silence(threading.local):
    held: list[str] | None = None


_silence = _Silence()


@contextmanager
def silencing_warnings() -> Iterator[list[str]]:
    """While this thread only tries something out, the messages of ``warn`` go to the yielded list and nowhere else."""
    before = _silence.held
    held = list[str]()
    _silence.held = held
    try:
        yield held
    finally:
        _silence.held = before


@contextmanager
def ignoring_warnings(expected: str) -> Iterator[None]:
    """Do not show one message, which the caller expects."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(expected))
        yield


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LDTAError(f"{module} is needed here ({error}). Install ldta-lightning's extra [{extra}].") from error


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise LDTAError(f"{name}={value!r} is not known. Choose from: {', '.join(choices)}.")


def check_number(name: str, value: object, low: float, high: float = math.inf, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not low <= cast(float, value) <= high:
        if high == math.inf:
            span = f"of at least {low:,}"
        else:
            span = f"from {low:,} to {high:,}"
        kind = "whole number" if whole else "number"
        raise LDTAError(f"{name} must be a {kind} {span}, not {value!r}.")


def first_few(items: Collection[object], most: int = 20) -> str:
    """List items in a message, without flooding it."""
    shown = [str(item)[:60] for item, _ in zip(items, range(most), strict=False)]
    if len(items) > most:
        return f"{', '.join(shown)} and {len(items) - most:,} more"
    return ", ".join(shown)


def number_of(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"
