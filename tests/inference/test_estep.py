import logging

import numpy as np
import pytest
import torch
from hypothesis import given
from scipy.sparse import csr_matrix
from sklearn.decomposition import LatentDirichletAllocation
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTAError, LDTAModule, Tree
from ldta_lightning.data.batching.loaders import matrix_loader
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.inference.cavity import tilted_shift
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.inference.statistics import Statistics
from tests.helpers import BACKENDS, METHODS, SHAPES, fit, random_model, seeds, trainer
from tests.inference.paper import Paper

TIGHT = {"max_inner_iter": 5000, "inner_tol": 1e-11}
each_method, each_backend = pytest.mark.parametrize("inference", METHODS), pytest.mark.parametrize("backend", BACKENDS)


def on(backend, model):
    return LDTAModule.from_parameters(model.topics, model.prior, backend=backend)


@each_method
@pytest.mark.parametrize("seed", range(4))
def test_both_back_ends_follow_the_paper(inference, seed):
    random = np.random.default_rng(seed)
    model, counts = random_model(random, 5, 12, low=0.7), random.poisson(0.9, 12)
    concentration, evidence = getattr(Paper(model), inference)(counts)
    for backend in BACKENDS:
        posterior = on(backend, model).infer(counts[None], inference, **TIGHT)
        np.testing.assert_allclose(posterior.concentration[0], concentration, atol=1e-4)
        np.testing.assert_allclose(posterior.log_evidence[0], evidence, atol=1e-4)


@given(seeds)
def test_tilted_moments_are_the_average_over_base_posteriors(seed):
    model = random_model(np.random.default_rng(seed), 7, low=0.01)
    cavity, weights = model.prior, model.topics[:, 3] * model.prior.mean
    ours = cavity.expected_statistics + tilted_shift(cavity.concentration, weights / weights.sum(), cavity.sweeps)
    np.testing.assert_allclose(ours, Paper(model).tilted_u(cavity.concentration.numpy(), 3), atol=1e-9)


@each_backend
@pytest.mark.parametrize("inference", ["ep", "cvb0"])
def test_a_one_word_document_has_its_exact_evidence(backend, inference):
    model = random_model(np.random.default_rng(0), 6, low=0.02, backend=backend)
    assert_close(model.infer(np.eye(20), inference).log_evidence, (model.prior.mean @ model.topics).log())


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_never_exceeds_the_evidence(seed):
    random = np.random.default_rng(seed)
    model, counts = random_model(random, 3, 6, low=0.05), random.multinomial(5, np.ones(6) / 6)
    evidence, _ = Paper(model).exact(counts)
    for backend in BACKENDS:
        bounds = [float(on(backend, model).infer(counts[None], "vi", n, 0).log_evidence) for n in (1, 2, 5, 200)]
        assert bounds[-1] <= evidence
        assert np.diff(bounds).min() > -1e-10


@each_backend
@pytest.mark.parametrize("sharpness", [1, 6])
def test_the_second_iteration_of_vi_starts_from_sharpened_counts(backend, sharpness):
    random = np.random.default_rng(0)
    model, counts = random_model(random, 11, 30), random.poisson(0.7, (4, 30)).astype(float)
    counts[2] = 0
    step, bags = e_step(model.core.table, model.prior, backend), Bags(*model.encode(counts)[:3])
    powers = step(bags, Method("vi", 1, 0)).counts ** sharpness
    tokens = torch.from_numpy(counts.sum(1, keepdims=True))
    start = model.prior.add_counts((tokens * powers / powers.sum(1, keepdim=True)).nan_to_num())
    weights = (start.expected_statistics @ start.selection_matrix).exp()
    expected = weights * (torch.from_numpy(counts) / (weights @ model.topics) @ model.topics.T)
    assert_close(step(bags, Method("vi", 2, 0, sharpness=sharpness)).counts, expected)


