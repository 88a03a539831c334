"""How the kernels lay out a tree.

A row of *slots* has three sections, each padded to whole vectors: the K leaves, the branches that end in the S inner
nodes, and those nodes' totals. Unused slots, the root's branch among them, have a tiny ξ and no counts.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.vectors import Memory, at, scalars
from ldta_lightning.inference.records import LANES, padded
from ldta_lightning.prior.tree import Tree

_UNUSED_CONCENTRATION = 1e-9

# The rows of ``Layout.table``.
PARENT, SOURCE, TARGET, CONTINUES = range(4)


Sizes = tuple[int, int, int]
"""The numbers of topics, of inner nodes below the root, and of steps of the scan."""


class Layout(NamedTuple):
    """A tree in slots."""

    table: np.ndarray
    """The rows have the inner node above each slot, and a scan that sums counts up the tree: the slot that a step
    reads, the slot that it writes, and whether it adds to the step before."""
    sizes: Sizes
    slots: np.ndarray
    """The slot of each branch, then of each node's total, as ``(D + S,)``."""
    width: int
    branches_by_parent: np.ndarray
    first_children: np.ndarray  # Where each inner node's children begin in branches_by_parent


@lru_cache(maxsize=8)
def layout(tree: Tree) -> Layout:
    topics = tree.num_topics
    groups = len(tree.groups)
    inner = padded(topics)
    nodes = padded(groups + 1)
    branches = np.r_[np.arange(topics), inner + np.arange(groups)]
    table = np.zeros((4, inner + 2 * nodes), np.int32)
    table[PARENT] = groups
    table[PARENT, branches] = np.array(tree.parents) - topics
    scan = []
    for node in tree.groups:
        # In post-order a node's last inner child comes just before it, so its sum is still in a register.
        chained = node > topics and tree.parents[node - 1] == node
        others = [child for child in tree.children[node] if not (chained and child == node - 1)]
        scan += [(branches[child], branches[node], chained or i > 0) for i, child in enumerate(others)]
    table[[SOURCE, TARGET, CONTINUES], : len(scan)] = np.reshape(scan, (-1, 3)).T
    slots = np.r_[branches, inner + nodes + np.arange(groups + 1)]
    parents = table[PARENT, branches]
    by_parent = np.argsort(parents, kind="stable")
    first_children = np.searchsorted(parents[by_parent], range(groups + 1))
    return Layout(table, (topics, groups, len(scan)), slots, inner + 2 * nodes, by_parent, first_children)


def in_slots(concentration: np.ndarray, tree: Layout, dtype: np.dtype) -> np.ndarray:
    """Arrange ``(D,)`` or ``(M, D)`` concentrations as ``(1 or M, width)`` slots, with the inner nodes' totals."""
    rows = np.atleast_2d(concentration)
    totals = np.add.reduceat(rows.take(tree.branches_by_parent, 1), tree.first_children, 1, float)
    slots = np.full((len(rows), tree.width), _UNUSED_CONCENTRATION, dtype)
    topics = tree.sizes[0]
    inner = padded(tree.sizes[0])
    slots[:, :topics] = rows[:, :topics]
    slots[:, inner : inner + tree.sizes[1]] = rows[:, topics:]
    slots[:, tree.slots[rows.shape[1]] : tree.slots[-1] + 1] = totals
    return slots


@inlined
def vectors_for(size: int) -> int:
    return (size + LANES - 1) // LANES


@inlined
def sections(sizes: Sizes) -> tuple[int, int]:
    """Return the first slot of the inner branches, and the number of slots from one of those to its node's total."""
    return vectors_for(sizes[0]) * LANES, vectors_for(sizes[1] + 1) * LANES


@inlined
def table_row(table: np.ndarray, row: int) -> Memory:
    return at(scalars(table), row * table.shape[1])


@inlined
def sum_up(values: Memory, table: np.ndarray, steps: int) -> None:
    """Fill the slots of the inner nodes below the root from the leaves' slots, be they scalars or vectors."""
    source = table_row(table, SOURCE)
    target = table_row(table, TARGET)
    continues = table_row(table, CONTINUES)
    running = values[0]
    for step in range(steps):
        if continues[step]:
            running = running + values[source[step]]
        else:
            running = values[source[step]]
        values[target[step]] = running
