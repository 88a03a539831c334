"""A prior that depends on each document's covariates. Its M-step runs in numpy on the CPU.

Minka's bound makes each branch t a Poisson regression. With Δ = E[ψ(ξ + n)] − ψ(ξ), a document has

    observed   ξ_t·Δ_t        expected   ξ_t·Δ_s, where t leaves node s

and the gradient for log ξ_t is their difference. A minibatch takes a damped Newton step. Its Hessian is diagonal once
the columns are centred on their weighted means, so a document costs P·D, and the statistics are three ``(P, D)`` sums.
"""

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.covariates.design import Design, has_any
from ldta_lightning.inference.records import Inferred
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import Edit, EStepInputs, FitContext, Period, PeriodEnd, Step, Sums
from ldta_lightning.model.components.prior import Prior
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.regression import Regression
from ldta_lightning.prior import regression

_PRECISION = 1.0
"""Each weight but the intercept has a standard normal prior, which is worth about one token."""
_MOMENTS = 2
"""``regression.moments`` returns this many rows."""


def design_rows(design: Design, batch: Batch, dtype: torch.dtype) -> np.ndarray:
    """Return the ``(M, P)`` design matrix. A document with no values has a row of zeros, and so no influence."""
    if batch.metadata is None:
        raise LDTAError("the batch has lost its metadata, which the covariates need. Keep that field when editing it.")
    read = design.read(batch.metadata)
    rows = design.matrix(read).astype(np.float64 if dtype == torch.float64 else np.float32)
    rows[~has_any(read)] = 0
    return rows


