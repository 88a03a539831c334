"""One pass over a corpus's columns, in bounded memory, to find a design for some terms."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data import arrow
from ldta_lightning.data.covariates import values
from ldta_lightning.data.covariates.bases import Basis, Components, Curve, Levels, Line
from ldta_lightning.data.covariates.design import Design
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, Factor, Term, factors_of, implied, spelled

_SAMPLE = 8192
_MOST_LEVELS = 1000
_MOST_COLUMNS = 2000
_FEW_LEVELS = 5
"""More levels than these, with under two documents each, are an id."""
_UNEXPLAINED = 1e-9
"""The share of a term's variance that the others must leave."""
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")


class Survey(NamedTuple):
    design: Design
    sample: np.ndarray
    """``(n, P)``: the rows of documents from all over the corpus."""
    documents: int
    missing: dict[str, int]
    """By column."""


@dataclass
class _Seen:
    """What a factor's column has held so far. Text is a date until a value shows otherwise."""

    factor: Factor
    kind: str | None = None
    """Category, number, date or vector; None while every value has been missing."""
    is_text: bool = False
    levels: Counter[str] = field(default_factory=Counter)
    labelled: int = 0
    numbered: int = 0
    low: float = math.inf
    high: float = -math.inf

    @property
    def present(self) -> int:
        return self.labelled if self.kind == "category" else self.numbered

    def add(self, column: pa.ChunkedArray) -> None:
        if column.null_count == len(column):
            return
        name, kind = self.factor.column, arrow.whole(column[:0]).type
        self.is_text = arrow.is_string(kind)
        self.kind = self.kind or self._kind_of(kind, column)
        if self.kind == "vector":
            self.numbered += int((~np.isnan(values.vectors(column, name)[:, :1])).sum())
        if self.kind in ("number", "date"):
            try:
                self._add_numbers(values.numbers(column, name, self.kind == "date"))
            except LDTAError:
                if self.factor.form == CURVE or self.numbered > len(column) or _is_mostly_dates(column):
                    raise
                self.kind = "category"
        if self.kind == "category" or self.is_text:
            self._add_labels(column)

    def _kind_of(self, kind: pa.DataType, column: pa.ChunkedArray) -> str:
        if self.factor.form == CATEGORY or pa.types.is_boolean(kind):
            return "category"
        if arrow.is_number(kind):
            return "number"
        if arrow.is_list(kind):
            return "vector"
        if self.is_text and self.factor.form == CURVE and not _is_mostly_dates(column):
            is_ambiguous = any(map(values.AMBIGUOUS_DATE.fullmatch, values.labels(column)[0]))
            return "date" if is_ambiguous else "number"
        if self.is_text or values.is_date(kind):
            return "date"
        raise LDTAError(f"column {self.factor.column!r} holds {kind}. Give a category, number, date or vector.")

    def _add_numbers(self, numbers: np.ndarray) -> None:
        numbers = numbers[~np.isnan(numbers)]
        self.numbered += len(numbers)
        self.low, self.high = float(numbers.min(initial=self.low)), float(numbers.max(initial=self.high))

    def _add_labels(self, column: pa.ChunkedArray) -> None:
        labels, places = values.labels(column)
        self.labelled += int((places >= 0).sum())
        if len(self.levels) <= _MOST_LEVELS:
            self.levels.update(dict(zip(labels, np.bincount(places[places >= 0]).tolist(), strict=True)))

    def basis(self, sample: pa.ChunkedArray, clusters: float) -> Basis:
        name = self.factor.column
        if not self.present:
            raise LDTAError(f"column {name!r} has no values, so it can explain nothing. Leave it out.")
        if self.factor.form == CURVE and self.kind in ("category", "vector"):
            raise LDTAError(f"{self.factor} needs numbers or dates, and {name!r} is a {self.kind}. Give it bare.")
        if self.kind == "category":
            return self._levels()
        if self.kind == "vector":
            rows = values.vectors(sample, name)
            rows = rows[~np.isnan(rows).any(1)]
            if not rows.size or (rows == rows[0]).all():
                raise self._constant("the same vector")
            return Components.of(rows)
        are_dates = self.kind == "date"
        if self.high - self.low <= 1e-13 * abs(self.high):
            raise self._constant(str(values.moment_of(self.low)) if are_dates else f"{self.low:g}")
        numbers = values.numbers(sample, name, are_dates)
        numbers = numbers[~np.isnan(numbers)] if np.isfinite(numbers).any() else np.array([self.low, self.high])
        if self.factor.form == CURVE:
            return Curve.of(numbers, self.low, self.high, are_dates, clusters)
        return Line.of(numbers, self.low, self.high, are_dates)

    def _levels(self) -> Levels:
        name, levels = self.factor.column, sorted(self.levels, key=_in_natural_order)
        if len(levels) == 1:
            raise self._constant(repr(levels[0][:60]))
        if self.factor.form != CATEGORY and all(map(values.AMBIGUOUS_DATE.fullmatch, levels)):
            raise LDTAError(
                f"column {name!r} has dates such as {levels[0]!r}, whose day and month cannot be told apart. "
                f"Write them as 2021-03-31, or give c({name}) for a category."
            )
        numerals = [level for level in levels if _NUMBER.fullmatch(level)]
        others = some([repr(level) for level in levels if not _NUMBER.fullmatch(level)], 3)
        is_nearly_numbers = self.factor.form != CATEGORY and len(numerals) > max(2 * _FEW_LEVELS, 0.8 * len(levels))
        as_text = f"Its numbers are text{f', beside {others}' if others else ''}: make them numbers. "
        if len(levels) > _MOST_LEVELS or len(levels) > max(_FEW_LEVELS, self.present / 2):
            count = f"over {_MOST_LEVELS:,}" if len(levels) > _MOST_LEVELS else f"{len(levels):,}"
            raise LDTAError(
                f"column {name!r} has {count} different values in {self.present:,} documents, like an id, so it cannot "
                f"be a category. {as_text * is_nearly_numbers}For documents that belong together, effects has cluster."
            )
        if is_nearly_numbers:
            warn(f"column {name!r} is read as {len(levels)} categories. {as_text}Or say so by c({name}).")
        return Levels(levels, [self.levels[level] / self.present for level in levels])

    def _constant(self, value: str) -> LDTAError:
        return LDTAError(f"column {self.factor.column!r} is constant: it is always {value}. Leave it out.")


