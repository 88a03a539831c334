"""The M-step for a prior that depends on the document, in numpy on the CPU.

Minka's bound makes each branch t a Poisson regression. With Δ = E[ψ(ξ + n)] − ψ(ξ), a document has

    observed   ξ_t·Δ_t        expected   ξ_t·Δ_s, where t leaves node s

and the gradient for log ξ_t is their difference. A round takes a damped Newton step. Its Hessian is diagonal once the
columns are centred on their weighted means, so a document costs P·D, and the statistics are three ``(P, D)`` sums.
"""

import numpy as np
import torch

from ldta_lightning.fitting.prior_update import HASTE_OF_TOTALS
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Earlier, Record
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.stored import Stored
from ldta_lightning.prior import regression
from ldta_lightning.prior.distribution import DirichletTree

_PRECISION = 1.0
"""Of the Gaussian penalty on each weight but the intercept. It is worth about one token."""
_LARGEST_STEP = 0.5
_LONGEST_MEMORY = 0.6
"""What a round keeps of the curvature before it. The default schedule has too few rounds for smaller steps."""
_MOMENTS = 2
"""The rows of ``regression.moments``."""


def overlap(rows: np.ndarray) -> float:
    """By how much a diagonal Hessian can understate the curvature: the top eigenvalue of the columns' correlations."""
    centred = rows[:, 1:] - rows[:, 1:].mean(0)
    standard = centred / (np.linalg.norm(centred, axis=0) + 1e-12)
    return max(2.0, float(np.linalg.eigvalsh(standard.T @ standard)[-1]))


class CovariateUpdate:
    """Changes the record's regression, and keeps the parameters' prior at the average of the documents' own."""

    def __init__(self, parameters: Parameters, record: Record, overlap: float) -> None:
        self._parameters = parameters
        self._record = record
        self._overlap = overlap
        self._forget()

    def _forget(self) -> None:
        size = len(self._parameters.concentration)
        self._curvature = np.zeros((2, len(self.regression.weights), size))
        """Σ expected·x and Σ expected·x², over the recent rounds."""
        self._moments = np.zeros((_MOMENTS, size))
        """Of the documents' priors, over this pass."""

    @property
    def regression(self) -> Regression:
        assert self._record.regression is not None
        return self._record.regression

    @property
    def rows_of_sums(self) -> int:
        return 3 * len(self.regression.weights) + _MOMENTS

    def priors(self, rows: np.ndarray) -> np.ndarray:
        """``(M, D)``, for rows of the design. One of all zeros, for a document with no values, gets the average."""
        priors = regression.concentrations(rows, self.regression.weights)
        priors[rows[:, 0] == 0] = self._parameters.concentration.numpy(force=True)
        return priors

    def sums(self, rows: np.ndarray, priors: np.ndarray, digammas: np.ndarray) -> np.ndarray:
        """``(rows_of_sums, D)``, from the documents' ``(M, D + S)`` digammas."""
        tree = self._parameters.tree
        observed = priors * digammas[:, : tree.num_branches]
        expected = priors * regression.branches_of(tree).spread(digammas[:, tree.num_branches :])
        parts = rows.T @ (observed - expected), rows.T @ expected, np.square(rows).T @ expected
        return np.vstack([*parts, regression.moments(tree, priors)])

    def end_round(self, sums: np.ndarray, step: float, part: float, times_as_many: float, is_bold: bool) -> None:
        """``part`` is the round's share of the corpus; the earlier documents were ``times_as_many``.

        A bold step is for a round that is large, and is a fair sample of the corpus.
        """
        weights, earlier = self.regression.weights, self._record.earlier
        gradient, *own = sums[:-_MOMENTS].reshape(3, *weights.shape)
        memory = min(np.sqrt(1 - step), _LONGEST_MEMORY if is_bold else 1)
        self._curvature = memory * self._curvature + own
        # The round counts several times over, so that the step is safe even where it is all that is known of a level.
        first, second = self._curvature + (self._overlap - 1) * np.array(own) + 1e-12
        means = first / first[0]
        means[0] = 0
        curvature = second - means * first
        gradient = gradient - means * gradient[0]

        precision = np.full_like(weights, _PRECISION * part)
        precision[0] = 0
        gradient -= precision * weights
        if earlier is not None and earlier.weights is not None:
            # The earlier documents are taken to be like the new ones, but to agree on the weights that they left.
            rounds = 1 / (1 - memory) + self._overlap - 1
            pull = times_as_many * (curvature / rounds + precision)
            gap = weights - earlier.weights.numpy()
            gap[0] += (means * gap).sum(0)
            gradient += precision * weights - (pull + precision) * gap
            curvature = curvature + rounds * pull
        change = gradient / (curvature + precision / (1 - memory))
        if is_bold:
            # What siblings have in common moves their node's total, for which the bound is far too cautious.
            branches = regression.branches_of(self._parameters.tree)
            common = branches.nodes(change * curvature) / (branches.nodes(curvature) + 1e-12)
            change += (HASTE_OF_TOTALS - 1) * branches.spread(common)
        change = np.clip(change, -_LARGEST_STEP, _LARGEST_STEP)
        change[0] -= (means * change).sum(0)
        weights += change
        self._moments += sums[-_MOMENTS:]

    def set_average(self, is_pass_over: bool) -> None:
        """From the documents of this pass so far, and any earlier ones."""
        tree, earlier, moments = self._parameters.tree, self._record.earlier, self._moments
        if moments.any():
            if earlier is not None:
                moments = moments + earlier.documents * regression.moments(tree, earlier.concentration.numpy()[None])
            self._parameters.set_prior(tree, torch.from_numpy(regression.average(tree, moments)))
        if is_pass_over:
            self._moments = np.zeros_like(self._moments)

    def follow_tree(self, before: DirichletTree) -> None:
        """After the parameters have taken another tree."""
        after = self._parameters.prior
        self._record.regression = self.regression.carried_over(before, after, range(after.tree.num_topics))
        if isinstance(self._record.earlier, Earlier):
            self._record.earlier.weights = torch.from_numpy(self.regression.weights.copy())
        self._forget()

    def state(self) -> Stored:
        return {
            "curvature": torch.from_numpy(self._curvature.copy()),
            "moments": torch.from_numpy(self._moments.copy()),
        }

    def restore(self, state: Stored) -> None:
        self._curvature = state["curvature"].cpu().double().numpy().reshape(self._curvature.shape).copy()
        self._moments = state["moments"].cpu().double().numpy().reshape(self._moments.shape).copy()
