"""A tree as the kernel sees it.

The topics have slots in depth-first order, so that each group is a run of slots, and its sum is a difference of two
cumulative sums. The groups have slots of their own, of which the last stands for the root and always holds zero.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.prior.tree import Tree

WIDTHS = (32, 64, 128, 256, 512)
"""The kernel is compiled for these numbers of slots."""


def width_for(num_topics: int) -> int:
    return next(width for width in WIDTHS if width >= num_topics)


class FusedLayout(NamedTuple):
    """The rows of ``table`` have, for each slot: its topic; that topic's group; a group's first and last slots; and
    then, for each of the ``rounds``, a group's ancestor 1, 2, 4, ... levels up.
    """

    table: Tensor
    rounds: int


@lru_cache(16)
def layout_of(parents: tuple[int, ...], device: torch.device) -> FusedLayout:
    tree = Tree.from_parents(parents, {})
    num_topics = tree.num_topics
    width = width_for(num_topics)
    root_slot = width - 1
    groups_of_nodes = np.array(parents) - num_topics
    groups_of_nodes[np.array(parents) == tree.num_branches] = root_slot

    order = np.array([node for node, _ in tree.walk() if node < num_topics])
    slot_of_topic = np.argsort(order)
    topics, firsts, lasts = np.zeros((3, width), int)
    groups, ancestors = np.full((2, width), root_slot)
    topics[:num_topics] = order
    groups[:num_topics] = groups_of_nodes[order]
    for slot, node in enumerate(range(num_topics, tree.num_branches)):
        slots = slot_of_topic[tree.leaves(node)]
        firsts[slot] = slots.min()
        lasts[slot] = slots.max()
        ancestors[slot] = groups_of_nodes[node]

    jumps = []
    while (ancestors != root_slot).any():
        jumps.append(ancestors)
        ancestors = ancestors[ancestors]
    table = np.stack([topics, groups, firsts, lasts, *jumps]).astype(np.int32)
    return FusedLayout(torch.from_numpy(table).to(device), len(jumps))
