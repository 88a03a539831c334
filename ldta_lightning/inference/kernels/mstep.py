"""The work over all of φ, fused. Torch would make many passes, and leave its own threads spinning on our cores."""

from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from ldta_lightning.inference.kernels.compiling import kernel
from ldta_lightning.inference.kernels.threads import in_runs
from ldta_lightning.inference.kernels.vectors import at, filled, log, maximum, total, vectors
from ldta_lightning.inference.records import LANES, Blend, smallest_probability

_RUN = 1024
"""Words that are summed in the tensors' own precision before the sum goes on in float64."""


@kernel
def _blend(
    topics: Any, parts: Any, carried: Any, kept: Any, weight: float, added: Any, sums: Any, first: int, last: int
) -> None:
    """topics ← kept·topics + weight·Σ parts + added; carried += Σ parts; parts ← 0; and each run's column sums."""
    width, zero = topics.shape[1] // LANES, filled(vectors(topics)[0], 0)
    for word in range(first * _RUN, min(last * _RUN, len(topics))):
        row, run = at(vectors(topics), word * width), at(vectors(sums), word // _RUN * width)
        new = at(vectors(parts), word * width)
        for part in range(1, len(parts)):
            other = at(new, part * len(topics) * width)
            for j in range(width):
                new[j], other[j] = new[j] + other[j], zero
        for j in range(width):
            row[j] = vectors(kept)[j] * row[j] + new[j] * weight + vectors(added)[j]
            run[j] += row[j]
            if len(carried):
                vectors(carried)[word * width + j] += new[j]
            new[j] = zero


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
    word_topics: Tensor, masses: Tensor, parts: Tensor, size: int, blend: Blend, total: Tensor | None = None
) -> None:
    """As ``inference.mstep.update_topics``."""
    topics, floor = word_topics.numpy(), smallest_probability(word_topics.dtype)
    (step, scale, smoothing), carried = blend, topics[:0] if total is None else total.numpy()
    runs, real = -(-len(topics) // _RUN), (np.arange(topics.shape[1]) < size).astype(topics.dtype)
    sums = np.zeros((runs, topics.shape[1]), topics.dtype)
    kept, added = masses.numpy() * (1 - step), real * (step * smoothing + floor)
    in_runs(partial(_blend, topics, parts.numpy(), carried, kept, step * scale, added, sums), runs, topics.size)
    masses.numpy()[:] = totals = sums.sum(0, dtype=np.float64)
    factors = (real / (totals + (1 - real))).astype(topics.dtype)
    in_runs(partial(_normalize, topics, factors, real * floor), runs, topics.size)


def log_topic_prior(word_topics: Tensor, size: int, smoothing: float) -> float:
    """As ``inference.mstep.log_topic_prior``."""
    topics = word_topics.numpy()
    padding, sums = (np.arange(topics.shape[1]) >= size).astype(topics.dtype), np.zeros(-(-len(topics) // _RUN))
    in_runs(partial(_sum_logs, topics, padding, sums), len(sums), topics.size)
    return smoothing * float(sums.sum())