class Covariates(Prior):
    """Learns the regression, and keeps the parameters' prior at the average of the documents' own priors."""

    @property
    def _regression(self) -> Regression:
        assert self.record.regression is not None
        return self.record.regression

    def begin(self, fit: FitContext) -> None:
        super().begin(fit)
        self._forget()

    def _forget(self) -> None:
        columns, branches = self._regression.weights.shape
        self._curvature = np.zeros((2, columns, branches))  # Σ expected·x and Σ expected·x², over recent minibatches
        self._moments = np.zeros((_MOMENTS, branches))  # Those of the documents' priors, over this epoch

    def begin_period(self, period: Period) -> None:
        super().begin_period(period)
        columns, branches = self._regression.weights.shape
        self._sums = np.zeros((3 * columns + _MOMENTS, branches))

    def prepare(self, inputs: EStepInputs) -> None:
        super().prepare(inputs)
        average = self.parameters.concentration
        with one_blas_thread():
            self._rows = design_rows(self._regression.design, inputs.batch, average.dtype)
            self._priors = regression.concentrations(self._rows, self._regression.weights)
        are_unknown = self._rows[:, 0] == 0
        if are_unknown.any():
            self._priors[are_unknown] = self.parameters.host_concentration
        inputs.prior = self.parameters.prior_of_each(self._priors)

    def accumulate(self, inputs: EStepInputs, inferred: Inferred) -> None:
        assert inferred.digammas is not None
        tree = self.parameters.tree
        rows = self._rows
        digammas = inferred.digammas.numpy(force=True)
        with one_blas_thread():
            observed = self._priors * digammas[:, : tree.num_branches]
            expected = self._priors * regression.branches_of(tree).spread(digammas[:, tree.num_branches :])
            parts = rows.T @ (observed - expected), rows.T @ expected, np.square(rows).T @ expected
            self._sums += np.vstack([*parts, regression.moments(tree, self._priors)])

    def statistics(self) -> list[Sums]:
        return [*super().statistics(), self._sums]

    def _learn(self, step: Step) -> None:
        weights = self._regression.weights
        previous = self.record.previous
        defaults = self.defaults
        # An unshuffled minibatch may be all of one year, so the update must remember the others.
        if defaults.is_shuffled or step.is_full_batch:
            size = step.size
        else:
            size = min(step.size, step.share)
        over_relaxes = step.over_relaxes and defaults.is_shuffled
        gradient, *of_minibatch = self._sums[:-_MOMENTS].reshape(3, *weights.shape)
        memory = min(np.sqrt(1 - size), tuning.MAX_CURVATURE_MEMORY if over_relaxes else 1)
        self._curvature = memory * self._curvature + of_minibatch
        # The minibatch counts several times, so that the step is safe even where it is all that is known of a level.
        first, second = self._curvature + (defaults.collinearity - 1) * np.array(of_minibatch) + 1e-12
        means = first / first[0]
        means[0] = 0
        curvature = second - means * first
        gradient = gradient - means * gradient[0]

        precision = np.full_like(weights, _PRECISION * step.share)
        precision[0] = 0
        gradient -= precision * weights
        if previous is not None and previous.weights is not None:
            # The earlier documents are taken to be like the new ones, but to agree on the weights that they left.
            minibatches = 1 / (1 - memory) + defaults.collinearity - 1
            pull = previous.documents / step.corpus_size * (curvature / minibatches + precision)
            gap = weights - previous.weights.numpy()
            gap[0] += (means * gap).sum(0)
            gradient += precision * weights - (pull + precision) * gap
            curvature = curvature + minibatches * pull
        change = gradient / (curvature + precision / (1 - memory))
        if over_relaxes:
            # What siblings have in common moves their node's total, for which the bound is far too cautious.
            branches = regression.branches_of(self.parameters.tree)
            common = branches.nodes(change * curvature) / (branches.nodes(curvature) + 1e-12)
            change += (tuning.OVER_RELAXATION - 1) * branches.spread(common)
        change = np.clip(change, -tuning.MAX_COVARIATE_STEP, tuning.MAX_COVARIATE_STEP)
        change[0] -= (means * change).sum(0)
        weights += change
        self._moments += self._sums[-_MOMENTS:]

    def end_period(self, end: PeriodEnd) -> None:
        """Set the average prior from the documents of this epoch so far, and those of any earlier fits."""
        tree = self.parameters.tree
        previous = self.record.previous
        moments = self._moments
        if moments.any():
            if previous is not None:
                moments = moments + previous.documents * regression.moments(tree, previous.concentration.numpy()[None])
            self.parameters.set_prior(tree, torch.from_numpy(regression.average(tree, moments)))
        if not end.next_position:
            self._moments = np.zeros_like(self._moments)

    def state(self, in_mid_epoch: bool) -> Stored:
        arrays = {"curvature": self._curvature, "moments": self._moments}
        return {"covariates": {name: torch.from_numpy(values.copy()) for name, values in arrays.items()}}

    def restore(self, state: Stored) -> None:
        for name, array in {"curvature": self._curvature, "moments": self._moments}.items():
            array[...] = state["covariates"][name].cpu().double().numpy().reshape(array.shape)

    def follow_edit(self, edit: Edit) -> None:
        super().follow_edit(edit)
        if edit.division is not None:
            # A part has the covariates' effects of the whole topic, and a constant share of it.
            weights = self._regression.weights[:, edit.division.branches]
            old, new = (prior.concentration.cpu().double().numpy() for prior in (edit.old, edit.new))
            weights[0] += np.log(new / old[edit.division.branches])
            self._regression.weights = weights
        elif edit.added is None:
            clusters = edit.clusters.tolist()
            self.record.regression = self._regression.carried_over(edit.old, self.parameters.prior, clusters)
        else:
            first = edit.old.tree.num_topics
            last = edit.new.tree.num_topics
            added = Regression.without_effects(self._regression.design, edit.new.concentration[first:last].numpy())
            self._regression.weights = np.insert(self._regression.weights, [first], added.weights, 1)
        if self.record.previous is not None:
            self.record.previous.weights = torch.from_numpy(self._regression.weights.copy())
        self._forget()
