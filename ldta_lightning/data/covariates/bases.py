"""How a column becomes columns of a regression.

A basis *reads* a column as numbers, with NaN where there is none, and *expands* those. Its columns are centred, so
that zeros stand for the average, and are about one unit wide, so that one penalty suits them all.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing, vectors
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.label_sets import label_sets
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.types import Hints

_MIN_KNOTS = 4
_MAX_KNOTS = 10  # About as supple as the splines of R's stm
_DOCUMENTS_A_KNOT = 50
_CLUSTERS_A_KNOT = 15
_MIN_KNOT_GAP = 0.02
"""Knots are at least this share of the range apart. A spline swings widely beside a far narrower gap."""
_MOST_COMPONENTS = 64
_VECTOR_VARIANCE = 4.0
"""A vector enters by its leading principal components, which together have no more variance than this."""
_MAX_RANGE_IN_UNITS = 10
"""The most units that a number's range may span. A few far outliers would otherwise decide its effect's
size."""


class Basis(Protocol):
    def read(self, column: arrow.Column, field: pa.Field) -> np.ndarray: ...

    def expand(self, read: np.ndarray) -> np.ndarray:
        """Return the ``(M, columns)`` expansion of values that are not missing."""

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Return made-up values that are spread as the corpus's were."""


@dataclass
class Levels:
    """A column for each level of a category. A level that is not known reads as missing."""

    levels: list[str]
    shares: list[float]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {categories.spelled(level): place for place, level in enumerate(self.levels)}

    def _place(self, label: str) -> float:
        """A number may come as the text of a file, with more zeros than it had as a number."""
        if re.fullmatch(r"-?\d+\.\d*0", label):
            shorter = label.rstrip("0").rstrip(".")
        else:
            shorter = label
        return self._places.get(label, self._places.get(shorter, np.nan))

    def read(self, column: arrow.Column, field: pa.Field) -> np.ndarray:
        labels, places = categories.labels(column)
        return np.array([*map(self._place, labels), np.nan])[places]

    def unseen(self, column: arrow.Column) -> tuple[list[str], int]:
        """Return the levels that are not known, and how many rows have one."""
        labels, places = categories.labels(column)
        unknown = [
            at for at, label in enumerate(labels) if np.isnan(self._place(label)) and not missing.is_marker(label)
        ]
        return [labels[place] for place in unknown], int(np.isin(places, unknown).sum())

    def expand(self, read: np.ndarray) -> np.ndarray:
        return np.asarray((read[:, None] == np.arange(len(self.levels))) - np.array(self.shares))

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        """Every level comes up, as far as there is room."""
        drawn = random.choice(len(self.levels), size, p=np.divide(self.shares, sum(self.shares)))
        return random.permutation(np.r_[np.arange(len(self.levels)), drawn][:size]).astype(float)


@dataclass
class Labels:
    """A column for each label, where a document may have several. A label that is not known is left out."""

    levels: list[str]
    shares: list[float]
    separator: str

    def read(self, column: arrow.Column, field: pa.Field) -> np.ndarray:
        sets, places = label_sets(column, self.separator)
        numbers = {level: place for place, level in enumerate(self.levels)}
        rows = np.zeros((len(sets) + 1, len(self.levels)))
        for row, labels in zip(rows, sets, strict=False):
            row[[numbers[label] for label in labels if label in numbers]] = 1
        rows[-1] = np.nan
        return rows[places]

    def expand(self, read: np.ndarray) -> np.ndarray:
        return np.asarray(read - np.array(self.shares))

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        return (random.random((size, len(self.levels))) < np.clip(self.shares, 0.01, 0.99)).astype(float)


@dataclass
class _Quantity:
    column_type: Numbers | Dates

    def read(self, column: arrow.Column, field: pa.Field) -> np.ndarray:
        if isinstance(self.column_type, Dates):
            return self.column_type.read(column, field.name, Hints.of(field).date_format)
        return self.column_type.read(column, field.name)


@dataclass
class Line(_Quantity):
    """A number or a date, in standard units."""

    mean: float
    unit: float

    @classmethod
    def of(cls, sample: np.ndarray, low: float, high: float, column_type: Numbers | Dates) -> "Line":
        return cls(column_type, float(sample.mean()), max(float(sample.std()), (high - low) / _MAX_RANGE_IN_UNITS))

    def expand(self, read: np.ndarray) -> np.ndarray:
        return (read[:, None] - self.mean) / self.unit

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        return self.mean + self.unit * np.sqrt(3) * random.uniform(-1, 1, size)


@dataclass
class Curve(_Quantity):
    """A natural cubic spline, with a column for its height at each knot. Beyond the outer knots it is level."""

    knots: list[float]
    means: list[float]

    @classmethod
    def of(
        cls, sample: np.ndarray, low: float, high: float, column_type: Numbers | Dates, clusters: float = np.inf
    ) -> "Curve":
        """The knots are the ends of the range, and quantiles between."""
        count = int(np.clip(min(len(sample) / _DOCUMENTS_A_KNOT, clusters / _CLUSTERS_A_KNOT), _MIN_KNOTS, _MAX_KNOTS))
        knots = [low]
        least_gap = (high - low) * _MIN_KNOT_GAP
        for knot in np.quantile(sample, np.linspace(0, 1, count)[1:-1], method="nearest").tolist():
            if knots[-1] + least_gap <= knot <= high - least_gap:
                knots.append(knot)
        curve = cls(column_type, [*knots, high], [0.0])
        curve.means = curve.expand(sample).mean(0).tolist()
        return curve

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, np.eye(len(self.knots)), bc_type="natural")  # type: ignore[no-any-return]

    def expand(self, read: np.ndarray) -> np.ndarray:
        return np.asarray(self._spline(np.clip(read, self.knots[0], self.knots[-1])) - np.array(self.means))

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        return np.asarray(np.interp(random.random(size), np.linspace(0, 1, len(self.knots)), self.knots))


@dataclass
class Components:
    """A vector's leading principal components, after each of its numbers has been put in standard units."""

    means: list[float]
    axes: list[list[float]]  # (components, size)
    deviations: list[float]
    """The standard deviations of the components."""

    @classmethod
    def of(cls, sample: np.ndarray) -> "Components":
        means = sample.mean(0)
        units = sample.std(0)
        units[units <= 1e-9 * np.abs(means)] = np.inf
        standard = (sample - means) / units
        variances, axes = np.linalg.eigh(standard.T @ standard / len(sample))
        kept = np.flatnonzero(variances > 1e-9 * variances[-1])[::-1][:_MOST_COMPONENTS]
        scale = min(1.0, np.sqrt(_VECTOR_VARIANCE / variances[kept].sum()))
        deviations = scale * np.sqrt(variances[kept])
        return cls(means.tolist(), (scale * axes[:, kept].T / units).tolist(), deviations.tolist())

    @cached_property
    def _axes(self) -> np.ndarray:
        return np.array(self.axes)

    def read(self, column: arrow.Column, field: pa.Field) -> np.ndarray:
        return np.asarray(
            (vectors.with_gaps(column, field.name, len(self.means)) - np.array(self.means)) @ self._axes.T
        )

    def expand(self, read: np.ndarray) -> np.ndarray:
        return read

    def draw(self, size: int, random: np.random.Generator) -> np.ndarray:
        return random.normal(0, self.deviations, (size, len(self.deviations)))


KINDS: dict[str, type[Levels | Labels | Line | Curve | Components]] = {
    kind.__name__: kind for kind in (Levels, Labels, Line, Curve, Components)
}
