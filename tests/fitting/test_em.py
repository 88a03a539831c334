import numpy as np
import pytest
import torch
from sklearn.decomposition import LatentDirichletAllocation
from torch.testing import assert_close

from benchmarks import protocol
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.metrics import CompletionPerplexity
from tests.helpers import BACKENDS, METHODS, SHAPES, fit, margin, match, planted, random_model, trainer


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("concentration", "slack"), [(2.0, 1e-10), (0.3, 5e-5)])
def test_batch_em_never_lowers_the_objective(backend, shape, concentration, slack):
    """Under a sparse prior a document's bound has several optima, and a fresh start may end in a slightly lower one."""
    counts = planted(DirichletTree.symmetric(Tree.dirichlet(4), concentration), 60).sample(150, 50).counts
    prior = DirichletTree.symmetric(getattr(Tree, shape)(4), concentration)
    settings = {
        "inference": "vi",
        "backend": backend,
        "warmup_epochs": 0,
        "tol": 0,
        "max_inner_iter": 500,
        "inner_tol": 1e-8,
    }
    model = LDTAModule.from_parameters(np.random.default_rng(0).dirichlet(np.ones(60), 4), prior, **settings)
    trainer(max_epochs=15).fit(model, LDTADataModule(counts))
    assert len(model.history) == 15
    assert np.diff(model.history).min() > -slack
    assert model.history[-1] > model.history[0] + 0.01


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_pass_is_the_papers_m_step(backend):
    settings = {
        "inference": "vi",
        "backend": backend,
        "warmup_epochs": 0,
        "topic_smoothing": 0,
        "max_inner_iter": 2000,
        "inner_tol": 1e-12,
    }
    model = random_model(np.random.default_rng(2), **settings)
    counts, before = model.sample(40, 30).counts, model.topics
    inferred = model.infer(counts)
    posterior = DirichletTree(model.tree, inferred.concentration)
    weights = posterior.expected_log.exp()
    expected = before * (weights.T @ (torch.tensor(counts.toarray()) / (weights @ before)))
    trainer(max_epochs=1).fit(model, LDTADataModule(counts, batch_size=7))
    assert_close(model.topics, expected / expected.sum(1, keepdim=True))
    assert_close(model.prior.expected_statistics, posterior.expected_statistics.mean(0))
    assert model.history == [pytest.approx(float(inferred.log_evidence.sum()) / counts.sum())]


