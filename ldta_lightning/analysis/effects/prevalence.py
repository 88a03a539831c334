"""Estimating how the shares depend on a question's terms. Every table of effects is read off such a fit."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects.estimation import Rows, masses_at
from ldta_lightning.analysis.effects.measurement import Measurement, regress
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.sampling import estimate_by_sampling, inseparability_warning
from ldta_lightning.common.errors import LDTAError, check_number, warn
from ldta_lightning.common.hashing import hashed_fractions
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.covariates.bases import Curve
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import CURVE, Factor, spelled
from ldta_lightning.model.protocol import Model

Corpus = TypeVar("Corpus", Batch, Measurement)
"""Documents' words are sampled for each question. A measurement has been sampled once, for several."""


class Sampling(NamedTuple):
    """How the documents were sampled, as the names of columns, and the level of the intervals."""

    cluster: str | None
    weights: str | None
    level: float


def read(model: Model, documents: Input, columns: Sequence[str], sampling: Sampling) -> tuple[Batch, Sampling]:
    """Return all the documents with some columns, and the sampling with its default cluster."""
    check_number("level", sampling.level, 0.5, 0.9999)
    arguments = [("cluster", sampling.cluster), ("weights", sampling.weights)]
    arguments += [("a column", column) for column in columns]
    for name, value in arguments:
        if not isinstance(value, str | None):
            raise LDTAError(f"{name} must be a column's name, not {type(value).__name__}. Give the column by metadata.")
    cluster = documents.cluster if sampling.cluster is None else sampling.cluster
    sampling = sampling._replace(cluster=cluster or None)
    wanted = tuple(dict.fromkeys([*columns, *filter(None, [sampling.cluster, sampling.weights])]))
    batches = documents.batches(wanted, model.columns_of_documents)
    return Batch.concatenate([model.imputed(batch) for batch in batches]), sampling


def read_numbers(table: pa.Table, name: str) -> tuple[Numbers | Dates, np.ndarray]:
    """Return the type of a column of numbers or dates, and its values, with NaN for a missing one."""
    if pa.types.is_boolean(table[name].type):
        table = pa.table({name: table[name].cast(pa.int8())})
    design = fit_design([(Factor(name, CURVE),)], lambda: [table.select([name])]).design
    (basis,) = design.bases.values()
    (numbers,) = design.read(table).values()
    return cast(Curve, basis).column_type, numbers


def with_known(corpus: Corpus, name: str) -> tuple[Corpus, Numbers | Dates, np.ndarray]:
    """Return the documents that have a value in a column of numbers or dates, the column's type, and the values."""
    kind, numbers = read_numbers(cast(pa.Table, corpus.metadata), name)
    absent = int(np.isnan(numbers).sum())
    if absent:
        warn(f"{name!r} is missing in {absent:,} of {len(numbers):,} documents, which are left out.")
    known = np.flatnonzero(~np.isnan(numbers))
    return corpus.take(known), kind, numbers[known]


def fingerprint(model: Model) -> float:
    """Return a number that tells one model's nodes from another's, whatever they are named."""
    topics = model.core.topics.cpu().double().numpy()
    parents = np.array(model.tree.parents)
    by_word = hashed_fractions(topics.shape[1])
    by_node = hashed_fractions(len(parents))
    return float(by_node[: len(topics)] @ topics @ by_word + by_node @ parents)


def node_table(model: Model, columns: dict[str, object], repeats: int = 1, **attributes: object) -> pd.DataFrame:
    """Make a table with ``repeats`` rows for each node."""
    nodes = np.repeat(np.arange(model.tree.num_branches), repeats)
    names = np.array([whole_characters(model.tree.name(node)) for node in range(model.tree.num_branches)], object)
    table = pd.DataFrame({"node": nodes, "name": names[nodes]} | columns)
    table.attrs.update(attributes, model=fingerprint(model))
    return table


def value_table(model: Model, question: Question, numbers: dict[str, np.ndarray], **attributes: object) -> pd.DataFrame:
    """Make a table with a row for each node and value, from numbers that broadcast to ``(values, D)``."""
    shape = len(question.values), model.tree.num_branches
    columns = {name: np.broadcast_to(table, shape).T.ravel() for name, table in numbers.items()}
    values: dict[str, object] = {"value": question.values * shape[1]}
    return node_table(model, values | columns, shape[0], of=spelled(question.of), **attributes)


class Targets(NamedTuple):
    """The shares at each of n values.

    Attributes:
        shares: The shape is ``(n, D)``.
        gradients: The ``(D, n, P)`` gradients of a node's share by the weights of its own logistic regression.
        rows: The ``(n, P)`` mean rows of the design.
    """

    shares: np.ndarray
    gradients: np.ndarray
    rows: np.ndarray

    def mixed(self, weights: np.ndarray) -> "Targets":
        """Return the means of these targets under ``(m, n)`` weights."""
        return Targets(weights @ self.shares, weights @ self.gradients, weights @ self.rows)

    def at(self, place: int) -> "Targets":
        return Targets(self.shares[[place]], self.gradients[:, [place]], self.rows[[place]])


class Prevalence:
    """The regression of the documents' shares on a question's terms.

    Attributes:
        order: The documents' rows in the input. All else is in this order.
        weights: The documents' sampling weights, whose mean is one.
        masses: The ``(G, D)`` fitted shares at each distinct row of the design.
    """

    def __init__(self, model: Model, corpus: Batch | Measurement, question: Question) -> None:
        self.question = question
        self.tree = model.tree
        if isinstance(corpus, Measurement):
            self.order = np.arange(corpus.num_documents)
            self.estimate = regress(corpus, question.rows, question.weights, self.tree)
        else:
            self.order, self.estimate = estimate_by_sampling(
                model, corpus, question.rows, question.weights, question.strata()
            )
            if self.estimate.inseparable:
                warn(inseparability_warning(self.tree, self.estimate.inseparable))
        self.rows = Rows(question.rows.distinct, question.rows.places[self.order])
        self.weights = question.weights[self.order]
        if question.clusters is None:
            self.clusters = None
        else:
            self.clusters = question.clusters[self.order]
        self.masses = masses_at(self.rows.distinct, self.estimate.weights, self.tree)

    @property
    def units(self) -> np.ndarray:
        """Each document's independent unit, which is its cluster or else itself."""
        if self.clusters is None:
            return np.arange(len(self.order))
        return self.clusters

    def targets(self) -> Targets:
        shares = []
        gradients = []
        mean_rows = []
        for place in range(len(self.question.values)):
            rows, frequencies = self.question.rows_at(place)
            masses = masses_at(rows, self.estimate.weights, self.tree)
            shares.append(frequencies @ masses)
            gradients.append((masses * (1 - masses)).T * frequencies @ rows)
            mean_rows.append(frequencies @ rows)
        return Targets(np.array(shares), np.stack(gradients, 1), np.array(mean_rows))

    def measured(self) -> np.ndarray:
        """Return the ``(M, D)`` shares of the documents, each times its evidence, as if measured with noise.

        The residuals undo the pull of the prior, so means of these owe nothing to the shape that was fitted.
        """
        return np.asarray(self.estimate.evidence[:, None] * self.masses[self.rows.places] + self.estimate.residuals)

    def observed(self, members: csr_matrix) -> np.ndarray:
        """Return the ``(n, D)`` mean shares in n sets of documents, given as ``(n, M)`` in the input's order."""
        members = members[:, self.order].multiply(self.weights).tocsr()
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(members @ self.measured() / (members @ self.estimate.evidence[:, None])).clip(0, 1)
