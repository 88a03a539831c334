"""A column's values as the levels of a category."""

import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.data import arrow

_MAY_NEED_SPELLING = "[^ -~]|^ | $|  |^(?i:true|false)$"


def labels(column: arrow.Column) -> tuple[list[str], np.ndarray]:
    """Return the distinct values as text, and each row's place among them, which is -1 for an empty cell."""
    distinct = encoded(column)
    names = distinct.dictionary.to_pylist()
    for place in np.flatnonzero(pc.match_substring_regex(distinct.dictionary, _MAY_NEED_SPELLING)).tolist():
        names[place] = spelled(names[place])
    kept = {name: place for place, name in enumerate(dict.fromkeys(filter(None, names)))}
    places = np.array([*(kept.get(name, -1) for name in names), -1])
    return list(kept), places[distinct.indices.fill_null(-1).to_numpy()]


def places_of(column: arrow.Column) -> np.ndarray:
    """Return numbers that are equal for cells that are exactly equal, and -1 for a null."""
    return np.asarray(encoded(column).indices.fill_null(-1).to_numpy(), np.int64)


def encoded(column: arrow.Column) -> pa.DictionaryArray:
    """Return a column as its distinct values, each as text, and their places."""
    values = arrow.whole(column)
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_nested(values.type) or arrow.is_media(values.type):
        values = arrow.to_arrow([None if value is None else str(value) for value in values.to_pylist()])
    return pc.dictionary_encode(values.cast(pa.large_string()))


def spelled(label: str) -> str:
    """Return a level without stray spaces, and in one spelling of its accents and of truth values."""
    label = " ".join(label.split())
    if not label.isascii():
        return unicodedata.normalize("NFC", label).strip("\u200b\ufeff ")
    if label.lower() in ("true", "false"):
        return label.capitalize()
    return label


def natural_order(level: str) -> list[tuple[float, str]]:
    """Return a sort key under which wave 2 comes before wave 10."""
    if re.fullmatch(r"-?\d+(\.\d+)?", level):
        return [(float(level), "")]
    return [(float(digits or math.inf), rest) for digits, rest in re.findall(r"([0-9]+)|([^0-9]+)", level)]


def warn_of_case(name: str, levels: Collection[str]) -> None:
    by_folded: dict[str, list[str]] = {}
    for level in levels:
        by_folded.setdefault(level.casefold(), []).append(repr(level))
    twins = [" and ".join(spellings) for spellings in by_folded.values() if len(spellings) > 1]
    if twins:
        warn(
            f"column {name!r} has levels that differ only in case: {first_few(twins, 5)}. They are kept apart. "
            "If they mean the same, write them alike."
        )
