"""The terms of a question as a design, with the way in which the documents were sampled."""

import math
from functools import reduce
from itertools import product

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix, vstack

from ldta_lightning.analysis.effects.estimation import Rows
from ldta_lightning.analysis.effects.values import MOST_DISTINCT, values_of
from ldta_lightning.common.errors import LDTAError, number_of, silencing_warnings, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing, vectors
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.covariates.bases import Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.design import Read
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import Factor, Term, spelled

_MOST_VALUES = 1000
_MOST_ROWS_OF_A_LABEL = 20_000
_STRATA_OF_A_NUMBER = 6
_FEW_CLUSTERS = 10
_MOST_STRATA = 24
_SMALLEST_STRATUM = 40
_SHAPES = {
    Line: "a straight line on the logit scale",
    Curve: "a smooth curve",
    Levels: "a share for each value",
    Labels: "a share for each label",
}


class Question:
    """How shares differ with one term, while others are held equal.

    Args:
        cluster, weights: The columns that say which documents belong together, and what each stands for.

    Attributes:
        clusters: Each document's cluster, as numbers from 0.
        weights: Each document's weight. The mean is one.
        values: The values of the term at which shares are wanted.
        baseline: The place among them of the one to compare with.
        columns_of_term: ``(P,)`` booleans for the columns of the design that owe nothing to the other terms.
    """

    def __init__(
        self,
        of: Term,
        adjust: list[Term],
        table: pa.Table,
        cluster: str | None = None,
        weights: str | None = None,
        baseline: object = None,
    ) -> None:
        if cluster is None:
            self.clusters = None
        else:
            self.clusters = cluster_numbers(table[cluster], cluster)
        if weights is None:
            self.weights = np.ones(len(table))
        else:
            self.weights = sampling_weights(table[weights], weights)
        terms = [of, *(term for term in adjust if set(term) != set(of))]
        num_clusters = np.inf if self.clusters is None else self.clusters.max() + 1
        fitted = fit_design(terms, lambda: [table], num_clusters)
        self.of = of
        self._design = fitted.design
        self._read = self._design.read(table)
        for column, count in fitted.missing.items():
            if count:
                warn(f"{column!r} is missing in {count:,} of {len(table):,} documents. They form a group of their own.")
        gaps = {factor.column: factor for factor in self._read if fitted.missing[factor.column]}
        self._with_gaps = list(gaps.values())
        self._choose_values(table, baseline)

        term_columns = {factor.column for factor in of}
        is_of_term = [all(factor.column in term_columns for factor in term) for term in self._design.terms]
        self.columns_of_term = np.r_[
            True, np.repeat(is_of_term, self._design.widths()), np.isin(list(gaps), list(term_columns))
        ]
        firsts, places = self._distinct(list(self._read))
        self.rows = Rows(self._matrix({factor: read[firsts] for factor, read in self._read.items()}), places)
        self._others, places = self._distinct([factor for factor in self._read if factor.column not in term_columns])
        self._frequencies = np.bincount(places, self.weights) / len(places)

    def _choose_values(self, table: pa.Table, baseline: object) -> None:
        parts = [baseline] * len(self.of) if baseline is None or len(self.of) == 1 else baseline
        if not isinstance(parts, list | tuple) or len(parts) != len(self.of):
            raise LDTAError(
                f"the baseline of {spelled(self.of)!r} must be a tuple with a value for each of its columns."
            )
        self._factors = []
        for factor, part in zip(self.of, parts, strict=True):
            basis = self._design.bases[factor]
            column = table[factor.column]
            field = table.field(factor.column)
            self._factors.append(values_of(basis, self._read[factor], column, field, self.weights, part))

        sizes = [len(factor.values) for factor in self._factors]
        if math.prod(sizes) > _MOST_VALUES:
            raise LDTAError(f"{spelled(self.of)!r} has {math.prod(sizes):,} values; the limit is {_MOST_VALUES:,}.")
        self._values = list(product(*(factor.values for factor in self._factors)))
        self.values: list[object] = []
        for combination in self._values:
            shown = tuple(value.shown for value in combination)
            self.values.append(shown if len(shown) > 1 else shown[0])
        self.baseline = int(np.ravel_multi_index([factor.baseline for factor in self._factors], sizes))

    @property
    def shape(self) -> str:
        """This says in words what was fitted."""
        kinds = [type(self._design.bases[factor]) for factor in self.of]
        shapes = [
            _SHAPES[Levels if kind is Line and len(factor.values) == 2 else kind]
            for kind, factor in zip(kinds, self._factors, strict=True)
        ]
        if len(shapes) == 1:
            return shapes[0]
        return ", ".join(map("{} of {}".format, shapes, (f.column for f in self.of)))

    def members(self) -> csr_matrix:
        """Return an ``(n, M)`` matrix with a one where a document has a value, or is nearest to it."""

        def crossed(first: csr_matrix, second: csr_matrix) -> csr_matrix:
            return vstack([second.multiply(row) for row in first], "csr")

        return reduce(crossed, (factor.members for factor in self._factors))

    def count_in(self, table: pa.Table) -> np.ndarray:
        """Return how many of another table's documents have each value of a term of one column, or are nearest."""
        (factor,) = self.of
        basis = self._design.bases[factor]
        with silencing_warnings():
            read = basis.read(table[factor.column], table.field(factor.column))
        if isinstance(basis, Labels):
            return np.asarray((read == 1).sum(0))
        points = np.concatenate([value.read for value in self._factors[0].values])
        read = read[~np.isnan(read)]
        if isinstance(basis, Levels):
            read = read[np.isin(read, points)]
        nearest = np.searchsorted((points[1:] + points[:-1]) / 2, read)
        return np.bincount(nearest, minlength=len(points))

    def coarse_rows(self) -> Rows:
        """Return the design, with a curve's documents given the mean row of the value that they are nearest to."""
        if not isinstance(self._design.bases[self.of[0]], Curve):
            return self.rows
        nearest = self.members().T @ np.arange(1, len(self.values) + 1)  # It is 0 where the value is missing.
        places = np.unique(nearest, return_inverse=True)[1]
        frequencies = csr_matrix((1 / np.bincount(places)[places], (places, self.rows.places)))
        return Rows(frequencies @ self.rows.distinct, places)

    def rows_at(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the design's rows if all documents had one of the values, and the rows' frequencies."""
        parts = self._values[place]
        choices = [self._frequencies, *(part.frequencies for part in parts)]
        sizes = list(map(len, choices))
        if math.prod(sizes) <= max(sizes[0], _MOST_ROWS_OF_A_LABEL):
            picks = np.indices(sizes).reshape(len(sizes), -1)
            frequencies = reduce(np.multiply.outer, choices).ravel()
        else:
            random = np.random.default_rng(0)
            size = _MOST_ROWS_OF_A_LABEL
            picks = np.stack([random.choice(len(p), size, p=p) for p in choices])
            frequencies = np.full(size, 1 / size)
        read = {factor: values[self._others[picks[0]]] for factor, values in self._read.items()}
        for of_term, value, pick in zip(self.of, parts, picks[1:], strict=True):
            for factor in read:
                if factor == of_term:
                    read[factor] = value.read[pick]
                elif factor.column == of_term.column:
                    # The column is also there in another form, as a line beside its curve.
                    field = pa.field(factor.column, pa.null())
                    read[factor] = self._design.bases[factor].read(arrow.to_arrow([value.shown]), field)[pick]
        return self._matrix(read), frequencies

    def mean_rows(self) -> np.ndarray:
        """Return the design's ``(n, P)`` mean row at each of the values."""
        return np.array([frequencies @ rows for rows, frequencies in map(self.rows_at, range(len(self.values)))])

    def _stretches(self) -> np.ndarray:
        """Number the groups of documents that are alike in the term's first factor, with NaN if it is missing."""
        keys = self._read[self.of[0]]
        basis = self._design.bases[self.of[0]]
        if isinstance(basis, Labels):
            return np.unique(np.nan_to_num(keys, nan=-1), return_inverse=True, axis=0)[1].ravel().astype(float)
        if isinstance(basis, Levels) or len(self._factors[0].values) <= MOST_DISTINCT:
            return keys
        edges = np.nanquantile(keys, np.linspace(0, 1, _STRATA_OF_A_NUMBER + 1)[1:-1])
        return np.where(np.isnan(keys), np.nan, np.searchsorted(edges, keys))

    def stretches_of_line(self) -> np.ndarray | None:
        """If the term is a straight line, return each document's stretch of it, or -1."""
        if len(self.of) > 1 or not isinstance(self._design.bases[self.of[0]], Line):
            return None
        keys = self._stretches()
        return np.where(np.isnan(keys), -1, np.unique(keys, return_inverse=True)[1])

    def strata(self) -> np.ndarray:
        """Return ``(M,)`` numbers from 0, for groups of documents that are alike in the term and are not few."""
        _, places, sizes = np.unique(self._stretches(), return_inverse=True, return_counts=True)
        is_kept = (sizes >= _SMALLEST_STRATUM) & (np.argsort(np.argsort(-sizes, kind="stable")) < _MOST_STRATA)
        if sizes[~is_kept].sum() < _SMALLEST_STRATUM and is_kept.any():
            is_kept[np.argmin(np.where(is_kept, sizes, np.inf))] = is_kept.all()
        return np.unique(np.where(is_kept[places], places, -1), return_inverse=True)[1]

    def _matrix(self, read: Read) -> np.ndarray:
        gaps = [vectors.are_missing(read[factor]) for factor in self._with_gaps]
        return np.column_stack([self._design.matrix(read), *gaps])

    def _distinct(self, factors: list[Factor]) -> tuple[np.ndarray, np.ndarray]:
        """Group the documents that agree in some factors. Return the first of each set, and each document's set."""
        keys = np.zeros(len(self.weights), np.int64)
        for factor in factors:
            read = np.nan_to_num(self._read[factor], nan=np.finfo(float).max)
            levels = np.unique(read, return_inverse=True, axis=0 if read.ndim > 1 else None)[1].ravel()
            keys = np.unique(keys * (levels.max() + 1) + levels, return_inverse=True)[1]
        return np.unique(keys, return_index=True, return_inverse=True)[1:]


def sampling_weights(column: pa.ChunkedArray, name: str) -> np.ndarray:
    weights = Numbers().read(column, name)
    is_wrong = ~(weights >= 0)
    advice = "Give each document a weight, which may be 0 to leave it out."
    if is_wrong.any():
        raise LDTAError(
            f"weights={name!r} is missing or negative in {number_of(is_wrong.sum(), 'row')}, the first being row "
            f"{is_wrong.argmax()}. {advice}"
        )
    if not weights.any():
        raise LDTAError(f"weights={name!r} is always zero. {advice}")
    return np.asarray(weights / weights.mean())


def cluster_numbers(column: pa.ChunkedArray, name: str) -> np.ndarray:
    labels, places = categories.labels(column)
    markers = set(missing.markers_among(labels))
    if markers:
        is_kept = np.array([label not in markers for label in labels] + [False])
        labels = [label for label in labels if label not in markers]
        places = np.where(is_kept, is_kept.cumsum() - 1, -1)[places]
    if len(labels) < 2:
        raise LDTAError(f"cluster={name!r} has {len(labels)} value{'s' * (not labels)}, and needs many. Leave it out.")
    absent = int((places < 0).sum())
    if absent:
        warn(f"{name!r} is missing in {absent:,} of {len(places):,} documents. Each is a cluster of its own.")
        places[places < 0] = len(labels) + np.arange(absent)
    if places.max() + 1 < _FEW_CLUSTERS:
        warn(f"{name!r} makes only {places.max() + 1} clusters, so the intervals are rough.")
    return places
