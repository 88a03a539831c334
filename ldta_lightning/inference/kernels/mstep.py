"""The work over all of φ, fused. Torch would make many passes, and leave its own threads spinning on our cores."""

from typing import Any

import numpy as np
from torch import Tensor

from ldta_lightning.inference.kernels.compiling import kernel
from ldta_lightning.inference.kernels.threads import in_runs
from ldta_lightning.inference.kernels.vectors import at, filled, log, maximum, total, vectors
from ldta_lightning.inference.state import LANES, Blend, smallest_probability

_RUN = 1024
"""Words that are summed in the tensors' own precision before the sum goes on in float64."""


@kernel
def _blend(
    topics: Any, counts: Any, carried: Any, kept: Any, weight: float, added: Any, sums: Any, first: int, last: int
) -> None:
    """topics ← kept·topics + weight·counts + added; carried += counts; counts ← 0; and column sums for each run."""
    width = topics.shape[1] // LANES
    for word in range(first * _RUN, min(last * _RUN, len(topics))):
        row, new = at(vectors(topics), word * width), at(vectors(counts), word * width)
        run = at(vectors(sums), word // _RUN * width)
        for j in range(width):
            row[j] = vectors(kept)[j] * row[j] + new[j] * weight + vectors(added)[j]
            if len(carried):
                vectors(carried)[word * width + j] += new[j]
            new[j] = filled(row[j], 0)
            run[j] += row[j]


@kernel
def _normalize(topics: Any, factors: Any, floors: Any, first: int, last: int) -> None:
    width = topics.shape[1] // LANES
    for word in range(first * _RUN, min(last * _RUN, len(topics))):
        row = at(vectors(topics), word * width)
        for j in range(width):
            row[j] = maximum(row[j] * vectors(factors)[j], vectors(floors)[j])


@kernel
def _sum_logs(topics: Any, padding: Any, sums: Any, first: int, last: int) -> None:
    width = topics.shape[1] // LANES
    for word in range(first * _RUN, min(last * _RUN, len(topics))):
        row = at(vectors(topics), word * width)
        logs = filled(row[0], 0)
        for j in range(width):
            logs += log(row[j] * len(topics) + vectors(padding)[j])
        sums[word // _RUN] += total(logs)


def update_topics(
    word_topics: Tensor, masses: Tensor, parts: list[Tensor], size: int, blend: Blend, total: Tensor | None = None
) -> None:
    """As ``inference.mstep.update_topics``."""
    topics, floor = word_topics.numpy(), smallest_probability(word_topics.dtype)
    (step, scale, smoothing), carried = blend, topics[:0] if total is None else total.numpy()
    runs, real = -(-len(topics) // _RUN), (np.arange(topics.shape[1]) < size).astype(topics.dtype)
    sums = np.zeros((runs, topics.shape[1]), topics.dtype)
    # The first part brings in the old topics and the smoothing; the others only add their counts.
    terms = [(masses.numpy() * (1 - step), real * (step * smoothing + floor))] + [(real, 0 * real)] * (len(parts) - 1)

    def work(first: int, last: int) -> None:
        for part, (kept, added) in zip(parts, terms, strict=True):
            sums[first:last] = 0
            _blend(topics, part.numpy(), carried, kept, step * scale, added, sums, first, last)

    in_runs(work, runs, topics.size)
    masses.numpy()[:] = totals = sums.sum(0, dtype=np.float64)
    factors = (real / (totals + (1 - real))).astype(topics.dtype)
    in_runs(lambda first, last: _normalize(topics, factors, real * floor, first, last), runs, topics.size)


def log_topic_prior(word_topics: Tensor, size: int, smoothing: float) -> float:
    """As ``inference.mstep.log_topic_prior``."""
    topics = word_topics.numpy()
    padding, sums = (np.arange(topics.shape[1]) >= size).astype(topics.dtype), np.zeros(-(-len(topics) // _RUN))
    in_runs(lambda first, last: _sum_logs(topics, padding, sums, first, last), len(sums), topics.size)
    return smoothing * float(sums.sum())
