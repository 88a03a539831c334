"""The design: each document's row of a regression."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.data.columns.vectors import are_missing
from ldta_lightning.data.covariates.bases import Basis, Levels
from ldta_lightning.data.covariates.terms import Factor, Term, columns_of

Read = dict[Factor, np.ndarray]
"""What each factor's basis has read of M documents."""


@dataclass
class Design:
    """A column of ones, and then the columns of each term. Those of an interaction are the products of its parts'."""

    terms: list[Term]
    bases: dict[Factor, Basis]

    @property
    def columns(self) -> tuple[str, ...]:
        """Of the source."""
        return columns_of(self.terms)

    def read(self, table: pa.Table) -> Read:
        """A column that the table lacks is missing throughout."""
        present = dict(zip(table.column_names, zip(table.columns, table.schema, strict=True), strict=True))
        return {
            factor: basis.read(*present.get(factor.column, (pa.nulls(len(table)), pa.field(factor.column, pa.null()))))
            for factor, basis in self.bases.items()
        }

    def draw(self, size: int) -> Read:
        """Return made-up documents, always the same ones."""
        random = np.random.default_rng(0)
        return {factor: basis.draw(size, random) for factor, basis in self.bases.items()}

    def blocks(self, read: Read) -> list[np.ndarray]:
        """Return the columns of each term. A missing value has zeros."""
        expanded = {factor: _expand(basis, read[factor]) for factor, basis in self.bases.items()}
        return [reduce(_products, (expanded[factor] for factor in term)) for term in self.terms]

    def widths(self) -> list[int]:
        """Return each term's number of columns, without making those of the interactions."""
        of_factors = {factor: self.bases[factor].expand(read).shape[1] for factor, read in self.draw(1).items()}
        return [math.prod(of_factors[factor] for factor in term) for term in self.terms]

    def matrix(self, read: Read) -> np.ndarray:
        """Return the ``(M, P)`` design matrix."""
        blocks = self.blocks(read)
        return np.hstack([np.ones((len(blocks[0]), 1)), *blocks])

    def warn_of_gaps(self, tables: Iterable[pa.Table]) -> None:
        """Count the values that are missing, and the levels that the fit never saw."""
        missing = Counter[Factor]()
        unseen = Counter[str]()
        documents = 0
        examples: dict[str, list[str]] = {}
        for table in tables:
            documents += len(table)
            for factor, values in self.read(table).items():
                gaps = int(are_missing(values).sum())
                basis = self.bases[factor]
                if gaps and isinstance(basis, Levels) and factor.column in table.column_names:
                    levels, rows = basis.unseen(table[factor.column])
                    examples[factor.column] = examples.get(factor.column) or levels
                    unseen[factor.column] += rows
                    gaps -= rows
                missing[factor] += gaps
        for column, rows in (+unseen).items():
            warn(
                f"{column!r} has levels that the fit never saw, in {rows:,} of {documents:,} documents: "
                f"{first_few(list(map(repr, examples[column])), 5)}. They get the average."
            )
        warn_of_missing({factor.column: count for factor, count in missing.items()}, documents)


def warn_of_missing(missing: Mapping[str, int], documents: int) -> None:
    counts = [f"{column!r} in {count:,}" for column, count in missing.items() if count]
    if counts:
        warn(f"values are missing: {first_few(counts)} of {documents:,} documents. They are kept, and get the average.")


def has_any(read: Read) -> np.ndarray:
    """Return whether anything is known of a document, as ``(M,)``."""
    return np.asarray(~np.all([are_missing(values) for values in read.values()], 0))


def _expand(basis: Basis, read: np.ndarray) -> np.ndarray:
    known = ~are_missing(read)
    if len(read) and known.all():
        return basis.expand(read)
    width = basis.expand(basis.draw(1, np.random.default_rng(0))).shape[1]
    columns = np.zeros((len(read), width))
    if known.any():
        columns[known] = basis.expand(read[known])
    return columns


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[:, :, None] * second[:, None, :]).reshape(len(first), first.shape[1] * second.shape[1])
