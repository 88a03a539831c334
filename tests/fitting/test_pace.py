"""The default schedule."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldta_lightning import DirichletTree, Tree, metrics
from ldta_lightning.fitting.pace import Pace
from tests.helpers import fit, planted


@given(st.integers(1, 10**9), st.integers(1, 10_000))
def test_steps_fall_to_a_memory_of_about_a_pass(documents, num_topics):
    pace = Pace.of(documents, num_topics)
    steps = [pace.step(passes) for passes in range(10)]
    assert 1 <= pace.rounds <= documents and steps == sorted(steps, reverse=True) and steps[0] < 1
    assert steps[-1] == pytest.approx(pace.last_step) and 0.8 <= pace.rounds * pace.last_step <= 3.6


def test_a_large_corpus_settles_sooner_and_many_topics_get_larger_rounds():
    assert Pace.of(10**6, 50).cooling_passes < Pace.of(10**4, 50).cooling_passes
    assert Pace.of(120_000, 1000).rounds < Pace.of(120_000, 100).rounds


def test_the_fit_stops_early_and_loses_nothing_by_it():
    true = planted(DirichletTree.symmetric(Tree.dirichlet(10), 0.1))
    counts, held_out = true.sample(3000, 30).counts, true.sample(1000, 30, seed=1).counts
    default, long = fit(counts, 10, 100), fit(counts, 10, 40, tol=0)
    assert len(default.history) <= 12
    assert metrics.CompletionPerplexity()(default, held_out) < 1.002 * metrics.CompletionPerplexity()(long, held_out)
