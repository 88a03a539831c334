"""Updates of a Dirichlet-tree's concentration ξ from documents' statistics, in float64 on the CPU.

Both take ``digammas``: the documents' mean E[ψ(ξ + n)] − ψ(ξ), for the D branches and then for the inner nodes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.prior.newton import match_moments
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree

_MAX_RATIO = 4.0
"""A minibatch is a small sample, and must not move ξ far."""


class Hyperprior(NamedTuple):
    """Other knowledge of ξ than the minibatch's, expressed as pseudo-documents.

    Attributes:
        centre: The ``(D,)`` concentration on which they agree.
        weight: The ``(D,)`` amounts that they add to the mean digamma difference of each branch's node.
    """

    centre: np.ndarray
    weight: np.ndarray


@lru_cache(maxsize=8)
def parent_places(tree: Tree) -> np.ndarray:
    """Return, for each of the D branches, the place in ``digammas`` of the node that it leaves."""
    return np.array(tree.parents) + (tree.num_branches - tree.num_topics)


def minka_step(
    tree: Tree, concentration: np.ndarray, digammas: np.ndarray, step: float, hyperprior: Hyperprior | None
) -> np.ndarray:
    """Take part of a step of Minka's fixed-point iteration, ξ_t ← ξ_t · digammas_t / digammas_s, where t leaves s.

    It converges to the same point as ``newton_update``, and is far quicker for a small ξ.
    """
    places = parent_places(tree)
    branches = digammas[: tree.num_branches] + 1e-12
    nodes = digammas[places] + 1e-12
    if hyperprior is not None:
        branches = branches + hyperprior.weight * hyperprior.centre / concentration
        nodes = nodes + hyperprior.weight
    ratios = np.clip(branches / nodes, 1 / _MAX_RATIO, _MAX_RATIO)
    return np.asarray(np.clip(concentration * ratios**step, MIN_CONCENTRATION, MAX_CONCENTRATION))


def newton_update(tree: Tree, concentration: np.ndarray, digammas: np.ndarray) -> np.ndarray:
    """Return the ξ whose E[u] is the documents' mean, by Newton's method. This is the paper's update."""
    present = torch.from_numpy(concentration)
    sweeps = Sweeps.of(tree, present)
    branches, nodes = torch.from_numpy(digammas).tensor_split([tree.num_branches])
    unchanged = sweeps.expected_log_shares(present)
    target = unchanged + branches - sweeps.spread(nodes)
    # Estimated statistics can lie outside what any Dirichlet has. Such a node keeps its values.
    is_feasible = sweeps.spread(sweeps.nodes(target.exp()) < 1)
    target = torch.where(is_feasible, target, unchanged)
    return match_moments(sweeps, target, present).clamp(MIN_CONCENTRATION, MAX_CONCENTRATION).numpy()
