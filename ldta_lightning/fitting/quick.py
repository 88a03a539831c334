"""A start's fit: a few passes in rounds under a fixed flat prior, with nothing logged, scored or stored."""

import math

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting.pace import MOST_ROUNDS, SMALLEST_ROUND
from ldta_lightning.fitting.plan import Plan
from ldta_lightning.inference.mstep import m_step
from ldta_lightning.inference.records import Bags, Blend, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.model.parameters import LEAST_START, Parameters

_SHORT = 16
"""Distinct words in a document, on average."""
_FOR_LONG_DOCUMENTS = Method("vi", 5, 5e-3, LEAST_START, wants_scores=False)
_FOR_SHORT_DOCUMENTS = Method("cvb0", 2, 5e-3, LEAST_START, wants_scores=False)
"""VI is the quickest, and is sound under a fixed prior. But it is slow to learn from a few words."""
_FOR_ALIKE_DOCUMENTS = _FOR_LONG_DOCUMENTS._replace(max_iter=10)
_MOSTLY_COMMON = 0.5
"""Of the tokens. Cells and pictures are mostly of words that most of them have, so their topics part slowly."""
_FIRST_STEP = 0.9
_DECAY = 0.2
_DOCUMENTS_A_TOPIC = 4
"""In a round, at the least."""


def is_short(counts: csr_matrix) -> bool:
    return bool(counts.nnz < _SHORT * counts.shape[0])


def are_alike(counts: csr_matrix) -> bool:
    """Whether most tokens are of words that over half of the documents have."""
    is_common = counts.getnnz(axis=0) > counts.shape[0] / 2
    return bool(is_common.any() and counts.data[is_common[counts.indices]].sum() > _MOSTLY_COMMON * counts.data.sum())


def _method_for(counts: csr_matrix) -> Method:
    if is_short(counts):
        return _FOR_SHORT_DOCUMENTS
    return _FOR_ALIKE_DOCUMENTS if are_alike(counts) else _FOR_LONG_DOCUMENTS


def fit_quickly(parameters: Parameters, counts: csr_matrix, passes: int) -> None:
    """Go on from the parameters' topics, and leave them with the last pass's counts."""
    documents, size, device = counts.shape[0], parameters.tree.num_topics, parameters.concentration.device
    plan = Plan.of(counts, parameters.count_unit, documents, size)
    method = _method_for(counts)
    count = max(1, min(MOST_ROUNDS, documents // max(SMALLEST_ROUND, _DOCUMENTS_A_TOPIC * size)))
    edges = np.arange(count + 1) * documents // count
    whole = Batch.from_scipy(counts)
    parts = [whole.part(first, last).to(device) for first, last in zip(edges[:-1], edges[1:], strict=True)]
    rounds = [Bags(part.offsets, part.words, part.counts / parameters.count_unit) for part in parts]

    # The E-step sees the M-step's changes, since those are made in place.
    topics, e_step, update = parameters.tables, parameters.e_step(), m_step(parameters.backend, device).update
    statistics, last_pass = Statistics(topics.table, parameters.tree), zeros_like(topics.table)
    for number in range(passes):
        step = _FIRST_STEP / math.pow(1 + number, _DECAY)
        for bags in rounds:
            e_step(bags, method, statistics)
            blend = Blend(step, documents / bags.num_documents, plan.round_smoothing)
            update(topics, statistics.expected_counts(), blend, last_pass if number == passes - 1 else None)
    update(topics, last_pass[None], Blend(1.0, 1.0, plan.smoothing))
