"""Fitting a design for some terms to a corpus's columns, in two passes and in bounded memory."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import vectors
from ldta_lightning.data.columns.categories import natural_order
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.label_sets import is_list_of_labels, label_sets, separator_of
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.types import Category, ColumnType, Distinct, Hints, VectorType, as_category, infer_type
from ldta_lightning.data.covariates.bases import Basis, Components, Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.design import Design
from ldta_lightning.data.covariates.terms import (
    CATEGORY,
    CURVE,
    PLAIN,
    Factor,
    Term,
    columns_of,
    factors_of,
    implied,
    spelled,
)

_SAMPLE_SIZE = 8192
_MOST_LEVELS = 1000
_MOST_COLUMNS = 2000
_FEW_LEVELS = 5
"""A column with more levels than this, and under two documents for each, is an id."""
_MIN_UNEXPLAINED_VARIANCE = 1e-9
"""The share of a term's variance that the others must leave."""


class FittedDesign(NamedTuple):
    design: Design
    sample: np.ndarray
    """The rows of documents from all over the corpus, as ``(n, P)``."""
    documents: int
    missing: dict[str, int]
    """The number of missing values in each column."""


class _Summary:
    """A factor's type, and the number and range of its values."""

    def __init__(self, factor: Factor, distinct: Distinct, hints: Hints) -> None:
        self.factor = factor
        name = factor.column
        self._type: ColumnType
        if factor.form == CATEGORY:
            self._type = as_category(name, distinct, hints)
        else:
            self._type = infer_type(name, distinct, hints, needs_order=factor.form == CURVE)
        if isinstance(self._type, Category):
            self.present = sum(self._type.rows.values())
        else:
            self.present = 0
        self._low = math.inf
        self._high = -math.inf
        self._labels = Counter[str]()
        self._separator = ";" if is_list_of_labels(distinct.merged()[0].type) else None
        if isinstance(self._type, Category) and factor.form == PLAIN and hints.levels is None:
            self._separator = self._separator or separator_of(self._type.rows)
        if self._separator is not None:
            self.present = 0  # Rows with several labels are counted as they are added.

    def add(self, column: pa.ChunkedArray) -> None:
        if self._separator is not None:
            sets, places = label_sets(column, self._separator)
            self.present += int((places >= 0).sum())
            for labels, rows in zip(sets, np.bincount(places[places >= 0], minlength=len(sets)).tolist(), strict=True):
                self._labels.update(dict.fromkeys(labels, rows))
        elif isinstance(self._type, VectorType):
            self.present += int((~np.isnan(vectors.with_gaps(column, self.factor.column)[:, :1])).sum())
        elif not isinstance(self._type, Category):
            numbers = self._type.read(column, self.factor.column)
            numbers = numbers[~np.isnan(numbers)]
            self.present += len(numbers)
            self._low, self._high = float(numbers.min(initial=self._low)), float(numbers.max(initial=self._high))

    def basis(self, sample: pa.ChunkedArray, clusters: float) -> Basis:
        name = self.factor.column
        kind = self._type
        if not self.present:
            raise LDTAError(f"column {name!r} has no values, so it can explain nothing. Leave it out.")
        if self.factor.form == CURVE and isinstance(kind, Category | VectorType):
            if isinstance(kind, Category):
                held = "category"
            else:
                held = "vector"
            raise LDTAError(f"{self.factor} needs numbers or dates, and {name!r} is a {held}. Give it bare.")
        if self._separator is not None:
            names = sorted(+self._labels, key=lambda label: (natural_order(label), label))
            levels = self._levels({label: self._labels[label] for label in names})
            return Labels(levels.levels, levels.shares, self._separator)
        if isinstance(kind, Category):
            return self._levels(kind.rows)
        if isinstance(kind, VectorType):
            rows = vectors.with_gaps(sample, name)
            rows = rows[~np.isnan(rows).any(1)]
            if not rows.size or (rows == rows[0]).all():
                raise self._constant("the same vector")
            return Components.of(rows)
        low = self._low
        high = self._high
        if high - low <= 1e-13 * abs(high):
            if isinstance(kind, Dates):
                raise self._constant(str(kind.moments(kind.local_days(np.array([low])))[0]))
            raise self._constant(f"{low:g}")
        numbers = kind.read(sample, name)
        if np.isfinite(numbers).any():
            numbers = numbers[~np.isnan(numbers)]
        else:
            numbers = np.array([low, high])
        if self.factor.form == CURVE:
            return Curve.of(numbers, low, high, kind, clusters)
        return Line.of(numbers, low, high, kind)

    def _levels(self, rows: dict[str, int]) -> Levels:
        name = self.factor.column
        levels = list(rows)
        if len(levels) < 2:
            raise self._constant(repr("".join(levels)[:60]))
        others = [repr(levels[place]) for place in np.flatnonzero(np.isnan(Numbers().parse(levels)))]
        numerals = len(levels) - len(others)
        is_nearly_numbers = (
            self.factor.form != CATEGORY and others and numerals > max(2 * _FEW_LEVELS, 0.8 * len(levels))
        )
        if is_nearly_numbers:
            as_text = f"Its numbers are text, beside {first_few(others, 3)}: make them numbers. "
        else:
            as_text = ""
        if len(levels) > _MOST_LEVELS or len(levels) > max(_FEW_LEVELS, self.present / 2):
            if len(levels) > _MOST_LEVELS:
                count = f"over {_MOST_LEVELS:,}"
            else:
                count = f"{len(levels):,}"
            raise LDTAError(
                f"column {name!r} has {count} different values in {self.present:,} documents, like an id, so it cannot "
                f"be a category. {as_text}For documents that belong together, effects has cluster."
            )
        if is_nearly_numbers:
            warn(f"column {name!r} is read as {len(levels)} categories. {as_text}Or say so by c({name}).")
        return Levels(levels, [rows[level] / self.present for level in levels])

    def _constant(self, value: str) -> LDTAError:
        return LDTAError(f"column {self.factor.column!r} is constant: it is always {value}. Leave it out.")


