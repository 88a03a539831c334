"""A prior for each document: log ξ_d = x_d·W, for a ``(P, D)`` matrix W. All is numpy, on the CPU."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.prior.tree import Tree

_LOG_RANGE = math.log(MIN_CONCENTRATION), math.log(MAX_CONCENTRATION)
_CARRYING_RIDGE = 1e-6


class Branches:
    """Sums over a tree's branches, for ``(..., D)`` arrays. S counts the inner nodes, the root last."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.parents = np.array(tree.parents) - tree.num_topics
        """The inner node that each branch leaves, as ``(D,)``."""
        self._leaves_of = (self.parents[:, None] == np.arange(len(tree.children))).astype(np.float32)
        above = np.zeros((len(tree.children), len(tree.groups)), np.float32)
        for group in reversed(range(len(tree.groups))):
            above[group] = above[self.parents[tree.num_topics + group]]
            above[group, group] = 1
        self._groups_above = np.ascontiguousarray(above[self.parents].T)

    def nodes(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over the branches that leave each inner node, as ``(..., S)``."""
        return np.asarray(values @ self._leaves_of)

    def spread(self, nodes: np.ndarray) -> np.ndarray:
        """Map ``(..., S)`` to ``(..., D)``, so that each branch gets the value of its node."""
        return nodes.take(self.parents, -1)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Return each branch's part of its node's sum."""
        return np.asarray(values / self.spread(self.nodes(values)))

    def down(self, values: np.ndarray) -> np.ndarray:
        """Return the sum along the path from the root to the end of each branch."""
        if not self.tree.groups:
            return values
        return values + values[..., self.tree.num_topics :] @ self._groups_above

    def masses(self, shares: np.ndarray) -> np.ndarray:
        """Return the part of the whole that lies under each branch."""
        if not self.tree.groups:
            return shares
        return np.asarray(np.exp(self.down(np.log(shares))))

    def node_masses(self, masses: np.ndarray) -> np.ndarray:
        """Return the ``(..., S)`` masses of the inner nodes."""
        return np.concatenate([masses[..., self.tree.num_topics :], np.ones_like(masses[..., :1])], -1)


@lru_cache(maxsize=8)
def branches_of(tree: Tree) -> Branches:
    return Branches(tree)


def concentrations(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return ``(M, D)``, in the precision of the ``(M, P)`` rows."""
    return np.asarray(np.exp(np.clip(rows @ weights.astype(rows.dtype), *_LOG_RANGE)))


def moments(tree: Tree, concentration: np.ndarray) -> np.ndarray:
    """Return the ``(2, D)`` sums over ``(M, D)`` priors from which ``average`` is made. They add up over documents.

    Row 0 sums each branch's mean mass. Row 1 sums mass · (ξ_t + 1) / (ξ_s + 1), where branch t leaves node s.
    """
    branches = branches_of(tree)
    totals = branches.spread(branches.nodes(concentration))
    masses = branches.masses(concentration / totals)
    ones = np.ones(len(concentration), concentration.dtype)
    return np.stack([ones @ masses, ones @ (masses * (concentration + 1) / (totals + 1))]).astype(np.float64)


def average(tree: Tree, summed: np.ndarray) -> np.ndarray:
    """Return the ``(D,)`` prior that matches the mean, and each node's spread, of a mixture of documents' priors.

    At a node with total A and mean shares p, the expected sum of the squared shares is (A·Σp² + 1) / (A + 1).
    """
    branches = branches_of(tree)
    masses, squares = summed + np.finfo(np.float32).tiny
    shares = branches.shares(masses)
    spread = branches.nodes(squares) / branches.nodes(masses)
    totals = (1 - spread) / np.maximum(spread - branches.nodes(shares**2), 1e-12)
    return np.asarray(
        np.clip(
            shares * branches.spread(np.clip(totals, MIN_CONCENTRATION, MAX_CONCENTRATION)), 1e-8, MAX_CONCENTRATION
        )
    )


def carried_over(
    old: tuple[Tree, np.ndarray],
    new: tuple[Tree, np.ndarray],
    clusters: Sequence[int],
    rows: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Return weights on a new tree, under which some documents' priors are nearly what they were.

    ``old`` and ``new`` are trees with their average priors, and ``clusters`` gives each old topic's new number. A
    document keeps its mean. A node's total moves with its part of the total of the smallest old node that held it.
    """
    old_tree, old_average = old
    tree, new_average = new
    before = branches_of(old_tree)
    after = branches_of(tree)
    numbers = np.asarray(clusters)
    size = tree.num_topics
    under = np.vstack([np.arange(size)[:, None] == numbers, tree.members[:, numbers]]).astype(np.float64)
    homes = ((under[size:] @ ~old_tree.members.T) == 0).argmax(1)

    priors = np.vstack([concentrations(rows, weights), old_average])
    old_masses = before.masses(before.shares(priors))
    masses = old_masses[:, : old_tree.num_topics] @ under.T
    totals = (before.nodes(priors) / before.node_masses(old_masses))[:, homes] * masses[:, size:]
    totals = totals[:-1] / totals[-1] * after.nodes(new_average)
    logs = np.log(after.shares(masses[:-1, :-1]) * after.spread(totals))
    ridge = _CARRYING_RIDGE * np.eye(rows.shape[1])
    return np.linalg.solve(rows.T @ rows + ridge, rows.T @ np.clip(logs, *_LOG_RANGE))
