"""Sums up and down a tree, as tensor operations whose number does not grow with its depth."""

from typing import NamedTuple

import torch
from torch import Tensor

from ldta_lightning.prior.tree import Tree


class Sweeps(NamedTuple):
    """A tree as tensors. S counts its inner nodes, the root last."""

    parents: Tensor
    """This is the inner node, 0..S-1, that each branch leaves, as ``(D,)``."""
    members: Tensor
    """This is one where a topic lies under an inner node below the root, as ``(S - 1, K)``."""

    @classmethod
    def of(cls, tree: Tree, like: Tensor) -> "Sweeps":
        parents = torch.tensor(tree.parents, device=like.device) - tree.num_topics
        return cls(parents, torch.from_numpy(tree.members[:-1]).to(like.device, like.dtype))

    def up(self, leaves: Tensor) -> Tensor:
        """Map ``(..., K)`` to ``(..., D)``, by the sum under each branch."""
        return torch.cat([leaves, leaves @ self.members.T], -1) if self.members.shape[0] else leaves

    def down(self, branches: Tensor) -> Tensor:
        """Map ``(..., D)`` to ``(..., K)``, by the sum along the path to each leaf."""
        size = self.members.shape[1]
        return branches[..., :size] + branches[..., size:] @ self.members if self.members.shape[0] else branches

    def nodes(self, branches: Tensor) -> Tensor:
        """Map ``(..., D)`` to ``(..., S)``, by the sum over the branches that leave each inner node."""
        if not self.members.shape[0]:
            return branches.sum(-1, keepdim=True)
        return branches.new_zeros(*branches.shape[:-1], self.members.shape[0] + 1).index_add(-1, self.parents, branches)

    def spread(self, nodes: Tensor) -> Tensor:
        """Map ``(..., S)`` to a tensor that broadcasts as ``(..., D)``, so that each branch gets the value of its
        node.
        """
        return nodes[..., self.parents] if self.members.shape[0] else nodes

    def siblings(self, branches: Tensor) -> Tensor:
        """Return, for each branch, the sum over it and its siblings."""
        return self.spread(self.nodes(branches))

    def mean(self, concentration: Tensor) -> Tensor:
        """Return E[θ], which is ``(..., K)``, from ``(..., D)`` concentrations."""
        shares = concentration / self.siblings(concentration)
        return self.down(shares.log()).exp() if self.members.shape[0] else shares

    def expected_log_shares(self, concentration: Tensor) -> Tensor:
        """Return E[u] = ψ(ξ_t|s) − ψ(ξ_*|s), ``(..., D)``."""
        return concentration.digamma() - self.spread(self.nodes(concentration).digamma())
