"""Changing a tree, and carrying a prior over to the changed one."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import torch

from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree


def with_names_of(tree: Tree, other: Tree) -> Tree:
    """A node that has no name takes that of the other tree's node over the same topics."""
    if not other.names:
        return tree
    taken = set(tree.names.values())
    names_by_topics = {tuple(other.leaves(node)): name for node, name in other.names.items() if name not in taken}
    inherited = {}
    for node in range(tree.num_branches + 1):
        topics = tuple(tree.leaves(node))
        if topics in names_by_topics:
            inherited[node] = names_by_topics[topics]
    return Tree.from_parents(tree.parents, inherited | tree.names)


def merged_tree(tree: Tree, clusters: Sequence[int], names: Mapping[int, str]) -> Tree:
    """``clusters`` gives each topic's new number. A new topic stands in the smallest group that held all its parts.

    A group that is left with one member gives way to it, and gives it its name if the two are the same topics.
    """
    numbers = np.asarray(clusters)
    members: dict[int, list[object]] = {node: [] for node in tree.children}
    for topic in range(numbers.max() + 1):
        parts = np.flatnonzero(numbers == topic)
        home = tree.num_topics + int(tree.members[:, parts].all(1).argmax())
        is_whole_group = len(parts) > 1 and len(tree.leaves(home)) == len(parts)
        if topic in names:
            name = names[topic]
        elif is_whole_group and home in tree.names:
            name = tree.names[home]
        else:
            name = " + ".join(filter(None, map(tree.names.get, parts.tolist())))
        members[home].append({name: topic} if name else topic)
    for node in tree.groups:
        group = members.pop(node)
        if group:
            is_named = node in tree.names and len(group) > 1
            members[tree.parents[node]].append({tree.names[node]: group} if is_named else group)
    return Tree(cast(Spec, members[tree.num_branches]))


def divided_tree(tree: Tree, origins: np.ndarray) -> tuple[Tree, np.ndarray]:
    """``origins`` gives each new topic's old number. A topic with several parts becomes their group, under its name.

    Also return the old branch that each new one continues or divides.
    """

    def named(node: int, spec: object) -> object:
        if node not in tree.names:
            return spec
        return {tree.names[node]: spec}

    specs: dict[int, object] = {}
    for topic in range(tree.num_topics):
        parts = np.flatnonzero(origins == topic).tolist()
        specs[topic] = parts if len(parts) > 1 else parts[0]
    for node, children in tree.children.items():
        specs[node] = [named(child, specs.pop(child)) for child in children]
    divided = Tree(cast(Spec, specs[tree.num_branches]))

    old_branches = {frozenset(tree.leaves(node)): node for node in range(tree.num_branches)}
    branches = [old_branches[frozenset(origins[divided.leaves(node)].tolist())] for node in range(divided.num_branches)]
    return divided, np.array(branches)


def closest_prior(prior: DirichletTree, clusters: Sequence[int], tree: Tree) -> DirichletTree:
    """Return a prior on ``tree`` for the sums of the old proportions in each cluster, in float64 on the CPU.

    Its mean is the old one's. Each node's total A matches the second moments: with X the mass of a node s or of one
    of its children c, and m_c = E[X_c] / E[X_s], a Dirichlet tree has Σ E[X_c²] / E[X_s²] = (A·Σ m_c² + 1) / (A + 1).
    So where the tree can hold the old prior, it gets exactly that.
    """
    old = DirichletTree(prior.tree, prior.concentration.detach().cpu().double())
    mean = old.mean.numpy()
    moments = old.covariance_matrix.numpy() + np.outer(mean, mean)
    numbers = np.asarray(clusters)
    size = tree.num_topics
    # Which of the old topics lie under each node of the new tree.
    under = np.vstack([np.arange(size)[:, None] == numbers, tree.members[:, numbers]]).astype(np.float64)
    means = under @ mean
    squares = ((under @ moments) * under).sum(1)

    concentration = np.empty(tree.num_branches)
    for node, children in tree.children.items():
        shares = means[children] / means[node]
        ratio = squares[children].sum() / squares[node]
        excess = ratio - shares @ shares
        total = (1 - ratio) / excess if excess > 1e-12 else MAX_CONCENTRATION
        concentration[children] = shares * np.clip(total, MIN_CONCENTRATION, MAX_CONCENTRATION)
    return DirichletTree(tree, torch.from_numpy(concentration))
