"""The E-step's one interface, its torch back end, and the choice between that and the kernels."""

import sys
from itertools import count
from typing import Protocol

import torch
from torch import Tensor

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.inference import cavity, vi
from ldta_lightning.inference.records import Bags, Inferred, Method
from ldta_lightning.inference.statistics import ExpectedCounts, Statistics
from ldta_lightning.inference.tiles import tiles_of
from ldta_lightning.prior.distribution import DirichletTree

_BLOCK_ON_A_CPU = 2**20
_BLOCK_ON_AN_ACCELERATOR = 2**25
"""A block has this many numbers. A CPU wants one in its cache, and an accelerator wants few, large operations."""
WORK_FOR_A_DEVICE = 2**23
"""Under ``backend="auto"``, an E-step goes to a GPU if it has this many nonzeros × topics for each CPU thread.

This is an estimate that no GPU has checked. It is about 40 ms of a thread's work, a few times what it takes to launch
the step's thousand operations.
"""
_KERNELS = "ldta_lightning.inference.kernels.step"
_WORK_OF_A_SMALL_STEP = 2**16
_SMALL_STEPS_IN_TORCH = 20
_small_steps = count()


class EStep(Protocol):
    """Inference under fixed topics and a prior, whose concentration is ``(D,)``, or ``(M, D)`` for M documents."""

    table: Tensor
    prior: DirichletTree

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        """Infer each document, and add its expected counts and digammas to ``statistics``."""


class TorchStep:
    """The E-step in tensor operations, on the device of its ``(V, K or more)`` topics."""

    def __init__(self, table: Tensor, prior: DirichletTree) -> None:
        self.table, self.prior = table, prior

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        """With ``statistics`` the results are on the CPU, where a fit uses them. They come in one transfer, or none."""
        self.prior.check_serves(bags.num_documents)
        tree, concentration = self.prior.tree, self.prior.concentration
        topics, infer = self.table[:, : tree.num_topics], vi.infer if method.inference == "vi" else cavity.infer
        block_size = _BLOCK_ON_A_CPU if topics.is_cpu else _BLOCK_ON_AN_ACCELERATOR
        widths = [
            tree.num_topics * (method.wants_counts or not statistics),
            *[int(method.wants_scores)] * 2,
            (tree.num_branches + len(tree.children)) * bool(statistics and method.wants_scores),
        ]
        parts = []
        with without_autocast(topics.device):
            for tiles in tiles_of(bags, block_size // tree.num_topics, topics):
                own = concentration[tiles.documents, None] if concentration.ndim == 2 else concentration
                outcome = infer(topics[tiles.words], tiles, own, self.prior.sweeps, method)
                results = [outcome.counts] * bool(widths[0])
                results += [outcome.log_evidence(), outcome.capped.to(topics.dtype)] if widths[1] else []
                results += [outcome.digammas()] if widths[3] else []
                parts += [torch.cat(results, -1)] if results else []
                if statistics:
                    table = statistics.counts.tables_for(len(outcome.counts))[0]
                    _add_rows(table, tiles.words.flatten(), outcome.expected_counts().flatten(0, 1))
        found = (
            torch.cat(parts)[:, 0] if parts else torch.zeros(bags.num_documents, 0, dtype=topics.dtype, device="cpu")
        )
        counts, log_evidence, capped, digammas = (found.cpu() if statistics else found).split(widths, 1)
        if statistics and widths[3]:
            statistics.digammas += digammas.numpy().sum(0, dtype=float)
        each = digammas if widths[3] and self.prior.batch_shape else None
        return Inferred(counts, log_evidence.sum(1), int(capped.sum()), each)


def is_quicker_without_the_kernels(nonzeros: int, num_topics: int, method: Method) -> bool:
    """Loading the kernels takes as long as some dozens of small E-steps in torch, so a process begins with those."""
    if _KERNELS in sys.modules or method.inference == "ep" or nonzeros * num_topics > _WORK_OF_A_SMALL_STEP:
        return False
    return next(_small_steps) < _SMALL_STEPS_IN_TORCH


def pays_for_a_device(bags: Bags, method: Method, num_topics: int) -> bool:
    """The sparse E-step does a small part of the work that a device would, so it never does."""
    return not method.is_sparse and len(bags.words) * num_topics >= WORK_FOR_A_DEVICE * torch.get_num_threads()


def on_device(device: torch.device, step: EStep, bags: Bags, method: Method, statistics: Statistics | None) -> Inferred:
    """Make one E-step on a device, for topics, statistics and results that are on the CPU."""
    prior = DirichletTree(step.prior.tree, step.prior.concentration.to(device), validate_args=False)
    table = step.table.to(device)
    own = statistics and Statistics(ExpectedCounts(table), statistics.digammas)
    inferred = TorchStep(table, prior)(bags, method, own)
    if statistics and own:
        statistics.counts.tables_for(bags.num_documents)[0].add_(own.counts.total().cpu())
    return inferred._replace(counts=inferred.counts.cpu(), log_evidence=inferred.log_evidence.cpu())


def _add_rows(table: Tensor, words: Tensor, rows: Tensor) -> None:
    """The rows are padded to the table's width, since MPS writes in place only to contiguous tensors."""
    if table.is_cpu:
        table[:, : rows.shape[1]].index_add_(0, words, rows)
    else:
        table.index_add_(0, words, torch.nn.functional.pad(rows, (0, table.shape[1] - rows.shape[1])))


def uses_kernels(backend: str, device: torch.device) -> bool:
    if backend == "numba" and device.type != "cpu":
        raise LDTAError(f"backend='numba' runs on the CPU, but the model is on {device}. Use backend='auto'.")
    return backend != "torch" and device.type == "cpu"


def e_step(table: Tensor, prior: DirichletTree, backend: str) -> EStep:
    """Prepare the E-step for ``(V, padded K)`` topics and a prior."""
    if uses_kernels(backend, table.device):
        from ldta_lightning.inference.kernels.step import KernelStep

        return KernelStep(table, prior)
    return TorchStep(table, prior)
