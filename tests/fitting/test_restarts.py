from itertools import combinations
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch.callbacks import ModelCheckpoint
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_matrix
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from torch.testing import assert_close

from benchmarks import protocol
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.fitting import similarity
from ldta_lightning.fitting.init import merging, short_fit
from ldta_lightning.fitting.init import topics as initial_topics
from tests.helpers import fit, margin, match, planted, trainer


@pytest.fixture(scope="module")
def truth():
    return planted(DirichletTree.symmetric(Tree.dirichlet(8), 0.05), 300)


@pytest.mark.parametrize("seed", range(5))
def test_merging_is_wards_rule(seed):
    """A weight is so many copies of a topic, which scipy can take."""
    random = np.random.default_rng(seed)
    topics, copies = random.dirichlet(np.full(20, 0.3), 40), random.integers(1, 4, 40)
    repeated = np.repeat(topics, copies, 0)
    clusters = fcluster(linkage(np.sqrt(repeated), "ward"), 7, "maxclust")
    expected = np.array([repeated[clusters == cluster].mean(0) for cluster in range(1, 8)])
    merged, totals = merging.merge(topics, copies.astype(float), 7)
    np.testing.assert_allclose(sorted(merged.tolist()), sorted(expected.tolist()))
    assert sorted(totals) == sorted(np.bincount(clusters)[1:])


@pytest.mark.parametrize("words", [7, 3000, 12_000])
def test_affinities_sum_over_the_commonest_words_whatever_the_threads(words):
    topics = np.random.default_rng(0).dirichlet(np.full(words, 0.3), 5)
    roots = np.sqrt(topics[:, np.argsort(-topics.sum(0))[:10_000]])
    found = []
    for threads in (1, 3):
        with mock.patch("torch.get_num_threads", return_value=threads):
            found.append(similarity.affinities(topics, np.ones(5)))
    np.testing.assert_allclose(found[0], roots @ roots.T)
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize(
    ("documents", "words_each", "num_words", "epochs", "updates"),
    [
        pytest.param(4000, 5, 1000, 4, 8, id="short texts"),
        pytest.param(4000, 50, 1000, 2, 16, id="a large sample"),
        pytest.param(1000, 50, 1000, 4, 16, id="few nonzeros"),
        pytest.param(200, 900, 1000, 4, 5, id="few long documents"),
    ],
)
def test_the_length_of_a_short_fit_follows_the_documents(documents, words_each, num_words, epochs, updates):
    places = np.random.default_rng(0).random((documents, num_words)).argsort(1)
    length = short_fit.length_in_ensemble(csr_matrix((places < words_each).astype(float)), num_topics=10)
    assert (length.epochs, length.updates_for(documents, num_topics=10)) == (epochs, updates)


def test_restarts_never_end_below_one_start():
    data, gains = planted(DirichletTree.symmetric(Tree.dirichlet(25), 0.02), 300).sample(600, 20).counts, []
    for seed, epochs in enumerate([100, 100, 100, 100, 3, 1]):
        single, pooled = (fit(data, 25, epochs, seed=seed, restarts=count).history[-1] for count in (1, 3))
        gains.append(pooled - single)
    assert min(gains) >= 0 and max(gains) > 0


def test_the_single_start_is_kept_if_the_pool_is_bad(truth, monkeypatch):
    real, counts = initial_topics.Initialiser.ensemble, truth.sample(400, 30).counts
    monkeypatch.setattr(
        initial_topics.Initialiser, "ensemble", lambda *given: (np.full((8, 300), 1 / 300), real(*given)[1])
    )
    assert_close(fit(counts, 8, restarts=2).topics, fit(counts, 8, restarts=1).topics)


def test_the_ensemble_makes_seeds_agree(shared):
    """Over five seeds it raises the agreement by 0.14. A corpus of a few hundred documents is too noisy to show it."""
    counts = protocol.task("stackoverflow").train

    def agreement(**settings):
        leading = [fit(counts, 20, seed=seed, **settings).transform(counts).argmax(1) for seed in range(4)]
        return np.mean([adjusted_rand_score(*pair) for pair in combinations(leading, 2)])

    assert agreement() > agreement(restarts=1) + 0.05


def test_stability_tells_real_topics_from_noise(truth):
    real = fit(truth.sample(800, 40).counts, 8, tree="beta_liouville", restarts=5).topic_table()
    noise = fit(np.random.default_rng(0).poisson(0.15, (800, 300)), 8, restarts=5).topic_table()
    assert real["stability"][:8].mean() > 0.8 and noise["stability"].mean() < 0.4
    assert set(real["stability"][:8] * 5) <= set(range(6)) and np.isnan(real["stability"][8])
    assert fit(truth.sample(50, 40).counts, 8, 1, restarts=1).topic_table()["stability"].isna().all()


def test_a_pool_too_large_to_hold_is_merged_as_it_goes(truth, monkeypatch):
    monkeypatch.setattr(initial_topics, "_MAX_POOL", 20)
    model = fit(truth.sample(800, 40).counts, 8, restarts=5)
    assert match(truth.topics, model.topics)[1].max() < 0.4


def test_both_runs_resume_from_any_step(truth):
    counts = truth.sample(200, 30).counts

    def run(checkpoint=None, **options):
        model = LDTAModule(8, "learned", restarts=2)
        data = LDTADataModule(counts, batch_size=120)
        trainer(max_epochs=5, precision="64-true", **options).fit(model, data, ckpt_path=checkpoint)
        return model.topics, model.history, model.topic_table()["stability"][:8].tolist()

    expected = run(enable_checkpointing=True, callbacks=[ModelCheckpoint("all", every_n_train_steps=1, save_top_k=-1)])
    assert len(checkpoints := list(Path("all").iterdir())) == 10
    for checkpoint in checkpoints:
        assert_close(run(checkpoint), expected)


def test_the_starts_give_cells_time_to_part(shared):
    """Over ten seeds the score has a mean of 0.62 and a deviation of 0.018."""
    counts, types = LDTADataModule(shared / "pbmc3k", min_df=3).to_scipy(), pd.read_csv(shared / "pbmc3k/labels.csv")
    known, scores = types.cell_type.notna().to_numpy(), []
    for seed in range(3):
        roots = fit(counts, 10, seed=seed).transform(counts[known]).sqrt().numpy()
        scores.append(
            adjusted_rand_score(types.cell_type[known], KMeans(9, n_init=10, random_state=0).fit_predict(roots))
        )
    assert np.mean(scores) > 0.62 - margin(0.018, len(scores))
