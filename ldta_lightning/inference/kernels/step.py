"""The kernels behind the E-step's interface."""

import ctypes
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.data.batch import Batch
from ldta_lightning.inference.kernels import cavity, vi
from ldta_lightning.inference.kernels.compiling import announcing
from ldta_lightning.inference.kernels.slots import layout
from ldta_lightning.inference.kernels.threads import in_parallel
from ldta_lightning.inference.records import LANES, Inferred, Method, lowest_log_weight
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree

_WORK_FOR_A_THREAD = 100_000
"""Nonzeros × topics that pay for waking a thread."""
_DOCUMENT_COST = 24
"""A document's fixed cost, in nonzeros."""
_loaded: set[tuple[Any, Any]] = set()


def _aligned(size: int, dtype: Any) -> np.ndarray:
    """Uninitialised memory that starts on a cache line."""
    memory = np.empty(size + 16, dtype)
    return memory[-ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64 // memory.itemsize :]


class KernelStep:
    """The E-step under ``(V, padded K)`` topics and a prior, on ``torch.get_num_threads()`` threads.

    Threads take fixed runs of documents and keep statistics of their own, so a result does not depend on timing.
    A kernel takes the batch's CSR arrays; φ; ξ in slots, with the tree's table and sizes; the method; working memory;
    the two outputs; the two statistics, which are empty when none are wanted; and its run of documents.
    """

    def __init__(self, word_topics: Tensor, prior: DirichletTree) -> None:
        self.topics, self.prior = word_topics.numpy(), prior
        self.layout = layout(prior.tree)
        self.lowest = lowest_log_weight(word_topics.dtype)
        concentration = prior.concentration.numpy()
        totals = np.bincount(prior.sweeps.parents.numpy(), concentration)
        self.slots = np.full(self.layout.width, 1e-9, self.topics.dtype)
        self.slots[self.layout.slots] = np.concatenate([concentration, totals])

    def __call__(self, batch: Batch, method: Method, statistics: Statistics | None = None) -> Inferred:
        arrays = batch.offsets.numpy(), batch.words.numpy(), batch.counts.numpy()
        counts, evidence, capped = self.run(*arrays, method, statistics)
        return Inferred(torch.from_numpy(counts), torch.from_numpy(evidence), capped)

    def run(
        self, offsets: np.ndarray, words: np.ndarray, counts: np.ndarray, method: Method, statistics: Statistics | None
    ) -> tuple[np.ndarray, np.ndarray, int]:
        size, dtype, (table, sizes, slots, width) = len(offsets) - 1, self.topics.dtype, self.layout
        module: Any = vi if method.inference == "vi" else cavity
        threads = max(1, min(torch.get_num_threads(), size, len(words) * sizes[0] // _WORK_FOR_A_THREAD))
        cuts = [0, size]
        if threads > 1:
            cost = offsets + _DOCUMENT_COST * np.arange(size + 1)
            cuts[1:1] = np.searchsorted(cost, cost[-1] * np.arange(1, threads) // threads).tolist()
        longest = int((offsets[1:] - offsets[:-1]).max()) if size > 1 else len(words)
        topic_counts, evidence = np.zeros((size, self.topics.shape[1]), dtype), np.zeros(size, dtype)
        expected: Any = statistics.parts(threads).numpy() if statistics else [self.topics[:0]] * threads
        rises = np.zeros((threads, width + 8))
        inputs = (offsets, words, counts.astype(dtype, copy=False), self.topics, self.slots, table, sizes)
        settings = (int(method.max_iter), float(method.tol), self.lowest, method.inference == "ep")

        def work(thread: int, idle: bool = False) -> int:
            memory = _aligned(module.scratch_size(width, longest), dtype), np.empty(longest + LANES, np.int64)
            outputs = topic_counts, evidence, expected[thread], rises[thread]
            return int(
                module.e_step(*inputs, *settings, *memory, *outputs, cuts[thread], 0 if idle else cuts[thread + 1])
            )

        if (module, dtype) not in _loaded:
            with announcing():
                work(0, idle=True)
            _loaded.add((module, dtype))
        capped = sum(in_parallel(work, threads))
        if statistics:
            statistics.rises += rises.sum(0)[slots]
        return topic_counts[:, : sizes[0]], evidence, capped
