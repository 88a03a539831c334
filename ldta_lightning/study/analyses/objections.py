"""The obvious objection to a finding: that another column, or the time, explains it.

A finding is a slope of one number on another, such as a topic's share on whether a document is recent. The slope is
taken again within each value of the other column, by centring both numbers there. The documents' posterior shares serve
for this, since their pull towards the prior weakens both slopes alike.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

# A finding stands if this much of its slope is left, or if a smaller part is left that is clear by itself.
_NEARLY_ALL = 0.9
_MOST = 0.5
_Z_TO_STAND = 3.5
# Below this, and with less than most of it left, the other column explains the finding.
_CLEAR_Z = 2.5
# With less than this share of the comparison within the values, the two columns cannot be told apart.
_LEAST_OVERLAP = 0.08


class Strata(NamedTuple):
    """A column's values. ``places`` has each document's place among the ``labels``, or -1."""

    labels: list[str]
    places: np.ndarray


class Objection(NamedTuple):
    """A column that explains much of a finding.

    Attributes:
        remaining: The part of the finding that holds within its values. It is 0 if no part clearly does, and NaN if the
            column is too closely tied to the finding's own to tell.
        label: The value whose share moves most with the finding.
        shares: That value's share of the documents on the finding's two sides.
    """

    column: str
    remaining: float
    label: str
    shares: tuple[float, float]


class _Slope(NamedTuple):
    value: float
    z: float
    information: float


def strongest_objection(
    cause: np.ndarray, effect: np.ndarray, others: Mapping[str, Strata], units: np.ndarray
) -> Objection | None:
    """``cause`` and ``effect`` have NaN for the documents that take no part. ``units`` are the independent ones."""
    takes_part = ~np.isnan(cause) & ~np.isnan(effect)
    cause = cause[takes_part]
    effect = effect[takes_part].astype(float)
    units = units[takes_part]
    plain = _slope(cause, effect, np.zeros(len(cause), int), units)
    if not plain.value:
        return None

    objections = []
    for column, strata in others.items():
        places = strata.places[takes_part] + 1
        within = _slope(cause, effect, places, units)
        remaining = within.value / plain.value
        is_clear = remaining > 0 and abs(within.z) >= _CLEAR_Z
        if within.information < _LEAST_OVERLAP * plain.information:
            remaining = np.nan
        elif remaining >= _NEARLY_ALL or (remaining >= _MOST and abs(within.z) >= _Z_TO_STAND):
            continue
        elif not is_clear and remaining < _MOST:
            remaining = 0
        label, shares = _moving_value(cause, effect * np.sign(plain.value), places, ["missing", *strata.labels])
        objections.append(Objection(column, remaining, label, shares))
    # One that is shown to explain the finding goes before one that only might.
    return min(objections, key=lambda objection: np.nan_to_num(objection.remaining, nan=1), default=None)


def explained_by(strata: Strata, values: np.ndarray) -> float:
    """Return the share of some values' variance that lies between a column's values, beyond chance."""
    is_known = ~np.isnan(values)
    values = values[is_known]
    places = strata.places[is_known] + 1
    within = np.square(_centred(values, places)).sum() / max(1, len(values) - len(np.unique(places)))
    return float(1 - within / (values.var() + 1e-12))


def _centred(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.asarray(values - (np.bincount(places, values) / np.maximum(np.bincount(places), 1))[places])


def _slope(cause: np.ndarray, effect: np.ndarray, places: np.ndarray, units: np.ndarray) -> _Slope:
    cause = _centred(cause, places)
    effect = _centred(effect, places)
    information = float(cause @ cause) + 1e-12
    slope = float(cause @ effect) / information
    error = np.linalg.norm(np.bincount(units, cause * (effect - slope * cause))) / information
    return _Slope(slope, slope / (float(error) + 1e-12), information)


def _moving_value(
    cause: np.ndarray, effect: np.ndarray, places: np.ndarray, labels: list[str]
) -> tuple[str, tuple[float, float]]:
    """Find the value whose share moves with the cause, and adds most to the effect by that."""
    is_high = cause > cause.mean()
    low = np.bincount(places[~is_high], minlength=len(labels)) / (~is_high).sum()
    high = np.bincount(places[is_high], minlength=len(labels)) / is_high.sum()
    sizes = np.bincount(places, minlength=len(labels)).clip(1)
    excess = np.bincount(places, effect - effect.mean(), len(labels)) / sizes
    best = int(((high - low) * excess).argmax())
    return labels[best], (float(low[best]), float(high[best]))
