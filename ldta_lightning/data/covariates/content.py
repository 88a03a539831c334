"""The values of a column that the topics' words depend on: the levels of a category, or the periods of a quantity."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.covariates.bases import Curve, Levels, Line
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import Factor

MOST_PERIODS = 10
_DOCUMENTS_A_PERIOD = 50
UNKNOWN = -1


@dataclass
class ContentValues:
    """``names`` has one for each of G values. ``edges`` has the number at which each period but the first begins."""

    column: str
    basis: Levels | Line | Curve
    names: list[str]
    edges: list[float]

    @classmethod
    def of(cls, factor: Factor, blocks: Callable[[], Iterable[pa.Table]]) -> "ContentValues":
        """Periods have about equally many documents. A quantity with few values has a period for each."""
        name = factor.column
        basis = fit_design([(factor,)], blocks).design.bases[factor]
        if isinstance(basis, Levels):
            return cls(name, basis, list(basis.levels), [])
        if not isinstance(basis, Line | Curve):
            raise LDTAError(f"content={name!r} has several values for a document. Give a category, number or date.")
        numbers = np.concatenate([basis.read(block[name], block.field(name)) for block in blocks()])
        distinct, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        starts = np.arange(len(distinct))
        if len(distinct) > MOST_PERIODS:
            starts = _starts_of_periods(distinct, counts)
        ends = np.r_[starts[1:], len(distinct)] - 1
        for is_exact in (False, True):
            spelled = [_spelled(basis, distinct[places], is_exact) for places in (starts, ends)]
            names = [" to ".join(dict.fromkeys(pair)) for pair in zip(*spelled, strict=True)]
            if len(set(names)) == len(names):
                break
        return cls(name, basis, names, distinct[starts[1:]].tolist())

    @property
    def are_periods(self) -> bool:
        return not isinstance(self.basis, Levels)

    def places(self, table: pa.Table | None, size: int) -> np.ndarray:
        """Return each document's value, or ``UNKNOWN``. What lies before or after all periods is of the nearest."""
        if table is None or self.column not in table.column_names:
            return np.full(size, UNKNOWN)
        read = self.basis.read(table[self.column], table.field(self.column))
        if self.are_periods:
            places = np.searchsorted(self.edges, read, "right")
        else:
            places = np.nan_to_num(read)
        return np.where(np.isnan(read), UNKNOWN, places).astype(np.int64)

    def place_of(self, value: object) -> int:
        """Return the place of a value, or of a period's name, that the user gives."""
        if str(value) in self.names:
            return self.names.index(str(value))
        is_date = not isinstance(self.basis, Levels) and isinstance(self.basis.column_type, Dates)
        given = f"{value}-01-01" if is_date and str(value).isdigit() and len(str(value)) == 4 else value
        try:
            place = int(self.places(pa.table({self.column: arrow.to_arrow([given])}), 1)[0])
        except LDTAError:
            place = UNKNOWN
        if place == UNKNOWN:
            raise LDTAError(f"{value!r} is not a value of {self.column!r}, which has: {first_few(self.names)}.")
        return place

    def warn_of_gaps(self, tables: Iterable[tuple[pa.Table | None, int]]) -> None:
        """Count the documents whose value is missing or new, in some tables with their sizes."""
        gaps = 0
        total = 0
        new = list[str]()
        for table, size in tables:
            unknown = int((self.places(table, size) == UNKNOWN).sum())
            gaps = gaps + unknown
            total = total + size
            if unknown and isinstance(self.basis, Levels) and table is not None and self.column in table.column_names:
                new = new or self.basis.unseen(table[self.column])[0]
        if gaps:
            if new:
                kind = f"missing or new ({first_few(list(map(repr, new)), 5)})"
            else:
                kind = "missing"
            warn(f"{self.column!r} is {kind} in {gaps:,} of {total:,} documents. They get the shared topics.")


def _starts_of_periods(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Cut at quantiles. A cut moves to a long gap near it, such as that between two waves of a survey."""
    size = int(np.clip(counts.sum() // _DOCUMENTS_A_PERIOD, 2, MOST_PERIODS))
    starts = np.searchsorted(counts.cumsum() - counts / 2, counts.sum() * np.arange(size) / size)
    for last in np.flatnonzero(np.diff(distinct) > np.ptp(distinct) / size):
        if 0 < (nearest := round(size * counts[: last + 1].sum() / counts.sum())) < size:
            starts[nearest] = last + 1
    return np.unique(starts.clip(max=len(distinct) - 1))


def _spelled(basis: Line | Curve, numbers: np.ndarray, is_exact: bool) -> list[str]:
    kind = basis.column_type
    if isinstance(kind, Dates):
        moments = [str(moment) for moment in kind.moments(kind.local_days(numbers))]
        if is_exact:
            return moments
        return [moment.partition(" ")[0] for moment in moments]
    if is_exact:
        return [f"{number:.17g}" for number in numbers]
    return [f"{number:.10g}" if number % 1 == 0 else f"{number:.4g}" for number in numbers]
