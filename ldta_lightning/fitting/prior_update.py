"""The M-step for the prior, in float64 on the CPU.

Both updates take ``digammas``: the documents' mean E[ψ(ξ + n)] − ψ(ξ), for the D branches and then the inner nodes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ldta_lightning.common.limits import LARGEST, SMALLEST
from ldta_lightning.prior.newton import match_moments
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree

HYPERPRIOR_DOCUMENTS = 2.0
"""The shape of a Gamma hyperprior on each ξ. A few hundred short documents leave ξ all but free to wander."""
_LARGEST_STEP = 0.3
_LARGEST_RATIO = 4.0
"""One round is a small sample, and must not move ξ far."""
_LARGEST_STRIDE = 0.7
HASTE_OF_TOTALS = 3


class Pull(NamedTuple):
    """Other knowledge of ξ than the round's, as documents that would agree on ``centre``."""

    centre: np.ndarray
    """``(D,)``."""
    weight: np.ndarray
    """``(D,)``: what they add to the mean digamma difference of each branch's node."""


@lru_cache(maxsize=8)
def _nodes_above(tree: Tree) -> np.ndarray:
    """``(D,)``: for each branch, the place in ``digammas`` of the node that it leaves."""
    return np.array(tree.parents) + (tree.num_branches - tree.num_topics)


def hyperprior(centre: np.ndarray, documents: int) -> Pull:
    return Pull(centre, HYPERPRIOR_DOCUMENTS / (documents * centre))


def earlier_documents(tree: Tree, centre: np.ndarray, digammas: np.ndarray, times_as_many: float) -> Pull:
    """Those of earlier fits, taken to be as long as the new ones."""
    return Pull(centre, times_as_many * digammas[_nodes_above(tree)])


def nudge(tree: Tree, concentration: np.ndarray, digammas: np.ndarray, step: float, pull: Pull | None) -> np.ndarray:
    """Part of a step of Minka's fixed point, ξ_t ← ξ_t · digammas_t / digammas_s, where t leaves s.

    It ends where ``match`` does, and is far quicker for a small ξ.
    """
    ratios = _ratios(tree, concentration, digammas, pull)
    return np.clip(concentration * ratios ** min(step, _LARGEST_STEP), SMALLEST, LARGEST)


def stride(tree: Tree, concentration: np.ndarray, digammas: np.ndarray, step: float, pull: Pull | None) -> np.ndarray:
    """A longer step to the same fixed point, for few and large rounds. A node's total is the slowest to get there."""
    ratios, nodes = _ratios(tree, concentration, digammas, pull), _nodes_above(tree) - tree.num_branches
    of_totals = np.bincount(nodes, concentration * ratios) / np.bincount(nodes, concentration)
    ratios = np.clip(ratios * of_totals[nodes] ** (HASTE_OF_TOTALS - 1), 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    return np.clip(concentration * ratios ** min(step, _LARGEST_STRIDE), SMALLEST, LARGEST)


def _ratios(tree: Tree, concentration: np.ndarray, digammas: np.ndarray, pull: Pull | None) -> np.ndarray:
    branches = digammas[: tree.num_branches] + 1e-12
    nodes = digammas[_nodes_above(tree)] + 1e-12
    if pull is not None:
        branches = branches + pull.weight * pull.centre / concentration
        nodes = nodes + pull.weight
    return np.asarray(np.clip(branches / nodes, 1 / _LARGEST_RATIO, _LARGEST_RATIO))


def match(tree: Tree, concentration: np.ndarray, digammas: np.ndarray) -> np.ndarray:
    """The paper's update: the ξ whose E[u] is the documents' mean, by Newton's method."""
    present = torch.from_numpy(concentration)
    sweeps = Sweeps.of(tree, present)
    branches, nodes = torch.from_numpy(digammas).tensor_split([tree.num_branches])
    unchanged = sweeps.expected_log_shares(present)
    target = unchanged + branches - sweeps.spread(nodes)
    # Estimated statistics can lie outside what any Dirichlet has. Such a node keeps its values.
    is_feasible = sweeps.spread(sweeps.nodes(target.exp()) < 1)
    target = torch.where(is_feasible, target, unchanged)
    return match_moments(sweeps, target, present).clamp(SMALLEST, LARGEST).numpy()
