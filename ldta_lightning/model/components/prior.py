"""The Dirichlet-tree prior that all documents share."""

import numpy as np
import torch

from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.inference.statistics import zero_digammas
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import Component, Edit, EStepInputs, FitContext, Period, Step, Sums
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.prior.editing import with_names_of
from ldta_lightning.prior.tree import Tree
from ldta_lightning.prior.updates import Hyperprior, minka_step, newton_update, parent_places


class Prior(Component):
    """Learns ξ by Minka's fixed point from minibatches, and by Newton's method in full-batch EM."""

    def begin(self, fit: FitContext) -> None:
        self.defaults = fit.defaults

    def begin_period(self, period: Period) -> None:
        """The tree may have changed since the last period."""
        self._digammas = zero_digammas(self.parameters.tree)
        self._prior = self.parameters.prior
        self._centre: np.ndarray | None = None
        if period.learns_prior:
            self._centre = self.settings.prior_on(self.parameters.tree).concentration.numpy()

    def prepare(self, inputs: EStepInputs) -> None:
        inputs.prior = self._prior
        inputs.digammas = self._digammas

    def statistics(self) -> list[Sums]:
        return [self._digammas]

    def update(self, step: Step) -> None:
        if step.updates_prior:
            self._learn(step)
        for sums in self.statistics():
            sums[...] = 0

    def _learn(self, step: Step) -> None:
        tree = self.parameters.tree
        previous = self.record.previous
        digammas = self._digammas / step.documents
        concentration = self.parameters.host_concentration.astype(np.float64)
        hyperprior = None
        if previous is not None:
            # The documents of earlier fits are taken to be as long as the new ones.
            weight = previous.documents / step.corpus_size * digammas[parent_places(tree)]
            hyperprior = Hyperprior(previous.concentration.numpy(), weight)
        elif self.defaults.regularises_prior and self._centre is not None:
            hyperprior = Hyperprior(self._centre, tuning.HYPERPRIOR_DOCUMENTS / (step.corpus_size * self._centre))
        if step.is_full_batch:
            new = newton_update(tree, concentration, digammas)
        else:
            new = minka_step(tree, concentration, digammas, min(step.size, step.max_prior_step), hyperprior)
        self.parameters.set_prior(tree, torch.from_numpy(new))
        self._prior = self.parameters.prior

    def follow_edit(self, edit: Edit) -> None:
        self.parameters.set_prior(edit.new.tree, edit.new.concentration)
        if self.record.previous is not None:
            self.record.previous.concentration = self.parameters.concentration.cpu().clone()


def share_prior(parameters: Parameters, group: ProcessGroup) -> None:
    """Give every rank the tree and the concentration of rank 0."""
    if group.size == 1:
        return
    tree = parameters.tree
    most_branches = 2 * tree.num_topics
    both = torch.stack([torch.tensor(tree.parents, device="cpu"), parameters.concentration.cpu()])
    parents, concentration = group.from_main(torch.nn.functional.pad(both, (0, most_branches - tree.num_branches)))
    branches = int(parents.count_nonzero())
    shared = tuple(parents[:branches].long().tolist())
    if shared != tree.parents:
        tree = with_names_of(Tree.from_parents(shared, {}), tree)
    parameters.set_prior(tree, concentration[:branches])
