"""Sampling a corpus once for several questions.

A posterior mean is drawn towards the prior, so a regression of posterior means understates every effect. The sampler
is therefore run under one prior that depends on the terms of all the questions, as an imputation model should. Each
document's fitted share plus its residual is then its share as if measured with noise, and any one question is a plain
regression of those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects.estimation import (
    Estimate,
    Rows,
    limited,
    masses_at,
    newton_step,
    penalty_for,
    shares_at,
)
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.sampling import check_enough_documents, estimate_by_sampling
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.model.protocol import Model
from ldta_lightning.prior.regression import branches_of
from ldta_lightning.prior.tree import Tree

# A Newton step costs (distinct rows) × (columns)². Past this, it is cheaper to sample again than to join more terms.
_LARGEST_JOINT_DESIGN = 20_000_000
# With fewer documents for each of its columns, a joint design would overfit. Sampling so few again costs little.
_FEWEST_DOCUMENTS_A_COLUMN = 50
_MOST_NEWTON_STEPS = 40
_SHARE_TOLERANCE = 1e-5


class Measurement(NamedTuple):
    """The documents' shares, as if they had been measured with noise. They may lie outside [0, 1].

    Attributes:
        shares: The ``(M, D)`` shares of the nodes, each times its document's evidence.
        evidence: The ``(M,)`` weights of the documents, which grow with their lengths.
        metadata: The documents' columns.
        inseparable: The nodes that the documents can hardly tell from others.
    """

    shares: np.ndarray
    evidence: np.ndarray
    metadata: pa.Table
    inseparable: list[int]

    @property
    def num_documents(self) -> int:
        return len(self.evidence)

    def take(self, places: np.ndarray) -> "Measurement":
        return Measurement(
            self.shares[places], self.evidence[places], arrow.take(self.metadata, places), self.inseparable
        )


def measure(model: Model, corpus: Batch, table: pa.Table, questions: Sequence[Question]) -> list[Measurement]:
    """Return a measurement for each question. They share one, unless their joint design would be too large.

    The first question should be the one that tells most about the topics, since its values are the strata.
    """
    measurements: list[Measurement] = []
    while len(measurements) < len(questions):
        first, *others = questions[len(measurements) :]
        rows = first.coarse_rows()
        sharing = 1
        for question in others:
            joined = _joined(rows, question.coarse_rows())
            if joined is None:
                break
            rows = joined
            sharing += 1

        order, estimate = estimate_by_sampling(model, corpus, rows, first.weights, first.strata())
        back = np.argsort(order)
        evidence = estimate.evidence[back]
        shares = evidence[:, None] * estimate.centres[rows.places] + estimate.residuals[back]
        measurements += [Measurement(shares, evidence, table, estimate.inseparable)] * sharing
    return measurements


def _joined(first: Rows, second: Rows) -> Rows | None:
    """Return the design with the terms of both, or None if that is too large. The penalty settles any collinearity."""
    pairs, places = np.unique(first.places * len(second.distinct) + second.places, return_inverse=True)
    width = first.distinct.shape[1] + second.distinct.shape[1] - 1
    if len(pairs) * width**2 > _LARGEST_JOINT_DESIGN or len(places) < _FEWEST_DOCUMENTS_A_COLUMN * width:
        return None
    of_first, of_second = np.divmod(pairs, len(second.distinct))
    return Rows(np.hstack([first.distinct[of_first], second.distinct[of_second, 1:]]), places)


def regress(measurement: Measurement, rows: Rows, weights: np.ndarray, tree: Tree) -> Estimate:
    """Fit the multinomial logits of the shares to a measurement, by Fisher scoring."""
    check_enough_documents(int(np.count_nonzero(measurement.evidence * weights)))
    branches = branches_of(tree)
    design = rows.distinct
    by_row = csr_matrix((weights, (rows.places, np.arange(len(weights)))), (len(design), len(weights)))
    observed = by_row @ measurement.shares  # (G, D)
    observed_in_parent = branches.spread(branches.nodes(observed))
    evidence = by_row @ measurement.evidence  # (G,)
    penalty = penalty_for(measurement.shares.clip(0, 1))

    centre = np.zeros((design.shape[1], tree.num_branches))
    centre[0] = np.log(branches.shares(np.maximum(observed.sum(0), 1e-6)))
    logits = centre
    masses = masses_at(design, logits, tree)
    for _ in range(_MOST_NEWTON_STEPS):
        expected = shares_at(design, logits, tree) * observed_in_parent
        gradient = design.T @ (observed - expected) - penalty * (logits - centre)
        # A measured share may be negative, so the information is taken from the fitted ones.
        logits = logits + limited(design, newton_step(design, evidence[:, None] * masses, gradient, penalty))
        previous = masses
        masses = masses_at(design, logits, tree)
        if np.abs(masses - previous).max() < _SHARE_TOLERANCE:
            break

    residuals = measurement.shares - measurement.evidence[:, None] * masses[rows.places]
    return Estimate(logits, residuals.astype(np.float32), measurement.evidence, measurement.inseparable, masses)
