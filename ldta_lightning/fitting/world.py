"""This process among those that fit together."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ldta_lightning.model.parameters import Parameters
from ldta_lightning.prior.editing import with_names_of
from ldta_lightning.prior.tree import Tree


@dataclass(frozen=True)
class World:
    """In each step, rank r has every ``size``-th document from the r-th. Every rank must make the same calls."""

    rank: int = 0
    size: int = 1
    add_up: Callable[[Tensor], Tensor] = torch.clone
    """Sums a tensor over the ranks."""

    @property
    def is_first(self) -> bool:
        """Rank 0 makes the start and each new tree, so that rounding cannot give the ranks different ones."""
        return self.rank == 0

    def own_documents_before(self, place: int) -> int:
        """How many of a step's first ``place`` documents are this rank's."""
        return len(range(self.rank, place, self.size))

    def total(self, tensor: Tensor) -> Tensor:
        return self.add_up(tensor.clone(memory_format=torch.contiguous_format)) if self.size > 1 else tensor

    def from_first(self, tensor: Tensor) -> Tensor:
        """Rank 0's tensor on every rank."""
        return self.total(tensor if self.is_first else torch.zeros_like(tensor))

    def share_prior(self, parameters: Parameters) -> None:
        """Give every rank the tree and the concentration of rank 0."""
        if self.size == 1:
            return
        tree = parameters.tree
        most_branches = 2 * tree.num_topics
        both = torch.stack([torch.tensor(tree.parents, device="cpu"), parameters.concentration.cpu()])
        message = torch.nn.functional.pad(both, (0, most_branches - tree.num_branches))
        parents, concentration = self.from_first(message)
        branches = int(parents.count_nonzero())
        shared = tuple(parents[:branches].long().tolist())
        tree = tree if shared == tree.parents else with_names_of(Tree.from_parents(shared, {}), tree)
        parameters.set_prior(tree, concentration[:branches])


ALONE = World()
