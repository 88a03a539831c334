"""Sums up and down a tree, as tensor operations whose number does not grow with its depth."""

from typing import NamedTuple

import torch
from torch import Tensor

from ldta_lightning.prior.special import lgamma_difference
from ldta_lightning.prior.tree import Tree


class Paths(NamedTuple):
    """The G groups' branches and then their totals. Each is on the paths to the topics under it, with a sign."""

    prior: Tensor  # (..., 2·G): their concentrations
    under: Tensor  # (K, 2·G): takes the topics' counts to theirs
    signs: Tensor  # (2·G, K): sums the branches less the totals along the path to each topic


class Sweeps(NamedTuple):
    """A tree as tensors. S counts its inner nodes, the root last."""

    parents: Tensor  # (D,): the inner node, 0..S-1, that each branch leaves
    members: Tensor  # (S - 1, K): one where a topic lies under an inner node below the root

    @classmethod
    def of(cls, tree: Tree, like: Tensor) -> "Sweeps":
        parents = torch.tensor(tree.parents, device=like.device) - tree.num_topics
        return cls(parents, torch.from_numpy(tree.members[:-1]).to(like.device, like.dtype))

    def up(self, leaves: Tensor) -> Tensor:
        """Map ``(..., K)`` to ``(..., D)``, by the sum under each branch."""
        if not self.members.shape[0]:
            return leaves
        return torch.cat([leaves, leaves @ self.members.T], -1)

    def down(self, branches: Tensor) -> Tensor:
        """Map ``(..., D)`` to ``(..., K)``, by the sum along the path to each leaf."""
        size = self.members.shape[1]
        if not self.members.shape[0]:
            return branches
        return branches[..., :size] + branches[..., size:] @ self.members

    def nodes(self, branches: Tensor) -> Tensor:
        """Map ``(..., D)`` to ``(..., S)``, by the sum over the branches that leave each inner node."""
        if not self.members.shape[0]:
            return branches.sum(-1, keepdim=True)
        return branches.new_zeros(*branches.shape[:-1], self.members.shape[0] + 1).index_add(-1, self.parents, branches)

    def spread(self, nodes: Tensor) -> Tensor:
        """Give each branch the value of its node: map ``(..., S)`` to a tensor that broadcasts as ``(..., D)``."""
        if not self.members.shape[0]:
            return nodes
        return nodes[..., self.parents]

    def siblings(self, branches: Tensor) -> Tensor:
        """Return, for each branch, the sum over it and its siblings."""
        return self.spread(self.nodes(branches))

    def mean(self, concentration: Tensor) -> Tensor:
        """Return E[θ], which is ``(..., K)``, from ``(..., D)`` concentrations."""
        shares = concentration / self.siblings(concentration)
        if not self.members.shape[0]:
            return shares
        return self.down(shares.log()).exp()

    def paths(self, concentration: Tensor) -> tuple[Tensor, Paths | None]:
        """Split ``(..., D)`` concentrations into those of the topics, and those above them if the tree has groups."""
        if not self.members.shape[0]:
            return concentration, None
        size = self.members.shape[1]
        signs = torch.cat([self.members, -self.members])
        inner = torch.cat([concentration[..., size:], self.nodes(concentration)[..., :-1]], -1)
        return concentration[..., :size], Paths(inner, signs.abs().T, signs)

    def log_normalizer_difference(self, base: Tensor, added: Tensor) -> Tensor:
        """Return log g(base ⊕ added) − log g(base) as ``(..., 1)``, from ``(..., D)`` and ``(..., K)``."""
        branches = self.up(added)
        of_branches = lgamma_difference(base, branches)
        of_nodes = lgamma_difference(self.nodes(base), self.nodes(branches))
        return of_branches.sum(-1, keepdim=True) - of_nodes.sum(-1, keepdim=True)

    def expected_log_shares(self, concentration: Tensor) -> Tensor:
        """Return E[u] = ψ(ξ_t|s) − ψ(ξ_*|s), ``(..., D)``."""
        return concentration.digamma() - self.spread(self.nodes(concentration).digamma())
