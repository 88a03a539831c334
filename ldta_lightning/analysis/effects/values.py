"""The values of a factor at which shares are wanted, and the documents that lie at each."""

from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.covariates.bases import Basis, Curve, Labels, Levels, Line

MOST_DISTINCT = 10
_GRID = 40
_SHORTEST_GAP = 3


class Value(NamedTuple):
    """``read`` is what the basis reads of it. A label comes in several sets of labels, with these ``frequencies``."""

    shown: object
    read: np.ndarray
    frequencies: np.ndarray = np.ones(1)


class Values(NamedTuple):
    """``members`` is an ``(n, M)`` matrix with a one where a document has a value, or is nearest to it."""

    values: list[Value]
    members: csr_matrix
    baseline: int


def values_of(
    basis: Basis, read: np.ndarray, column: pa.ChunkedArray, field: pa.Field, weights: np.ndarray, baseline: object
) -> Values:
    if isinstance(basis, Line | Curve):
        return _of_quantity(basis, read, field, baseline)
    if isinstance(basis, Levels):
        distinct, firsts = np.unique(read, return_index=True)
        firsts = firsts[~np.isnan(distinct)].tolist()
        distinct = distinct[~np.isnan(distinct)]
        names = [basis.levels[int(level)] for level in distinct]
        if arrow.is_string(column.type):
            shown = names
        else:
            shown = [column[row].as_py() for row in firsts]
        values = [Value(name, distinct[[place]]) for place, name in enumerate(shown)]
        members = _members(np.where(np.isnan(read), -1, np.searchsorted(distinct, read)), len(values))
    elif isinstance(basis, Labels):
        names = basis.levels
        values = []
        members = csr_matrix(read.T == 1, dtype=float)
        for name, of_label in zip(names, members, strict=True):
            sets, places = np.unique(read[of_label.indices], return_inverse=True, axis=0)
            frequencies = np.bincount(places.ravel(), weights[of_label.indices] + 1e-12)
            values.append(Value(name, sets, frequencies / frequencies.sum()))
    else:
        raise LDTAError(f"{field.name!r} is a vector, which has no values to compare. Give it in adjust.")
    if baseline is None:
        return Values(values, members, 0)
    for place, (value, name) in enumerate(zip(values, names, strict=True)):
        if value.shown == baseline or str(baseline).strip() in (name, str(value.shown)):
            return Values(values, members, place)
    raise LDTAError(f"baseline={baseline!r} is not a value of {field.name!r}, which has: {first_few(names)}.")


def read_one(kind: Numbers | Dates, value: object, name: str) -> float:
    """Read a number or a date that the user gives. A date may be written as the column's are, or as 2021-03-31."""
    if isinstance(kind, Dates):
        is_iso = isinstance(value, str | Real) and str(value)[:4].isdigit() and str(value)[4:5] in ("", "-")
        if is_iso:
            kind = Dates(zone=kind.zone)
        else:
            kind = Dates(kind.date_format, kind.unit, kind.zone)
        if is_iso and len(str(value)) == 4:
            value = f"{value}-01-01"
    elif isinstance(value, pd.Timestamp):
        value = str(value)
    number = kind.read(arrow.to_arrow([value]), name)[0]
    if np.isnan(number):
        raise LDTAError(f"{name} is missing. Give a number or a date.")
    return float(number)


def as_shown(kind: Numbers | Dates, numbers: np.ndarray) -> list:
    """Return what has been read as timestamps, or as whole numbers if all are."""
    if isinstance(kind, Dates):
        return list(kind.moments(kind.local_days(numbers)))
    return list((numbers.astype(int) if (numbers == numbers.round()).all() else numbers).tolist())


def on_its_clock(value: object) -> object:
    """A date with a zone would otherwise be shown in UTC, and so perhaps on another day."""
    if not isinstance(value, pd.Timestamp):
        return value
    return value.tz_localize(None)


def spelled(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(spelled, value))
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(on_its_clock(value)).removesuffix(" 00:00:00")


def has_data(documents: np.ndarray) -> np.ndarray:
    """Return where a curve may be drawn, given the documents at each of its values. A grid may skip a point or two."""
    filled = np.flatnonzero(documents)
    places = np.arange(len(documents))
    if len(documents) <= MOST_DISTINCT or not len(filled):
        return np.asarray(documents > 0)
    after = np.searchsorted(filled, places).clip(1, len(filled) - 1)
    is_bridged = (filled[after] - filled[after - 1] <= _SHORTEST_GAP) & (filled[0] < places) & (places < filled[-1])
    return np.asarray((documents > 0) | is_bridged)


def _of_quantity(basis: Line | Curve, read: np.ndarray, field: pa.Field, baseline: object) -> Values:
    kind = basis.column_type
    points = np.unique(read[~np.isnan(read)])
    low, high = points[[0, -1]]
    if len(points) > MOST_DISTINCT:
        if isinstance(kind, Dates):
            local = kind.local_days(points)
        else:
            local = points
        are_whole = np.allclose(local, local.round(), rtol=0, atol=1e-9 if isinstance(kind, Dates) else 0)
        points = np.linspace(local[0], local[-1], _GRID)
        if are_whole:
            points = np.unique(points.round())
        if isinstance(kind, Dates):
            points = basis.read(pa.array(kind.moments(points)), field)
    if baseline is None:
        chosen = points[0]
    else:
        chosen = read_one(kind, baseline, "baseline")
    if baseline is not None and not low <= chosen <= high:
        first, last = as_shown(kind, np.array([low, high]))
        raise LDTAError(f"baseline={baseline!r} is outside {field.name!r}, which runs from {first} to {last}.")
    points = np.union1d(points, [chosen])
    places = np.where(np.isnan(read), -1, np.searchsorted((points[1:] + points[:-1]) / 2, read))
    values = [Value(shown, points[[place]]) for place, shown in enumerate(as_shown(kind, points))]
    return Values(values, _members(places, len(values)), int(np.searchsorted(points, chosen)))


def _members(places: np.ndarray, size: int) -> csr_matrix:
    known = np.flatnonzero(places >= 0)
    return csr_matrix((np.ones(len(known)), (places[known], known)), (size, len(places)))
