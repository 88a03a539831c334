"""The kernels behind the E-step's interface."""

import ctypes
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.kernels import cavity, vi
from ldta_lightning.inference.kernels.arguments import Documents, Model, Results, Rules, Scratch
from ldta_lightning.inference.kernels.compiling import announcing
from ldta_lightning.inference.kernels.slots import in_slots, layout
from ldta_lightning.inference.kernels.threads import in_parallel
from ldta_lightning.inference.records import LANES, Bags, Inferred, Method, lowest_log_weight
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree

_WORK_FOR_A_THREAD = 100_000
"""Nonzeros × topics that pay for waking a thread."""
_DOCUMENT_COST = 24
"""A document's fixed cost, in nonzeros."""
_CACHE_LINE = 64
_loaded: set[tuple[ModuleType, np.dtype]] = set()


def _aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Uninitialised memory that starts on a cache line."""
    memory = np.empty(size + _CACHE_LINE // dtype.itemsize, dtype)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return memory[-address % _CACHE_LINE // dtype.itemsize :]


def _cuts(offsets: np.ndarray, num_topics: int) -> list[int]:
    """Where each thread's run of documents begins, and where the last one ends. The runs cost about the same."""
    size = len(offsets) - 1
    threads = min(torch.get_num_threads(), size, int(offsets[-1]) * num_topics // _WORK_FOR_A_THREAD)
    if threads <= 1:
        return [0, size]
    cost = offsets + _DOCUMENT_COST * np.arange(size + 1)
    return [0, *np.searchsorted(cost, cost[-1] * np.arange(1, threads) // threads).tolist(), size]


class KernelStep:
    """The E-step under ``(V, padded K)`` topics and a prior, on ``torch.get_num_threads()`` threads.

    Threads take fixed runs of documents and keep statistics of their own, so a result does not depend on timing.
    The kernels trust their indices.
    """

    def __init__(self, table: Tensor, prior: DirichletTree) -> None:
        self.prior = prior
        self._layout = layout(prior.tree)
        self._lowest_log_weight = lowest_log_weight(table.dtype)
        topics = table.numpy()
        slots = in_slots(prior.concentration.numpy(), self._layout, topics.dtype)
        self._model = Model(topics, slots, self._layout.table, self._layout.sizes)

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        size = bags.num_documents
        self.prior.check_serves(size)
        topics, width, num_topics = self._model.topics, self._layout.width, self.prior.tree.num_topics
        dtype = topics.dtype
        module = vi if method.inference == "vi" else cavity
        offsets = bags.offsets.numpy()
        documents = Documents(offsets, bags.words.numpy(), bags.counts.numpy().astype(dtype, copy=False))
        rules = Rules(
            max_iter=int(method.max_iter),
            tol=float(method.tol),
            least_start=float(method.least_start),
            lowest_log_weight=self._lowest_log_weight,
            projects=method.inference == "ep",
        )
        cuts = _cuts(offsets, num_topics)
        threads = len(cuts) - 1
        longest = int((offsets[1:] - offsets[:-1]).max()) if size > 1 else len(documents.words)

        topic_counts = np.zeros((size, topics.shape[1]), dtype)
        log_evidence = np.zeros(size, dtype)
        expected_counts = statistics.parts(threads).numpy() if statistics else None
        # A spare vector keeps the threads' rows off each other's cache lines.
        digammas = np.zeros((threads, width + LANES))
        wants_each = statistics is not None and bool(self.prior.batch_shape)
        own_digammas = np.zeros((size * wants_each, width), dtype)

        def work(thread: int, idle: bool = False) -> int:
            scratch = Scratch(_aligned(module.scratch_size(width, longest), dtype), np.empty(longest + LANES, np.int64))
            own_counts = topics[:0] if expected_counts is None else expected_counts[thread]
            results = Results(topic_counts, log_evidence, own_counts, digammas[thread], own_digammas)
            last = 0 if idle else cuts[thread + 1]
            return int(module.e_step(documents, self._model, rules, scratch, results, cuts[thread], last))

        if (module, dtype) not in _loaded:
            with announcing():
                work(0, idle=True)
            _loaded.add((module, dtype))
        capped = sum(in_parallel(work, threads))
        if statistics:
            statistics.digammas += digammas.sum(0)[self._layout.slots]
        each = torch.from_numpy(own_digammas.take(self._layout.slots, 1)) if wants_each else None
        return Inferred(torch.from_numpy(topic_counts[:, :num_topics]), torch.from_numpy(log_evidence), capped, each)
