"""Sums up and down a tree, as tensor operations whose number does not grow with its depth."""

from typing import NamedTuple

import torch
from torch import Tensor

from ldta_lightning.prior.tree import Tree


class Sweeps(NamedTuple):
    """A tree as tensors. S counts its inner nodes, the root last."""

    parents: Tensor
    """``(D,)``: the inner node, 0..S-1, that each branch leaves."""
    members: Tensor
    """``(S - 1, K)``: one where a topic lies under an inner node below the root."""

    @classmethod
    def of(cls, tree: Tree, like: Tensor) -> "Sweeps":
        parents = torch.tensor(tree.parents, device=like.device) - tree.num_topics
        return cls(parents, torch.from_numpy(tree.members[:-1]).to(like.device, like.dtype))

    def up(self, leaves: Tensor) -> Tensor:
        """``(..., K)`` to ``(..., D)``: the sum under each branch."""
        return torch.cat([leaves, leaves @ self.members.T], -1) if self.members.shape[0] else leaves

    def down(self, branches: Tensor) -> Tensor:
        """``(..., D)`` to ``(..., K)``: the sum along the path to each leaf."""
        size = self.members.shape[1]
        return branches[..., :size] + branches[..., size:] @ self.members if self.members.shape[0] else branches

    def nodes(self, branches: Tensor) -> Tensor:
        """``(..., D)`` to ``(..., S)``: the sum over the branches that leave each inner node."""
        if not self.members.shape[0]:
            return branches.sum(-1, keepdim=True)
        return branches.new_zeros(*branches.shape[:-1], self.members.shape[0] + 1).index_add(-1, self.parents, branches)

    def spread(self, nodes: Tensor) -> Tensor:
        """``(..., S)`` to a tensor that broadcasts as ``(..., D)``: each branch gets the value of its node."""
        return nodes[..., self.parents] if self.members.shape[0] else nodes

    def siblings(self, branches: Tensor) -> Tensor:
        """For each branch, the sum over it and its siblings."""
        return self.spread(self.nodes(branches))

    def mean(self, concentration: Tensor) -> Tensor:
        """``(..., D)`` to E[θ], ``(..., K)``."""
        shares = concentration / self.siblings(concentration)
        return self.down(shares.log()).exp() if self.members.shape[0] else shares

    def expected_log_shares(self, concentration: Tensor) -> Tensor:
        """E[u] = ψ(ξ_t|s) − ψ(ξ_*|s), ``(..., D)``."""
        return concentration.digamma() - self.spread(self.nodes(concentration).digamma())
