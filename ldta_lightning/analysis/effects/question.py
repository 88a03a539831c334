"""The terms of a question as a design, and the values at which shares are wanted."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.analysis.effects.estimation import Rows
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing, vectors
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.covariates.bases import Components, Curve, Levels, Line
from ldta_lightning.data.covariates.design import Read
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import Factor, Term, spelled

_MOST_DISTINCT = 10
_GRID = 40
_MOST_VALUES = 1000
_STRATA_OF_A_NUMBER = 6
_FEW_CLUSTERS = 10
_MOST_STRATA = 24
_SMALLEST_STRATUM = 40


class Value(NamedTuple):
    shown: object
    given: pa.Array
    """This is a column with that one value."""


class Question:
    """How shares differ with one term, while others are held equal.

    Args:
        cluster: the column that tells which documents belong together.

    Attributes:
        clusters: each document's, as numbers from 0.
    """

    def __init__(self, of: Term, adjust: list[Term], cluster: str | None, table: pa.Table) -> None:
        self.clusters = None if cluster is None else _cluster_numbers(table[cluster], cluster)
        terms = [of, *(term for term in adjust if set(term) != set(of))]
        found = fit_design(terms, lambda: [table], np.inf if self.clusters is None else self.clusters.max() + 1)
        self._of, self._design = of, found.design
        self._read = self._design.read(table)
        for column, count in found.missing.items():
            if count:
                warn(f"{column!r} is missing in {count:,} of {len(table):,} documents. They form a group of their own.")
        gaps = {factor.column: factor for factor in self._read if found.missing[factor.column]}
        self._with_gaps = list(gaps.values())

        self._values = list(product(*(self._values_of(factor, table[factor.column]) for factor in of)))
        if len(self._values) > _MOST_VALUES:
            raise LDTAError(f"{spelled(of)!r} has {len(self._values):,} values; the limit is {_MOST_VALUES:,}.")
        self.values = [tuple(part.shown for part in parts) if len(of) > 1 else parts[0].shown for parts in self._values]

        firsts, places, _ = self._distinct(list(self._read))
        self.rows = Rows(self._matrix(self._taken(firsts)), places)
        others = [factor for factor in self._read if factor.column not in {own.column for own in of}]
        firsts, _, counts = self._distinct(others)
        self._others = self._taken(firsts)
        self.frequencies = counts / counts.sum()
        """These are the frequencies of the rows that ``rows_at`` returns."""

    def rows_at(self, place: int) -> np.ndarray:
        """Return the design's distinct rows, if all documents had one of the values."""
        given = {factor.column: part.given for factor, part in zip(self._of, self._values[place], strict=True)}
        read = dict(self._others)
        for factor, basis in self._design.bases.items():
            if factor.column in given:
                read[factor] = np.repeat(
                    basis.read(value := given[factor.column], pa.field(factor.column, value.type)),
                    len(self.frequencies),
                )
        return self._matrix(read)

    def strata(self) -> np.ndarray:
        """Return ``(M,)`` numbers from 0, for groups of documents that are alike in the term and are not few."""
        factor = self._of[0]
        keys = self._read[factor]
        if not isinstance(self._design.bases[factor], Levels):
            edges = np.nanquantile(keys, np.linspace(0, 1, _STRATA_OF_A_NUMBER + 1)[1:-1])
            keys = np.where(np.isnan(keys), np.nan, np.searchsorted(edges, keys))
        _, places, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        is_kept = (sizes >= _SMALLEST_STRATUM) & (np.argsort(np.argsort(-sizes, kind="stable")) < _MOST_STRATA)
        if sizes[~is_kept].sum() < _SMALLEST_STRATUM and is_kept.any():
            is_kept[np.argmin(np.where(is_kept, sizes, np.inf))] = is_kept.all()
        return np.unique(np.where(is_kept[places], places, -1), return_inverse=True)[1]

    def _matrix(self, read: Read) -> np.ndarray:
        gaps = [vectors.are_missing(read[factor]) for factor in self._with_gaps]
        return np.column_stack([self._design.matrix(read), *gaps])

    def _taken(self, documents: np.ndarray) -> Read:
        return {factor: read[documents] for factor, read in self._read.items()}

    def _distinct(self, factors: list[Factor]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Group the documents that agree in some factors.

        Return the first of each set, each document's set, and the sets' sizes.
        """
        keys = np.zeros(len(self._read[self._of[0]]), np.int64)
        for factor in factors:
            read = self._read[factor]
            own = np.unique(read, return_inverse=True, axis=0 if read.ndim > 1 else None)[1].ravel()
            keys = np.unique(keys * (own.max() + 1) + own, return_inverse=True)[1]
        return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)[1:]

    def _values_of(self, factor: Factor, column: pa.ChunkedArray) -> list[Value]:
        basis, read = self._design.bases[factor], self._read[factor]
        if isinstance(basis, Components):
            raise LDTAError(f"{factor.column!r} is a vector, which has no values to compare. Give it in adjust.")
        distinct, firsts = np.unique(read, return_index=True)
        distinct, firsts = distinct[~np.isnan(distinct)], firsts[~np.isnan(distinct)]
        if isinstance(basis, Levels):
            is_text = arrow.is_string(column.type)
            return [
                Value(basis.levels[int(level)] if is_text else column[row].as_py(), arrow.whole(column[row : row + 1]))
                for level, row in zip(distinct, firsts.tolist(), strict=True)
            ]
        assert isinstance(basis, Line | Curve)
        dates = basis.column_type if isinstance(basis.column_type, Dates) else None
        distinct = dates.local_days(distinct) if dates else distinct
        are_whole = np.allclose(distinct, distinct.round(), rtol=0, atol=1e-9 if dates else 0)
        if len(distinct) > _MOST_DISTINCT:
            distinct = np.linspace(distinct[0], distinct[-1], _GRID)
            distinct = np.unique(distinct.round()) if are_whole else distinct
        if dates:
            moments = dates.moments(distinct)
            return [Value(moment, pa.array(moments[place : place + 1])) for place, moment in enumerate(moments)]
        return [Value(int(number) if are_whole else float(number), pa.array([number])) for number in distinct]


def _cluster_numbers(column: pa.ChunkedArray, name: str) -> np.ndarray:
    labels, places = categories.labels(column)
    if markers := set(missing.markers_among(labels)):
        is_kept = np.array([label not in markers for label in labels] + [False])
        labels, places = (
            [label for label in labels if label not in markers],
            np.where(is_kept, is_kept.cumsum() - 1, -1)[places],
        )
    if len(labels) < 2:
        raise LDTAError(f"cluster={name!r} has {len(labels)} value{'s' * (not labels)}, and needs many. Leave it out.")
    if absent := int((places < 0).sum()):
        warn(f"{name!r} is missing in {absent:,} of {len(places):,} documents. Each is a cluster of its own.")
        places[places < 0] = len(labels) + np.arange(absent)
    if places.max() + 1 < _FEW_CLUSTERS:
        warn(f"{name!r} makes only {places.max() + 1} clusters, so the intervals are rough.")
    return places