def fit_design(terms: list[Term], blocks: Callable[[], Iterable[pa.Table]], clusters: float = math.inf) -> FittedDesign:
    """``blocks`` gives the terms' columns, each of one Arrow type throughout. How they are cut makes no difference."""
    distinct = {name: Distinct() for name in columns_of(terms)}
    sample = None
    priorities = np.zeros(0, np.uint64)
    documents = 0
    for block in blocks():
        for name, values in distinct.items():
            values.add(block[name])
        # A deterministic bottom-k sample, by hashed row number.
        priorities = np.r_[priorities, scramble(np.arange(documents, documents + len(block)))]
        kept = np.argsort(priorities)[:_SAMPLE_SIZE]
        sample = arrow.take(block if sample is None else pa.concat_tables([sample, block]), kept)
        priorities = priorities[kept]
        documents += len(block)
    if sample is None or not documents:
        raise LDTAError("there are no documents to take the terms from.")
    summaries = [
        _Summary(factor, distinct[factor.column], Hints.of(sample.field(factor.column))) for factor in factors_of(terms)
    ]
    for block in blocks():
        for summary in summaries:
            summary.add(block[summary.factor.column])
    bases = {summary.factor: summary.basis(sample[summary.factor.column], clusters) for summary in summaries}
    design = Design([*terms, *implied(terms)], bases)
    _check_width(design)
    read = design.read(sample)
    design.terms = _independent(design.terms, design.blocks(read), given=len(terms))
    missing = {summary.factor.column: documents - summary.present for summary in summaries}
    return FittedDesign(design, design.matrix(read), documents, missing)


def _check_width(design: Design) -> None:
    widths = design.widths()
    if sum(widths) > _MOST_COLUMNS:
        raise LDTAError(
            f"the terms make {sum(widths):,} columns, and {spelled(design.terms[int(np.argmax(widths))])!r} the most. "
            f"The limit is {_MOST_COLUMNS:,}: join rare levels, or leave it out."
        )


def _independent(terms: list[Term], blocks: list[np.ndarray], given: int) -> list[Term]:
    """Refuse one of the first ``given`` terms that others fully explain, and leave out any such of the rest."""
    columns = np.hstack([block - block.mean(0) for block in blocks])
    products = columns.T @ columns
    owners = np.repeat(np.arange(len(terms)), [block.shape[1] for block in blocks])

    def explains(others: list[int], place: int) -> bool:
        is_of_term = owners == place
        is_of_others = np.isin(owners, others)
        between = products[np.ix_(is_of_others, is_of_term)]
        explained = np.linalg.pinv(products[np.ix_(is_of_others, is_of_others)], 1e-12, hermitian=True) @ between
        variance = products.diagonal()[is_of_term].sum()
        return bool(variance > 1e-20 and variance - (explained * between).sum() < _MIN_UNEXPLAINED_VARIANCE * variance)

    kept = list(range(len(terms)))
    for place in reversed(range(len(terms))):
        # Where some cells are empty, an interaction can span its own parts.
        others = [other for other in kept if other != place and len(terms[other]) <= len(terms[place])]
        if not others or not explains(others, place):
            continue
        if place < given:
            culprits = [other for other in others if explains([other], place)] or others
            raise LDTAError(
                f"the term {spelled(terms[place])!r} is collinear: it follows from "
                f"{first_few([repr(spelled(terms[other])) for other in culprits])}. Leave one out."
            )
        kept.remove(place)
    return [terms[place] for place in kept]