@each_backend
def test_flat_posteriors_are_scikit_learns(backend):
    random = np.random.default_rng(0)
    topics, counts = random.dirichlet(np.full(40, 0.3), 6), random.poisson(1.0, (15, 40)).astype(float)
    theirs = LatentDirichletAllocation(
        6, doc_topic_prior=0.8, mean_change_tol=1e-11, max_doc_update_iter=5000, max_iter=1
    )
    theirs.fit(counts).exp_dirichlet_component_ = topics
    prior = DirichletTree(Tree.dirichlet(6), torch.full((6,), 0.8, dtype=torch.float64))
    ours = LDTAModule.from_parameters(topics, prior, backend=backend).transform(counts, "vi", **TIGHT)
    np.testing.assert_allclose(ours, theirs.transform(counts), atol=1e-6)


@each_method
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-6), (torch.float32, 3e-3)])
@given(seed=seeds)
def test_the_back_ends_agree_on_random_trees(inference, dtype, tolerance, seed):
    random = np.random.default_rng(seed)
    model = random_model(random, int(random.integers(1, 22)), 40, low=0.1, dtype=dtype)
    batch = model.encode(random.poisson(random.uniform(0, 1.5, (6, 1)), (6, 40)) * random.choice([1, 1, 0.3], (6, 40)))
    results = []
    for backend in BACKENDS:
        statistics = Statistics.zeros(model.core.word_topics, model.tree)
        inferred = e_step(model.core.word_topics, model.core.prior, backend)(
            Bags(*batch[:3]), Method(inference, 14, 0, min_initial_count=seed % 2), statistics
        )
        results.append((inferred[:2], statistics.counts.total(), statistics.digammas))
    assert_close(*results, rtol=tolerance, atol=tolerance)


@each_method
@each_backend
def test_a_document_does_not_depend_on_its_neighbours(inference, backend):
    random = np.random.default_rng(1)
    model = random_model(random, 6, 50, low=0.05, backend=backend, inference=inference, inner_tol=0.01)
    counts = random.poisson(random.uniform(0, 2, (12, 1)), (12, 50))
    counts[4] = 0
    together = model.infer(counts)
    assert_close(torch.cat([model.transform(row[None]) for row in counts]), together.mean, atol=1e-7, rtol=0)
    assert_close(together.mean[4], model.prior.mean)
    assert together.log_evidence[4] == 0


@each_method
def test_threads_change_nothing_but_rounding(inference):
    counts = random_model(np.random.default_rng(0), 10, 200).sample(400, 150).counts
    # With a tolerance, rounding could decide whether a document makes one more iteration.
    settings = {"inference": inference, "warmup_epochs": 0, "max_inner_iter": 10, "inner_tol": 0}
    alone = fit(counts, 10, 3, **settings)
    torch.set_num_threads(3)
    try:
        shared = [fit(counts, 10, 3, **settings) for _ in range(2)]
    finally:
        torch.set_num_threads(1)
    assert torch.equal(shared[0].topics, shared[1].topics)
    assert_close(shared[0].topics, alone.topics, rtol=1e-3, atol=1e-6)


@each_method
@each_backend
@pytest.mark.parametrize("shape", SHAPES)
def test_float32_is_finite_at_a_thousand_topics_and_a_million_tokens(inference, backend, shape):
    random = np.random.default_rng(0)
    topics = random.dirichlet(np.full(30, 0.05), 1000).astype(np.float32)
    model = LDTAModule.from_parameters(
        topics, DirichletTree.symmetric(getattr(Tree, shape)(1000), 0.01), backend=backend
    )
    counts = np.stack(
        [random.multinomial(10**6, topics[0] * 0.99 + 0.01 / 30 - 1e-8), np.eye(30)[3], np.full(30, 1e-3)]
    )
    posterior = model.infer(counts, inference, 8)
    assert all(tensor.dtype == torch.float32 and tensor.isfinite().all() for tensor in posterior)
    assert_close(posterior.mean.sum(1), torch.ones(3), atol=1e-3, rtol=0)
    assert float(posterior.concentration[0, :1000].sum()) == pytest.approx(10**6, rel=1e-3)


