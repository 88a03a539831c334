import copy
import pickle

import numpy as np
import pytest
from hypothesis import given

from ldta_lightning import LDTAError, Tree
from tests.helpers import random_tree, seeds


def test_branches_are_leaves_then_inner_nodes_in_post_order():
    tree = Tree([[0, 1], [2, [3, 4]]])
    assert (tree.num_topics, tree.num_branches) == (5, 8)
    assert [tree.leaves(node) for node in tree.groups] == [[0, 1], [3, 4], [2, 3, 4]]
    assert tree.parents == (5, 5, 7, 6, 6, 8, 7, 8)


def test_the_named_shapes():
    assert Tree.dirichlet(4).to_spec() == [0, 1, 2, 3]
    assert Tree.beta_liouville(4).to_spec() == [[0, 1, 2], 3]
    assert Tree.generalized_dirichlet(4).to_spec() == [0, [1, [2, 3]]]
    assert Tree.beta_liouville(2) == Tree.generalized_dirichlet(2) == Tree.dirichlet(2)


def test_a_thousand_levels():
    tree = Tree.generalized_dirichlet(1000)
    assert tree.num_branches == 1998
    assert max(depth for _, depth in tree.walk()) == 999
    assert Tree(tree.to_spec()) == pickle.loads(pickle.dumps(tree)) == copy.deepcopy(tree) == tree


def test_names_survive_a_round_trip():
    spec = {"sport": [0, 1], "science": {"space": 2, "medicine": [3, 4]}}
    assert Tree(spec).to_spec() == spec
    assert Tree(spec).leaves("science") == [2, 3, 4]
    assert Tree([0, {"pair": [1, 2]}]).to_spec() == [0, {"pair": [1, 2]}]


@given(seeds)
def test_any_tree_comes_back_from_its_spec(seed):
    tree = random_tree(np.random.default_rng(seed), 12)
    assert Tree(tree.to_spec()).parents == tree.parents


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ([[0, 1], 1], "repeated leaf: topic 1"),
        ([[0, 1], 3], "missing leaf: topic 2"),
        ([0, 1, []], "empty group"),
        ([0, 1.5], "1.5"),
        ([0, -1], "-1"),
        ("flat", "flat"),
        (list(range(10_002)), "limit"),
    ],
)
def test_a_bad_spec_is_named(spec, cause):
    with pytest.raises(LDTAError, match=cause):
        Tree(spec)


def test_a_spec_that_contains_itself():
    spec = [0]
    spec.append(spec)
    with pytest.raises(LDTAError, match="contains itself"):
        Tree(spec)