@pytest.mark.parametrize("inference", METHODS)
def test_planted_topics_and_concentrations_are_recovered(inference):
    truth = planted(DirichletTree(Tree.dirichlet(5), torch.tensor([0.1, 0.2, 0.3, 0.5, 0.8])))
    model = fit(truth.sample(1500, 120).counts, 5, 40, inference=inference, tol=0, warmup_epochs=10)
    order, distances = match(truth.topics, model.topics)
    assert distances.max() < 0.15
    # The paper's EP is the least exact of the three, and overestimates a small concentration.
    tolerance = 0.5 if inference == "ep" else 0.25
    np.testing.assert_allclose(model.prior.concentration[order], truth.prior.concentration, rtol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("inference", METHODS)
def test_the_concentrations_of_a_deep_tree_are_recovered(inference):
    truth = planted(DirichletTree([[0, 1], [2, [3, 4]]], torch.tensor([2.0, 1, 0.5, 0.3, 0.6, 0.4, 1.5, 0.7])))
    model = LDTAModule.from_parameters(
        truth.topics, DirichletTree.symmetric(truth.tree, 0.3), inference=inference, tol=0
    )
    trainer(max_epochs=25).fit(model, LDTADataModule(truth.sample(2000, 150).counts))
    np.testing.assert_allclose(model.prior.concentration, truth.prior.concentration, rtol=0.25)


@pytest.mark.parametrize("inference", ["ep", "cvb0"])
def test_a_small_concentration_is_not_inflated(inference):
    truth = planted(DirichletTree.symmetric(Tree.dirichlet(10), 0.03))
    model = fit(truth.sample(1500, 40).counts, 10, inference=inference, tol=0)
    assert 0.015 < model.prior.concentration.median() < 0.06


def test_one_seed_gives_one_model(stories):
    first, again, other = (fit(stories["text"], 4, 12, seed=seed) for seed in (1, 1, 2))
    assert torch.equal(first.topics, again.topics)
    assert torch.equal(first.prior.concentration, again.prior.concentration)
    assert not torch.equal(first.topics, other.topics)


@pytest.mark.parametrize("inference", METHODS)
@pytest.mark.parametrize("warmup_epochs", [0, 3])
def test_batch_size_and_back_end_change_only_the_rounding(inference, warmup_epochs):
    counts, models = random_model(np.random.default_rng(0), 4, 30).sample(70, 30).counts, []
    for batch_size, backend in [(None, "numba"), (9, "numba"), (32, "torch")]:
        models.append(LDTAModule(4, "beta_liouville", inference, backend=backend, warmup_epochs=warmup_epochs))
        trainer(max_epochs=6, precision="64-true").fit(models[-1], LDTADataModule(counts, batch_size=batch_size))
        assert_close(models[-1].topics, models[0].topics)
        assert_close(models[-1].prior.concentration, models[0].prior.concentration, rtol=1e-5, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("inference", METHODS)
@pytest.mark.parametrize("documents", [70, 2600])
def test_the_back_ends_agree_under_the_default_schedule(inference, documents):
    """A small corpus and a large one take different branches of the schedule. The initialisation is included."""
    counts, models = random_model(np.random.default_rng(0), 4, 30).sample(documents, 20).counts, []
    for backend in BACKENDS:
        models.append(LDTAModule(4, "beta_liouville", inference, backend=backend, restarts=1))
        trainer(max_epochs=4 if inference == "ep" else 12, precision="64-true").fit(models[-1], LDTADataModule(counts))
    assert_close(models[0].history, models[1].history)
    assert_close(models[0].topics, models[1].topics, rtol=1e-5, atol=1e-8)
    assert_close(models[0].prior.concentration, models[1].prior.concentration, rtol=1e-5, atol=0)


def test_restarts_find_a_better_objective(lee):
    gains = [
        fit(lee, 10, seed=s, restarts=6).history[-1] - fit(lee, 10, seed=s, restarts=1).history[-1] for s in range(8)
    ]
    assert np.mean(gains) > 0


def test_a_fixed_prior_stays_fixed(stories):
    model = fit(stories["text"], 4, 5, tree="generalized_dirichlet", learn_prior=False)
    assert_close(model.prior.concentration, torch.tensor([0.1, 0.1, 0.1, 0.1, 0.2, 0.3]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("lee", 8), ("reuters", 20), ("20newsgroups", 20), ("nips", 20)])
def test_defaults_beat_scikit_learns_and_the_prior_stays_put(name, size, request):
    if name != "lee":
        request.getfixturevalue("shared")
    task = protocol.task(name)
    train = task.train[:: 5 if name == "20newsgroups" else 2 if name != "lee" else 1]
    model = fit(train, size, 100)
    theirs = LatentDirichletAllocation(size, random_state=0).fit(train).components_
    assert protocol.perplexity(model.topics.numpy(), task) < protocol.perplexity(theirs, task)
    assert model.prior.concentration.max() < 2


def test_batch_em_does_not_let_the_prior_run_away(shared):
    model = fit(protocol.task("nips").train[::3], 30, 40, warmup_epochs=0)
    assert model.prior.concentration.max() < 2


@pytest.mark.parametrize("name", ["reuters", "nips"])
@pytest.mark.parametrize("inference", METHODS)
def test_real_text_fits_finitely_with_a_small_prior(shared, name, inference):
    counts = protocol.task(name).train[:: 40 if name == "reuters" else 50]
    for shape in SHAPES:
        for size in (10, 80):
            prior = DirichletTree.symmetric(getattr(Tree, shape)(size), 0.01)
            model = LDTAModule.from_parameters(fit(counts, size, 1).topics, prior, inference=inference, warmup_epochs=1)
            trainer(max_epochs=2).fit(model, LDTADataModule(counts))
            assert np.isfinite(model.history).all()
            assert all(x.isfinite().all() for x in (model.topics, model.prior.concentration, *model.infer(counts[:5])))


def test_cvb0_predicts_short_texts_better_than_vi(shared):
    task = protocol.task("reuters")
    vi, cvb0 = (
        CompletionPerplexity(5)(fit(task.train, 40, 100, inference=x), task.seen + task.hidden) for x in ("vi", "cvb0")
    )
    assert cvb0 / vi < 0.89 + margin(0.009)  # These are the mean and the deviation of six seeds.