def _is_mostly_dates(column: pa.ChunkedArray) -> bool:
    def is_a_date(text: str) -> bool:
        try:
            return math.isfinite(values.day_of(text))
        except ValueError:
            return False

    texts = [text for text in values.labels(column)[0][:100] if not values.is_no_value(text)]
    return sum(map(is_a_date, texts)) > 0.8 * len(texts)


def _in_natural_order(level: str) -> list[tuple[float, str]]:
    """Wave 2 comes before wave 10."""
    if re.fullmatch(r"-?\d+(\.\d+)?", level):
        return [(float(level), "")]
    return [(float(digits or math.inf), rest) for digits, rest in re.findall(r"([0-9]+)|([^0-9]+)", level)]


def survey(terms: list[Term], blocks: Iterable[pa.Table], clusters: float = math.inf) -> Survey:
    """``blocks`` have the terms' columns, each of one type throughout. How they are cut makes no difference."""
    seen = [_Seen(factor) for factor in factors_of(terms)]
    sample, lots, documents = None, np.zeros(0, np.uint64), 0
    for block in blocks:
        for each in seen:
            each.add(block[each.factor.column])
        # Each row draws a lot, and those with the lowest are kept.
        lots = np.r_[lots, scramble(np.arange(documents, documents + len(block)))]
        kept = np.argsort(lots)[:_SAMPLE]
        sample, lots = arrow.take(block if sample is None else pa.concat_tables([sample, block]), kept), lots[kept]
        documents += len(block)
    if sample is None or not documents:
        raise LDTAError("there are no documents to take the terms from.")
    bases = {each.factor: each.basis(sample[each.factor.column], clusters) for each in seen}
    design = Design([*terms, *implied(terms)], bases)
    _check_width(design)
    read = design.read(sample)
    design.terms = _independent(design.terms, design.blocks(read), given=len(terms))
    missing = {each.factor.column: documents - each.present for each in seen}
    return Survey(design, design.matrix(read), documents, missing)


def _check_width(design: Design) -> None:
    widths = [block.shape[1] for block in design.blocks(design.draw(1))]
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
        own, theirs = owners == place, np.isin(owners, others)
        between = products[np.ix_(theirs, own)]
        explained = np.linalg.pinv(products[np.ix_(theirs, theirs)], 1e-12, hermitian=True) @ between
        variance = products.diagonal()[own].sum()
        return bool(variance > 1e-20 and variance - (explained * between).sum() < _UNEXPLAINED * variance)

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
                f"{some([repr(spelled(terms[other])) for other in culprits])}. Leave one out."
            )
        kept.remove(place)
    return [terms[place] for place in kept]
