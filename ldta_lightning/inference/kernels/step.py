"""The kernels behind the E-step's interface."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.kernels import cavity, vi
from ldta_lightning.inference.kernels.active import counting, memory
from ldta_lightning.inference.kernels.active import kernel as active
from ldta_lightning.inference.kernels.arguments import KernelBatch, KernelMethod, KernelModel, KernelOutputs, Scratch
from ldta_lightning.inference.kernels.slots import in_slots, layout
from ldta_lightning.inference.kernels.threads import available, in_parallel
from ldta_lightning.inference.records import LANES, Bags, Inferred, Method, lowest_log_weight
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.inference.tables import aligned_zeros
from ldta_lightning.prior.distribution import DirichletTree

_WORK_FOR_A_THREAD = 100_000
"""Waking a thread pays for this many nonzeros × topics, with the fixed cost of their documents."""
_DOCUMENT_COST = 24  # A document's fixed cost, in nonzeros
_RUNS_A_THREAD = 24
_MOST_TOPICS_WITHOUT_LISTS = 64
"""In a longer row of the table, a word's active topics lie in many cache lines. Its list touches only a few."""
_CELLS_FOR_A_NONZERO = 64
"""Listing a nonzero's counts takes about as long as the M-step takes to add up this many cells of a table."""
_PICKED_AT_ONCE = 4096
_LARGEST_KEPT = 2**22
"""A thread keeps its working memory between calls, unless a document has made it larger than this many numbers."""

_KERNELS = {
    "vi": (vi.e_step, vi.scratch_sizes),
    "cvb0": (cavity.e_step, cavity.scratch_sizes),
    "ep": (cavity.e_step, cavity.scratch_sizes),
    "active": (active.e_step, memory.scratch_sizes),
}


class _ThreadMemory(threading.local):
    def __init__(self) -> None:
        self.memory: dict[np.dtype, np.ndarray] = {}

    def aligned(self, size: int, dtype: np.dtype) -> np.ndarray:
        """Return memory that starts on a cache line, and may hold anything."""
        if len(self.memory.get(dtype, ())) >= size:
            return self.memory[dtype]
        aligned = aligned_zeros(size, dtype)
        if size <= _LARGEST_KEPT:
            self.memory[dtype] = aligned
        return aligned


_thread_memory = _ThreadMemory()


def _cuts(offsets: np.ndarray, runs: int, head_start: int = 0) -> np.ndarray:
    """Return where each run of documents begins, and where the last one ends.

    The runs cost about the same, but that the first is longer by ``head_start`` nonzeros.
    """
    size = len(offsets) - 1
    if runs <= 1:
        return np.array([0, size])
    cost = offsets + _DOCUMENT_COST * np.arange(size + 1)
    ends = head_start + (cost[-1] - head_start) * np.arange(1, runs + 1) // runs
    return np.searchsorted(cost, [0, *ends])


def _is_quicker_by_lists(table: np.ndarray, nonzeros: int, threads: int) -> bool:
    """Return whether the sparse E-step should list its counts, and not add them to a table of each thread's own."""
    has_long_rows = table.shape[1] > _MOST_TOPICS_WITHOUT_LISTS
    further_cells = (threads - 1) * table.size
    return has_long_rows or further_cells > _CELLS_FOR_A_NONZERO * nonzeros


class _Job(NamedTuple):
    """What the threads of one call share."""

    documents: KernelBatch
    rules: KernelMethod
    results: KernelOutputs
    threads: int
    scratch_sizes: tuple[int, int]


