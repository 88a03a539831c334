"""Priors with known groups, and how many of those a model has found."""

import torch
from scipy.optimize import linear_sum_assignment

from ldta_lightning import DirichletTree, LDTAModule, Tree

PLANTED = {
    "two levels": [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]],
    "three levels": [[[0, 1, 2], [3, 4, 5]], [[6, 7, 8], [9, 10, 11]]],
}


def planted_prior(name: str) -> DirichletTree:
    """Each branch has half the concentration that its children sum to, or less: a group's topics come together."""
    tree = Tree(PLANTED[name])
    by_size = {1: 1.0, 3: 0.6, 6: 0.4}
    return DirichletTree(tree, torch.tensor([by_size[len(tree.leaves(b))] for b in range(tree.num_branches)]))


def groups_found(truth: LDTAModule, model: LDTAModule) -> list[bool]:
    """For each true group, whether the model has a group of exactly the matching topics."""
    _, ours = linear_sum_assignment(torch.cdist(truth.topics.double(), model.topics.double(), p=1))
    groups = [set(model.tree.leaves(group)) for group in model.tree.groups]
    return [set(ours[truth.tree.leaves(group)]) in groups for group in truth.tree.groups]
