"""The work over all of φ, fused. Torch would make many passes, and leave its own threads spinning on our cores.

Smoothing comes as rows: one that serves every word, or one for each word.
"""

import math
from functools import partial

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
    """Set table ← kept·table + weight·Σ parts + step·smoothing, carried += Σ parts, parts ← 0, and each run's column
    sums.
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


def _is_real(table: np.ndarray, size: int) -> np.ndarray:
    """Return one for a topic and zero for padding, as ``(padded K,)``."""
    return (np.arange(table.shape[1]) < size).astype(table.dtype)


def _as_rows(smoothing: Smoothing, real: np.ndarray) -> np.ndarray:
    return smoothing.numpy() if isinstance(smoothing, Tensor) else real[None] * real.dtype.type(smoothing)


class KernelMStep:
    """``inference.mstep.MStep`` on the CPU kernels."""

    def update(self, topics: Topics, parts: Tensor, update: StochasticUpdate, total: Tensor | None = None) -> None:
        table, old_totals = topics.table.numpy(), topics.totals.numpy()
        real = _is_real(table, topics.size)
        runs = math.ceil(len(table) / _RUN)
        sums = np.zeros((runs, len(real)), table.dtype)
        carried = table[:0] if total is None else total.numpy()
        step = float(update.step)
        weights = (old_totals * (1 - step), step * update.scale, _as_rows(update.smoothing, real), step)
        in_runs(partial(_blend, table, parts.numpy(), carried, *weights, sums), runs, table.size)

        floors = real * smallest_probability(topics.table.dtype)
        totals = sums.sum(0, dtype=np.float64) + len(table) * floors
        old_totals[:] = totals
        factors = (real / (totals + (1 - real))).astype(table.dtype)
        in_runs(partial(_normalize, table, factors, floors), runs, table.size)

    def log_prior(self, topics: Topics, smoothing: Smoothing) -> float:
        table = topics.table.numpy()
        real = _is_real(table, topics.size)
        sums = np.zeros(math.ceil(len(table) / _RUN))
        in_runs(partial(_sum_logs, table, _as_rows(smoothing, real), 1 - real, sums), len(sums), table.size)
        return float(sums.sum())
