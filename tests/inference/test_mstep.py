import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning.inference.mstep import m_step
from ldta_lightning.inference.records import StochasticUpdate, Topics
from tests.helpers import BACKENDS


def padded(array):
    return torch.nn.functional.pad(torch.tensor(array), (0, 5))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("by_word_and_topic", [False, True])
def test_the_update_and_the_log_prior_are_the_formulas(backend, by_word_and_topic):
    random = np.random.default_rng(0)
    table, totals = random.dirichlet(np.ones(1500), 11).T, random.uniform(10, 99, 11)
    parts, smoothing = random.poisson(0.3, (2, 1500, 11)).astype(float), random.random((1500, 11))
    smoothing, given = (smoothing, padded(smoothing)) if by_word_and_topic else (0.25, 0.25)
    step, topics = m_step(backend, torch.device("cpu")), Topics(padded(table), padded(totals), 11)
    assert step.log_prior(topics, given) == pytest.approx((smoothing * np.log(1500 * table)).sum())

    counts, total = padded(parts), padded(np.ones((1500, 11)))
    step.update(topics, counts, StochasticUpdate(step=0.3, scale=4.0, smoothing=given), total)
    expected = 0.7 * totals * table + 0.3 * (4 * parts.sum(0) + smoothing)
    assert_close(topics.table, padded(expected / expected.sum(0)))
    assert_close(topics.totals, padded(expected.sum(0)))
    assert_close(total, padded(1 + parts.sum(0)))
    assert not counts.any()
