import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback

from benchmarks.planted import PLANTED, groups_found, planted_prior
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.metrics import CompletionPerplexity
from tests.helpers import METHODS, fit, planted, trainer


@pytest.mark.slow
@pytest.mark.parametrize("levels", PLANTED)
def test_planted_groups_are_found_over_five_seeds(levels):
    found = []
    for seed in range(5):
        truth = planted(planted_prior(levels), 500, seed)
        found += groups_found(truth, fit(truth.sample(3000, 100, seed).counts, 12, 100, tree="learned", seed=seed))
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("inference", METHODS)
def test_data_without_structure_stays_nearly_flat(inference):
    truth = planted(DirichletTree.symmetric(Tree.dirichlet(12), 0.3), 500)
    assert len(fit(truth.sample(2000, 80).counts, 12, 40, tree="learned", inference=inference).tree.groups) <= 2


@pytest.mark.parametrize("inference", METHODS)
def test_a_learned_tree_predicts_better_and_can_be_given_back(inference):
    truth = planted(planted_prior("two levels"), 300)
    counts, held_out = truth.sample(1500, 60).counts, truth.sample(1500, 60, seed=1).counts
    learned, flat = (fit(counts, 12, tree=tree, inference=inference) for tree in ("learned", "dirichlet"))
    assert CompletionPerplexity(3)(learned, held_out) < CompletionPerplexity(3)(flat, held_out)
    assert LDTAModule(tree=learned.tree.to_spec()).tree == learned.tree
    groups = learned.group_proportions(held_out[:5])
    torch.testing.assert_close(groups[:, 0], learned.transform(held_out[:5])[:, learned.tree.leaves(12)].sum(1))


def test_a_change_of_tree_does_not_lower_the_objective():
    counts = planted(planted_prior("three levels"), 300).sample(1000, 60).counts
    model, trees = LDTAModule(12, "learned", "vi", warmup_epochs=0, tol=0, max_inner_iter=300, inner_tol=1e-5), []
    watch = LambdaCallback(on_train_epoch_start=lambda *_: trees.append(model.tree))
    trainer(max_epochs=22, callbacks=[watch]).fit(model, LDTADataModule(counts))
    changes = [a != b for a, b in zip(trees, trees[1:], strict=False)]
    assert np.diff(model.history)[changes].min() > 0


def test_one_online_pass_grows_a_tree(monkeypatch):
    monkeypatch.setattr("ldta_lightning.model.tuning.MAX_MINIBATCH", 128)
    truth = planted(planted_prior("two levels"), 300)
    model = fit(LDTADataModule(truth.sample(20_000, 40).counts), 12, 1, tree="learned", online=True)
    assert np.mean(groups_found(truth, model)) >= 0.5
