"""The default schedule."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldta_lightning import DirichletTree, Tree, metrics
from ldta_lightning.fitting.schedules.adaptive import phases_for
from tests.helpers import fit, planted


@given(st.integers(1, 10**9), st.integers(1, 10_000))
def test_steps_fall_to_a_memory_of_about_an_epoch(documents, num_topics):
    phases = phases_for(documents, num_topics)
    steps = [phases.step_size(epochs) for epochs in range(10)]
    assert 1 <= phases.updates <= documents and steps == sorted(steps, reverse=True) and steps[0] < 1
    assert steps[-1] == pytest.approx(phases.last_step) and 0.8 <= phases.updates * phases.last_step <= 3.6


def test_a_large_corpus_settles_sooner_and_many_topics_get_larger_minibatches():
    assert phases_for(10**6, 50).decay_epochs < phases_for(10**4, 50).decay_epochs
    assert phases_for(120_000, 1000).updates < phases_for(120_000, 100).updates


def test_only_a_tiny_corpus_has_more_updates_than_one_of_a_few_thousand_documents():
    tiny, small, usual = (phases_for(documents, 20) for documents in (900, 2000, 3000))
    assert (tiny.updates, small.updates, usual.updates) == (16, 8, 8)
    assert small.updates * small.last_step == pytest.approx(tiny.updates * tiny.last_step)
    assert small.updates * small.max_prior_step == pytest.approx(tiny.updates * tiny.max_prior_step)


def test_the_fit_stops_early_and_loses_nothing_by_it():
    true = planted(DirichletTree.symmetric(Tree.dirichlet(10), 0.1))
    counts, held_out = true.sample(3000, 30).counts, true.sample(1000, 30, seed=1).counts
    default, long = fit(counts, 10, 100), fit(counts, 10, 40, tol=0)
    assert len(default.history) <= 12
    assert metrics.CompletionPerplexity()(default, held_out) < 1.002 * metrics.CompletionPerplexity()(long, held_out)