class KernelStep:
    """The E-step under ``(V, padded K)`` topics and a prior, on ``torch.get_num_threads()`` threads.

    A result never depends on the threads' timing. The kernels trust their indices.
    """

    def __init__(self, table: Tensor, prior: DirichletTree) -> None:
        self.table = table
        self.prior = prior
        self._layout = layout(prior.tree)
        self._lowest_log_weight = lowest_log_weight(table.dtype)
        topics = table.numpy()
        slots = in_slots(prior.concentration.numpy(), self._layout, topics.dtype)
        self._model = KernelModel(topics, slots, self._layout.table, self._layout.sizes)

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        size = bags.num_documents
        self.prior.check_serves(size)
        topics = self._model.topics
        width = self._layout.width
        num_topics = self.prior.tree.num_topics
        dtype = topics.dtype
        offsets = bags.offsets.numpy()
        documents = KernelBatch(offsets, bags.words.numpy(), bags.counts.numpy().astype(dtype, copy=False))
        rules = KernelMethod(
            max_iter=int(method.max_iter),
            tol=float(method.tol),
            min_initial_count=float(method.min_initial_count),
            sharpness=float(method.sharpness),
            lowest_log_weight=self._lowest_log_weight,
            projects=method.inference == "ep",
            leaves_one_out=method.leaves_one_out,
            wants_scores=method.wants_scores,
        )
        work = (len(documents.words) + _DOCUMENT_COST * size) * num_topics
        threads = max(1, min(size, work // _WORK_FOR_A_THREAD))
        if threads > 1:
            threads = min(threads, available())
        if size > 1:
            longest = int((offsets[1:] - offsets[:-1]).max())
        else:
            longest = len(documents.words)
        is_active = method.is_sparse and statistics is not None
        uses_lists = is_active and _is_quicker_by_lists(topics, len(documents.words), threads)
        runs = threads * _RUNS_A_THREAD if uses_lists else threads
        has_own_priors = statistics is not None and bool(self.prior.batch_shape)
        results = KernelOutputs(
            topic_counts=np.zeros((size * (method.wants_counts or statistics is None), topics.shape[1]), dtype),
            log_evidence=np.zeros(size, dtype),
            expected_counts=topics[:0],
            # A spare vector keeps the runs' rows off each other's cache lines.
            digammas=np.zeros((runs, width + LANES)),
            document_digammas=np.zeros((size * has_own_priors, width), dtype),
        )
        e_step, scratch_sizes = _KERNELS["active" if is_active else method.inference]
        job = _Job(documents, rules, results, threads, scratch_sizes(width, longest))
        if statistics is not None and uses_lists:
            capped = self._with_lists(job, statistics)
        else:
            capped = self._with_own_tables(job, statistics, e_step)
        if statistics and method.wants_scores:
            statistics.digammas += results.digammas.sum(0)[self._layout.slots]
        counts = torch.from_numpy(results.topic_counts[:, :num_topics])
        document_digammas = None
        if has_own_priors:
            document_digammas = torch.from_numpy(results.document_digammas.take(self._layout.slots, 1))
        return Inferred(counts, torch.from_numpy(results.log_evidence), capped, document_digammas)

    def _scratch(self, job: _Job) -> Scratch:
        numbers, integers = job.scratch_sizes
        return Scratch(_thread_memory.aligned(numbers, self._model.topics.dtype), np.empty(integers, np.int64))

    def _with_own_tables(self, job: _Job, statistics: Statistics | None, e_step: Callable[..., int]) -> int:
        """Each thread has a fixed run of documents, and a table of expected counts."""
        documents = job.documents
        results = job.results
        # This thread begins at once, while the others are being woken.
        head_start = _WORK_FOR_A_THREAD // self.prior.tree.num_topics
        cuts = _cuts(documents.offsets, job.threads, head_start).tolist()
        if statistics is None:
            tables = [results.expected_counts] * job.threads
        else:
            tables = list(statistics.counts.tables_for(len(documents.offsets) - 1, job.threads).numpy())

        def work(thread: int) -> int:
            own = results._replace(expected_counts=tables[thread], digammas=results.digammas[thread : thread + 1])
            first, last = cuts[thread : thread + 2]
            return int(e_step(documents, self._model, job.rules, self._scratch(job), own, first, last))

        return sum(in_parallel(work, job.threads))

    def _with_lists(self, job: _Job, statistics: Statistics) -> int:
        """The threads take runs of documents as they come free. Then each adds some of the words to the one table."""
        documents = job.documents
        threads = job.threads
        nonzeros = len(documents.words)
        room = statistics.counts.workspace((active.MAX_ENTRIES_PER_NONZERO + 4) * nonzeros)
        lists = counting.Lists(room[4 * nonzeros :], room[: 4 * nonzeros].view(np.int64))
        queue = active.Queue(_cuts(documents.offsets, len(job.results.digammas)), np.zeros(1, np.int64))

        def work(thread: int) -> int:
            scratch = self._scratch(job)
            return int(active.infer_runs(documents, self._model, job.rules, scratch, job.results, lists, queue))

        capped = sum(in_parallel(work, threads))
        table = statistics.counts.tables_for(len(documents.offsets) - 1).numpy()[0]
        picked = np.empty((threads, _PICKED_AT_ONCE), np.int64)
        in_parallel(lambda owner: counting.add_up(documents, lists, table, owner, threads, picked[owner]), threads)
        return capped
