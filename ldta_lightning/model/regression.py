"""How a model's prior depends on a document's covariates."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.vectors import are_missing
from ldta_lightning.data.covariates.bases import KINDS, Basis
from ldta_lightning.data.covariates.design import Design, has_any
from ldta_lightning.data.covariates.terms import factors_of, parse, spelled
from ldta_lightning.model.io.plain import Stored, from_plain
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.regression import carried_over, concentrations
from ldta_lightning.prior.tree import Tree

_MAX_KNOTS = 100
_PROBES = 1000
"""The weights are carried over to another tree by this many made-up documents, and two more for each column."""


@dataclass
class Regression:
    """log ξ = x·weights, where x is a document's row of the design.

    Attributes:
        weights: ``(P, D)``, in float64.
    """

    design: Design
    weights: np.ndarray

    @classmethod
    def without_effects(cls, design: Design, concentration: np.ndarray) -> "Regression":
        """Make a regression that gives every document the same prior."""
        weights = np.zeros((design.matrix(design.draw(1)).shape[1], len(concentration)))
        weights[0] = np.log(concentration)
        return cls(design, weights)

    def priors(self, table: pa.Table, average: np.ndarray) -> np.ndarray:
        """Return ``(M, D)`` priors. A document of which nothing is known gets the average."""
        read = self.design.read(table)
        if any(are_missing(values).any() for values in read.values()):
            self.design.warn_of_gaps([table])
        return np.where(has_any(read)[:, None], concentrations(self.design.matrix(read), self.weights), average)

    def carried_over(self, old: DirichletTree, new: DirichletTree, clusters: Sequence[int]) -> "Regression":
        """Carry the weights from one average prior to another. ``clusters`` gives each old topic's new number."""
        rows = self.design.matrix(self.design.draw(_PROBES + 2 * len(self.weights)))
        before, after = ((prior.tree, prior.concentration.cpu().double().numpy()) for prior in (old, new))
        return Regression(self.design, carried_over(before, after, clusters, rows, self.weights))

    def state(self) -> Stored:
        bases = {str(factor): state_of(basis) for factor, basis in self.design.bases.items()}
        terms = list(map(spelled, self.design.terms))
        return {"terms": terms, "bases": bases, "weights": torch.from_numpy(self.weights.copy())}

    @classmethod
    def from_state(cls, state: Stored) -> "Regression":
        terms = list(map(parse, state["terms"]))
        bases = {factor: basis_from(*state["bases"][str(factor)]) for factor in factors_of(terms)}
        return cls(Design(terms, bases), state["weights"].cpu().double().numpy().copy())

    def check(self, tree: Tree) -> None:
        knots = max(len(getattr(basis, "knots", ())) for basis in self.design.bases.values())
        if knots > _MAX_KNOTS or 1 + sum(self.design.widths()) != len(self.weights):
            raise LDTAError("the stored model is damaged: its covariates do not fit their weights.")
        with np.errstate(all="ignore"):
            row = self.design.matrix(self.design.draw(1))
        is_finite = np.isfinite(row).all() and np.isfinite(self.weights).all()
        if self.weights.shape != (row.shape[1], tree.num_branches) or not is_finite:
            raise LDTAError("the stored model is damaged: its covariates do not fit its tree.")


def state_of(basis: Basis) -> tuple[str, Stored]:
    values = asdict(basis)  # type: ignore[call-overload]
    if "column_type" in values:
        values["are_dates"] = isinstance(basis.column_type, Dates)  # type: ignore[attr-defined]
    return type(basis).__name__, values


def basis_from(kind: str, state: Stored) -> Basis:
    """Format 2 has no ``column_type``, and the defaults read as it did."""
    values = dict(state)
    if "are_dates" in values:
        column_type = Dates if values.pop("are_dates") else Numbers
        values["column_type"] = from_plain(column_type, values.get("column_type", {}))
    return from_plain(KINDS[kind], values)
