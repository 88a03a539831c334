"""The kernel that works on a document's own topics, against the exact one."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree, metrics
from ldta_lightning.fitting.defaults import defaults_for
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.kernels import step
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.model import tuning
from tests.helpers import fit, match, planted, random_tree

EXACT = Method("cvb0", 50, 1e-4, leaves_one_out=True)
QUICK = EXACT._replace(is_sparse=True)


@pytest.fixture
def threads():
    usual = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(usual)


def truth(size, shape="flat"):
    tree = Tree.dirichlet(size) if shape == "flat" else random_tree(np.random.default_rng(0), size)
    concentration = DirichletTree.symmetric(tree, 1.5 / size).concentration.clone()
    # Siblings go together more than in a plain Dirichlet.
    concentration[torch.tensor(tree.parents) < tree.num_branches] *= 1.5
    return planted(DirichletTree(tree, concentration), 1000)


def infer(model, counts, method, prior=None):
    core, batch = model.core, model.encode(counts)
    statistics = Statistics.zeros(core.word_topics, core.tree)
    bags = Bags(batch.offsets, batch.words, batch.counts)
    return e_step(core.word_topics, prior or core.prior, "numba")(bags, method, statistics), statistics


@pytest.mark.parametrize(("size", "shape"), [(40, "flat"), (203, "flat"), (45, "nested")])
def test_it_is_close_to_the_exact_e_step(size, shape):
    model = truth(size, shape).float()
    counts = model.sample(400, [0, 1, 3000, *[80] * 397]).counts
    (exact, wanted), (quick, found) = (infer(model, counts, method) for method in (EXACT, QUICK))
    tokens = torch.tensor(np.asarray(counts.sum(1)).ravel()).float()
    assert_close(quick.counts.sum(1), tokens, rtol=1e-3, atol=1e-3)
    assert (quick.counts - exact.counts).abs().sum() / tokens.sum() < (0.15 if size > 100 else 0.04)
    assert float(quick.log_evidence.sum()) == pytest.approx(float(exact.log_evidence.sum()), rel=1e-2)
    expected, listed = (each.counts.total() for each in (wanted, found))
    assert (expected - listed).abs().sum() / tokens.sum() < (0.17 if size > 100 else 0.05)
    assert not listed[:, size:].any()
    if shape == "flat":
        # Under the true prior, each topic's sum is expected to equal the root's. CVB0 overshoots that.
        assert wanted.digammas[-1] < found.digammas[:size].mean() < wanted.digammas[:size].mean()
    assert np.median(np.abs(found.digammas / wanted.digammas - 1)) < (0.2 if size > 100 else 0.1)


def test_each_document_may_have_its_own_prior():
    model = truth(45, "nested").float()
    counts, prior = model.sample(30, 60).counts, model.prior
    priors = prior.with_concentration(prior.concentration * torch.tensor([1.0, 4.0]).repeat(15)[:, None])
    mixed, statistics = infer(model, counts, QUICK, priors)
    assert_close(mixed.counts[::2], infer(model, counts[::2], QUICK)[0].counts)
    other = prior.with_concentration(4 * prior.concentration)
    assert_close(mixed.counts[1::2], infer(model, counts[1::2], QUICK, other)[0].counts)
    np.testing.assert_allclose(mixed.digammas.sum(0), statistics.digammas, rtol=1e-4)


def test_the_threads_share_one_table_and_change_no_bit_of_it(threads):
    model = truth(100).float()
    counts, tables = model.sample(500, 80).counts, []
    for count in (1, 5):
        threads(count)
        tables.append(infer(model, counts, QUICK)[1].counts.take())
    assert len(tables[1]) == 1 and torch.equal(*tables)


@pytest.mark.parametrize("shape", ["flat", "nested"])
def test_tables_of_their_own_give_the_threads_the_same_results_as_lists(threads, monkeypatch, shape):
    model = truth(45, shape).float()
    counts = model.sample(300, [0, 1, 3000, *[80] * 297]).counts
    threads(3)
    by_tables, in_tables = infer(model, counts, QUICK)
    monkeypatch.setattr(step, "_MOST_TOPICS_WITHOUT_LISTS", 0)
    by_lists, in_lists = infer(model, counts, QUICK)

    assert len(in_tables.counts.take()) == 3
    assert len(in_lists.counts.take()) == 1
    assert torch.equal(in_tables.counts.total(), in_lists.counts.total())
    assert torch.equal(by_tables.counts, by_lists.counts)
    assert torch.equal(by_tables.log_evidence, by_lists.log_evidence)
    np.testing.assert_allclose(in_tables.digammas, in_lists.digammas, rtol=1e-12)


def test_the_threads_get_no_tables_that_are_large_beside_their_work(threads):
    model = truth(40).float()
    counts = model.sample(1000, 1).counts
    tables = []
    for count in (1, 8):
        threads(count)
        tables.append(infer(model, counts, QUICK)[1].counts.take())
    assert len(tables[1]) == 1
    assert torch.equal(*tables)


def test_a_fit_with_many_topics_finds_them_and_reads_exactly():
    true = truth(60)
    counts, held_out = true.sample(3000, 80).counts, true.sample(300, 80, seed=1).counts
    model = fit(counts, 60, 100)
    assert np.median(match(true.topics, model.topics)[1]) < 0.3 and len(model.history) < 20
    assert metrics.CompletionPerplexity()(model, held_out) < 1.08 * metrics.CompletionPerplexity()(true, held_out)
    on_torch = LDTAModule.from_parameters(model.topics, model.prior, backend="torch")
    tight = {"max_inner_iter": 1000, "inner_tol": 1e-6}
    assert_close(model.transform(held_out[:40], **tight), on_torch.transform(held_out[:40], **tight), atol=1e-4, rtol=0)


@pytest.mark.parametrize("seed", range(3))
def test_the_batch_size_and_the_threads_do_not_change_a_fit_of_whole_counts(threads, monkeypatch, seed):
    monkeypatch.setattr(tuning, "SPARSE_E_STEP_MIN_WORK", 0)
    counts = truth(40).sample(1000, 80).counts
    found = []
    for count, batch_size in ((1, 1000), (3, 1000), (3, 37)):
        threads(count)
        data = LDTADataModule(counts, batch_size=batch_size)
        found.append(fit(data, 40, 3, max_inner_iter=5, seed=seed).topics)
    assert torch.equal(found[0], found[1])
    assert torch.equal(found[0], found[2])


def test_a_small_corpus_is_fitted_on_all_its_topics():
    counts = truth(60).sample(400, 80).counts
    chosen = [defaults_for(counts, 1, documents, 60).uses_sparse_e_step for documents in (400, 3000, None)]
    assert chosen == [False, True, True]
