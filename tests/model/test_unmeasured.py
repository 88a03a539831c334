"""Cells in which only some of a model's genes were measured, against the proportions that generated them."""

import copy

import anndata
import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, TopicFeatures, Tree, metrics
from tests.helpers import BACKENDS, trainer

pytestmark = pytest.mark.filterwarnings("ignore:.*unmeasured")
GENES = [f"G{number}" for number in range(120)]
RANDOM = np.random.default_rng(0)
TOPICS = RANDOM.dirichlet(np.full(120, 0.5), 3)
TOPICS[0, :20] += 0.1  # Two thirds of this topic will not be measured.
TOPICS /= TOPICS.sum(1, keepdims=True)
GROUP = np.arange(300) % 2
TRUTH = np.array([RANDOM.dirichlet([1 + 2 * group, 1, 1]) for group in GROUP])
CELLS = anndata.AnnData(
    np.array([RANDOM.multinomial(2000, share @ TOPICS) for share in TRUTH], np.float32),
    pd.DataFrame({"group": GROUP}).rename(index=str),
    pd.DataFrame(index=GENES),
)
PANEL = CELLS[:, 20:].copy()


def model(**settings):
    return LDTAModule.from_parameters(TOPICS, DirichletTree.symmetric(Tree([[0, 1], 2]), 1.0), GENES, **settings)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("inference", ["vi", "cvb0"])
def test_proportions_are_those_of_all_the_genes(inference, backend):
    """A cell's error has a deviation of about 0.03, so the mean of 300 has one of 0.002.

    EP is left out, since on this tree it is as far from the truth when every gene is measured.
    """
    with pytest.warns(UserWarning, match="lacks 20 of the model's 120 genes"):
        found = model(inference=inference, backend=backend, inner_tol=1e-5, max_inner_iter=300).transform(PANEL)
    assert np.abs((found.numpy() - TRUTH).mean(0)).max() < 0.01


def test_an_empty_cell_gets_the_prior_and_every_caller_agrees():
    fitted, panel = model(), PANEL.copy()
    panel.X[0] = 0
    expected = fitted.transform(panel)
    assert_close(expected[0], fitted.prior.mean)
    assert_close(
        torch.cat(trainer(precision="64-true").predict(fitted, LDTADataModule(panel, batch_size=70))), expected
    )
    for trainable in (False, True):
        assert_close(TopicFeatures(fitted, trainable)(panel), expected, atol=2e-3, rtol=0)


def test_a_word_that_a_table_of_words_lacks_is_a_zero():
    zeros = CELLS.X * (np.arange(120) >= 20)
    assert_close(model().transform(PANEL.to_df()), model().transform(zeros))


def test_perplexity_is_of_the_measured_genes():
    rates = (TRUTH @ TOPICS)[:, 20:]
    expected = np.exp(-(PANEL.X * np.log(rates / rates.sum(1, keepdims=True))).sum() / PANEL.X.sum())
    assert float(metrics.CompletionPerplexity()(model(), PANEL)) == pytest.approx(expected, rel=0.01)


def test_effects_and_a_further_fit_do_not_take_them_for_zeros():
    fitted = model()
    shares = fitted.effects(PANEL, "group").query("node == 0").share
    np.testing.assert_allclose(shares, [TRUTH[group == GROUP, 0].mean() for group in (0, 1)], atol=0.015)
    trainer(max_epochs=3).fit(further := copy.deepcopy(fitted), LDTADataModule(PANEL))
    assert float(further.topics[0, :20].sum()) == pytest.approx(TOPICS[0, :20].sum(), abs=0.05)
