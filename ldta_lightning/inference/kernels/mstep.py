"""The work over all of φ, fused. Torch would make many passes, and leave its own threads spinning on our cores.

Smoothing comes as rows: one that serves every word, or one for each word.
"""

import math
from functools import lru_cache, partial

import numpy as np
from torch import Tensor

from ldta_lightning.inference.kernels.compiling import kernel
from ldta_lightning.inference.kernels.threads import in_runs
from ldta_lightning.inference.kernels.vectors import at, filled, log, maximum, row_stride, total, vectors
from ldta_lightning.inference.records import LANES, Smoothing, StochasticUpdate, Topics, smallest_probability

_RUN = 1024
"""This many words are summed in the tensors' own precision before the sum continues in float64."""


@kernel
def _blend(
    table: np.ndarray,
    parts: np.ndarray,
    carried: np.ndarray,
    kept: np.ndarray,
    weight: float,
    smoothing: np.ndarray,
    step: float,
    sums: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Blend new counts into some runs of words, and add each run's column sums to ``sums``.

    table ← kept·table + weight·Σ parts + step·smoothing;  carried += Σ parts;  parts ← 0
    """
    width = table.shape[1] // LANES
    zero = filled(vectors(table)[0], 0)
    for word in range(first * _RUN, min(last * _RUN, len(table))):
        row = at(vectors(table), word * width)
        run_sums = at(vectors(sums), word // _RUN * width)
        added = at(vectors(smoothing), word * row_stride(smoothing))
        counts = at(vectors(parts), word * width)
        for part in range(1, len(parts)):
            other = at(counts, part * len(table) * width)
            for j in range(width):
                counts[j] += other[j]
                other[j] = zero
        for j in range(width):
            row[j] = vectors(kept)[j] * row[j] + counts[j] * weight + added[j] * step
            run_sums[j] += row[j]
            if len(carried):
                vectors(carried)[word * width + j] += counts[j]
            counts[j] = zero


@kernel
def _normalize(table: np.ndarray, factors: np.ndarray, floors: np.ndarray, first: int, last: int) -> None:
    """Set table ← max(factors·(table + floors), floors).

    The floors give a topic with no counts something to normalise.
    """
    width = table.shape[1] // LANES
    for word in range(first * _RUN, min(last * _RUN, len(table))):
        row = at(vectors(table), word * width)
        for j in range(width):
            floor = vectors(floors)[j]
            row[j] = maximum((row[j] + floor) * vectors(factors)[j], floor)


@kernel
def _sum_logs(
    table: np.ndarray, smoothing: np.ndarray, padding: np.ndarray, sums: np.ndarray, first: int, last: int
) -> None:
    width = table.shape[1] // LANES
    for word in range(first * _RUN, min(last * _RUN, len(table))):
        row = at(vectors(table), word * width)
        weights = at(vectors(smoothing), word * row_stride(smoothing))
        logs = filled(row[0], 0)
        for j in range(width):
            logs += weights[j] * log(row[j] * len(table) + vectors(padding)[j])
        sums[word // _RUN] += total(logs)


@kernel
def _set_totals(sums: np.ndarray, rows: int, floors: np.ndarray, totals: np.ndarray, factors: np.ndarray) -> None:
    """Add up the runs' column sums, and set the factors that normalise the columns. Padding has a floor of zero."""
    for topic in range(len(totals)):
        mass = 0.0
        for run in range(len(sums)):
            mass += sums[run, topic]
        mass += rows * floors[topic]
        totals[topic] = mass
        factors[topic] = 1 / mass if floors[topic] > 0 else 0


@lru_cache(maxsize=64)
def _row_of(value: float, size: int, width: int, dtype: np.dtype) -> np.ndarray:
    """Return ``(1, padded K)`` numbers: a value for each topic, and zero for padding. The row must not be changed."""
    row = np.zeros((1, width), dtype)
    row[0, :size] = value
    return row


def _as_rows(smoothing: Smoothing, size: int, table: np.ndarray) -> np.ndarray:
    if isinstance(smoothing, Tensor):
        return smoothing.numpy()
    return _row_of(smoothing, size, table.shape[1], table.dtype)


class KernelMStep:
    """``inference.mstep.MStep`` on the CPU kernels."""

    def update(self, topics: Topics, parts: Tensor, update: StochasticUpdate, total: Tensor | None = None) -> None:
        table = topics.table.numpy()
        totals = topics.totals.numpy()
        runs = math.ceil(len(table) / _RUN)
        sums = np.zeros((runs, table.shape[1]), table.dtype)
        carried = table[:0] if total is None else total.numpy()
        step = float(update.step)
        kept = totals * (1 - step)
        smoothing = _as_rows(update.smoothing, topics.size, table)
        blend = partial(_blend, table, parts.numpy(), carried, kept, step * update.scale, smoothing, step, sums)
        in_runs(blend, runs, table.size)

        floors = _as_rows(smallest_probability(topics.table.dtype), topics.size, table)[0]
        factors = np.empty_like(floors)
        _set_totals(sums, len(table), floors, totals, factors)
        in_runs(partial(_normalize, table, factors, floors), runs, table.size)

    def log_prior(self, topics: Topics, smoothing: Smoothing) -> float:
        table = topics.table.numpy()
        padding = 1 - _as_rows(1.0, topics.size, table)[0]
        sums = np.zeros(math.ceil(len(table) / _RUN))
        sum_logs = partial(_sum_logs, table, _as_rows(smoothing, topics.size, table), padding, sums)
        in_runs(sum_logs, len(sums), table.size)
        return float(sums.sum())
