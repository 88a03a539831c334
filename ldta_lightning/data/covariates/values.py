"""A column's values as labels, numbers, days or vectors, whatever types its source gave them."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow

_SECONDS_A_DAY = 86_400
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NO_VALUE = {"", "na", "n/a", "nan", "nat", "null", "none"}
_DATE = re.compile(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?))?([T ].*)?")
AMBIGUOUS_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?( .*)?")
"""The day may come first, or the month."""


def labels(column: arrow.Column) -> tuple[list[str], np.ndarray]:
    """The distinct values as text, and each row's place among them, or -1 if it is missing."""
    values = arrow.whole(column)
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_nested(values.type) or arrow.is_media(values.type):
        values = arrow.to_arrow([None if value is None else str(value) for value in values.to_pylist()])
    distinct = pc.dictionary_encode(values.cast(pa.large_string()))
    names = [_spelled(name) for name in distinct.dictionary.to_pylist()]
    kept = {name: place for place, name in enumerate(dict.fromkeys(filter(None, names)))}
    places = np.array([*(kept.get(name, -1) for name in names), -1])
    return list(kept), places[distinct.indices.fill_null(-1).to_numpy()]


def _spelled(label: str) -> str:
    """Python, R and Arrow each write truth in their own way."""
    label = label.strip()
    return label.capitalize() if label.lower() in ("true", "false") else label


def is_no_value(text: str) -> bool:
    return text.lower() in _NO_VALUE


def day_of(text: str) -> float:
    """Days since 1970 began in UTC, of a date that begins with its year. Raises ValueError for any other text."""
    found = _DATE.fullmatch(text)
    if found is None:
        raise ValueError(text)
    year, month, day, time = found.groups()
    time = re.sub(r" (?=[-+]\d)| ?UTC$", "", time or "")
    moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day or 1:0>2}{time}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / _SECONDS_A_DAY


def moment_of(day: float) -> np.datetime64:
    return np.datetime64(round(day * _SECONDS_A_DAY), "s")


def is_date(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def numbers(column: arrow.Column, name: str, are_dates: bool) -> np.ndarray:
    """``(M,)`` float64, with NaN for what is missing or infinite. Dates are in days."""
    values = arrow.whole(column)
    if is_date(values.type) and are_dates:
        moments = values.cast(pa.timestamp("s")) if pa.types.is_date(values.type) else values
        ticks = moments.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return np.asarray(ticks / (_TICKS_A_SECOND[moments.type.unit] * _SECONDS_A_DAY))
    if arrow.is_number(values.type) and not are_dates:
        found = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        texts, places = labels(values)
        read: Callable[[str], float] = day_of if are_dates else float
        kind = "a date such as 2021-03-31" if are_dates else "a number"
        found = np.array([*(_read(read, text, name, kind) for text in texts), np.nan])[places]
    return np.where(np.isfinite(found), found, np.nan)


def _read(read: Callable[[str], float], text: str, name: str, kind: str) -> float:
    try:
        return np.nan if is_no_value(text) else read(text)
    except ValueError:
        raise LDTAError(
            f"column {name!r} has {text[:60]!r}, which is not {kind}. Mend it, or leave it empty."
        ) from None


def vectors(column: arrow.Column, name: str, size: int | None = None) -> np.ndarray:
    """``(M, size)`` float64. A row that is missing or empty, or has a number that is, is all NaN."""
    values = arrow.whole(column)
    if values.null_count == len(values):
        return np.full((len(values), size or 0), np.nan)
    if not (arrow.is_list(values.type) and (arrow.is_number(values.type.value_type) or not len(values.flatten()))):
        raise LDTAError(f"column {name!r} must hold a list of numbers in each row, not {values.type}.")
    lengths = pc.list_value_length(values).fill_null(0).to_numpy()
    size = size or int(lengths.max())
    if len(wrong := lengths[(lengths != size) & (lengths > 0)]):
        raise LDTAError(f"column {name!r} has vectors of {wrong[0]} and of {size} numbers. Give as many in every row.")
    rows = np.full((len(values), size), np.nan)
    if size:
        flat = values.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        rows[lengths > 0] = flat.reshape(-1, size)
    rows[~np.isfinite(rows).all(1)] = np.nan
    return rows


def are_missing(values: np.ndarray) -> np.ndarray:
    """``(M,)``, of numbers or vectors."""
    return np.asarray(np.isnan(values if values.ndim == 1 else values[:, 0]))