def test_documents_that_oscillate_are_damped_and_capped_ones_are_logged(caplog, monkeypatch):
    model = random_model(np.random.default_rng(0), 4, 30, low=0.01, high=0.02)
    counts = model.sample(200, 6).counts

    def capped(backend):
        caplog.clear()
        with caplog.at_level(logging.INFO, "ldta_lightning"):
            on(backend, model).infer(counts, "ep", 300, 1e-4)
        return sum(record.args[0] for record in caplog.records if "hit the cap" in record.message)

    damped = [capped(backend) for backend in BACKENDS]
    monkeypatch.setattr("ldta_lightning.inference.sites.MIN_STEP", 1)
    assert max(damped) < capped("torch") / 4


@each_method
def test_the_torch_path_makes_no_tensor_on_the_default_device(inference):
    counts = csr_matrix(np.random.default_rng(0).poisson(0.5, (60, 20)))

    def work():
        model = LDTAModule(5, "learned", inference, backend="torch", warmup_epochs=2, max_inner_iter=4, restarts=2)
        Fit(model, matrix_loader(counts, 60)).run_epochs(5)
        return model.core.topics, *random.infer(counts, inference), random.prior.covariance_matrix

    random = random_model(np.random.default_rng(0), backend="torch")
    expected = work()
    with torch.device("meta"):
        assert_close(work(), expected)


@each_method
@pytest.mark.parametrize("backend", ["auto", "torch", "triton"])
@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
def test_cuda_fits_the_model_that_the_cpu_does(inference, backend):
    from ldta_lightning import LDTADataModule

    counts = random_model(np.random.default_rng(0), 6, 50).sample(300, 60).counts
    settings = {"tree": "generalized_dirichlet", "inference": inference, "warmup_epochs": 0}
    model = LDTAModule(6, backend=backend, **settings)
    trainer(max_epochs=6, accelerator="cuda", devices=1).fit(model, LDTADataModule(counts, val_fraction=0.1))
    expected = fit(LDTADataModule(counts, val_fraction=0.1), 6, 6, **settings)
    assert_close(model.topics.cpu(), expected.topics, atol=1e-3, rtol=0)
    assert_close(model.cuda().transform(counts).cpu(), expected.transform(counts), atol=1e-2, rtol=0)


@pytest.mark.slow
@each_method
@each_backend
@given(seed=seeds)
def test_a_prior_for_each_document_gives_what_each_gives_alone(inference, backend, seed):
    random = np.random.default_rng(seed)
    model = random_model(random, int(random.integers(1, 12)), 30)
    table, tree, method = model.core.word_topics, model.tree, Method(inference, 6, 0)
    batch = model.encode(random.poisson(random.uniform(0, 1, (5, 1)), (5, 30)))
    concentrations = torch.tensor(random.uniform(0.1, 3, (5, tree.num_branches)))
    together, apart = Statistics.zeros(table, tree), Statistics.zeros(table, tree)
    found = e_step(table, DirichletTree(tree, concentrations), backend)(Bags(*batch[:3]), method, together)
    for row, concentration in enumerate(concentrations):
        step = e_step(table, DirichletTree(tree, concentration), backend)
        alone = step(Bags(*batch.part(row, row + 1)[:3]), method, apart)
        assert_close((found.counts[row], found.log_evidence[row]), (alone.counts[0], alone.log_evidence[0]))
    assert_close((together.counts.total(), together.digammas), (apart.counts.total(), apart.digammas))
    with pytest.raises(LDTAError, match="one for each document"):
        e_step(table, DirichletTree(tree, concentrations[:4]), backend)(Bags(*batch[:3]), method)
