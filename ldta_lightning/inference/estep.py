"""The E-step's one interface, its torch back end, and the choice between that, the CPU's kernels and the fused one."""

import os
import sys
from importlib.util import find_spec
from itertools import count
from typing import Protocol

import torch
from torch import Tensor

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.inference import cavity, vi
from ldta_lightning.inference.fused.layout import WIDTHS
from ldta_lightning.inference.records import Bags, Inferred, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.inference.tiles import tiles_of
from ldta_lightning.prior.distribution import DirichletTree

# In numbers. A CPU wants a block that stays in its cache, and an accelerator wants few, large operations.
_BLOCK_ON_A_CPU = 2**20
_BLOCK_ON_AN_ACCELERATOR = 2**25
ON_THE_DEVICE = "device"
"""The engine of ``backend="auto"`` on a GPU: the fused kernel where it is trusted, and else torch."""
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
        self.table = table
        self.prior = prior

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        """With ``statistics`` the results are on the CPU, where a fit uses them. They come in one transfer, or none."""
        self.prior.check_serves(bags.num_documents)
        tree = self.prior.tree
        concentration = self.prior.concentration
        topics = self.table[:, : tree.num_topics]
        if method.inference == "vi":
            infer = vi.infer
        else:
            infer = cavity.infer
        if topics.is_cpu:
            block_size = _BLOCK_ON_A_CPU
        else:
            block_size = _BLOCK_ON_AN_ACCELERATOR
        wants_counts = method.wants_counts or statistics is None
        wants_digammas = method.wants_scores and statistics is not None

        # Each document's results are joined in one row, so that they leave the device in one transfer.
        blocks = []
        with without_autocast(topics.device):
            for tiles in tiles_of(bags, block_size // tree.num_topics, topics):
                prior = concentration
                if concentration.ndim == 2:
                    prior = concentration[tiles.documents, None]
                outcome = infer(topics[tiles.words], tiles, prior, self.prior.sweeps, method)
                columns = []
                if wants_counts:
                    columns.append(outcome.counts)
                if method.wants_scores:
                    columns += [outcome.log_evidence(), outcome.capped.to(topics.dtype)]
                if wants_digammas:
                    columns.append(outcome.digammas())
                if columns:
                    blocks.append(torch.cat(columns, -1))
                if statistics:
                    table = statistics.counts.tables_for(len(outcome.counts))[0]
                    _add_rows(table, tiles.words.flatten(), outcome.expected_counts().flatten(0, 1))

        if blocks:
            rows = torch.cat(blocks)[:, 0]
        else:
            rows = torch.zeros(bags.num_documents, 0, dtype=topics.dtype, device="cpu")
        if statistics:
            rows = rows.cpu()
        num_scores = int(method.wants_scores)
        num_digammas = (tree.num_branches + len(tree.children)) * wants_digammas
        widths = [tree.num_topics * wants_counts, num_scores, num_scores, num_digammas]
        counts, log_evidence, capped, digammas = rows.split(widths, 1)

        inferred = Inferred(counts, log_evidence.sum(1), int(capped.sum()))
        if statistics and wants_digammas:
            statistics.digammas += digammas.numpy().sum(0, dtype=float)
            if self.prior.batch_shape:
                return inferred._replace(digammas=digammas)
        return inferred


def is_quicker_without_the_kernels(nonzeros: int, num_topics: int, method: Method) -> bool:
    """Loading the kernels takes as long as some dozens of small E-steps in torch, so a process begins with those."""
    if _KERNELS in sys.modules or method.inference == "ep" or nonzeros * num_topics > _WORK_OF_A_SMALL_STEP:
        return False
    return next(_small_steps) < _SMALL_STEPS_IN_TORCH


class _FusedWherePossible:
    """The fused kernel, or the torch path for what that does not do."""

    def __init__(self, table: Tensor, prior: DirichletTree, engine: str) -> None:
        self.table = table
        self.prior = prior
        self._engine = engine
        self._fused: EStep | None = None

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        needs_gradients = self.table.requires_grad or self.prior.concentration.requires_grad
        if needs_gradients or not is_fused(self._engine, self.table, self.prior.tree.num_topics, method.inference):
            return TorchStep(self.table, self.prior)(bags, method, statistics)
        if self._fused is None:
            require("triton", "triton")
            from ldta_lightning.inference.fused.step import FusedStep

            self._fused = FusedStep(self.table, self.prior)
        return self._fused(bags, method, statistics)


def can_run_triton(device: torch.device) -> bool:
    return device.type == "cuda" or os.environ.get("TRITON_INTERPRET") == "1"


def is_fused(engine: str, table: Tensor, num_topics: int, inference: str) -> bool:
    """Return whether the fused kernel makes an E-step. Unless the user has asked for it, it must first earn trust."""
    if inference == "ep" or table.dtype != torch.float32 or num_topics > WIDTHS[-1]:
        return False
    if engine == "triton":
        return True
    if not can_run_triton(table.device) or find_spec("triton") is None:
        return False
    from ldta_lightning.inference.fused.trust import is_trusted

    return is_trusted(table.device, inference, num_topics)


def _add_rows(table: Tensor, words: Tensor, rows: Tensor) -> None:
    """The rows are padded to the table's width, since MPS writes in place only to contiguous tensors."""
    if table.is_cpu:
        table[:, : rows.shape[1]].index_add_(0, words, rows)
    else:
        table.index_add_(0, words, torch.nn.functional.pad(rows, (0, table.shape[1] - rows.shape[1])))


def uses_kernels(engine: str, device: torch.device) -> bool:
    if engine == "numba" and device.type != "cpu":
        raise LDTAError(f"backend='numba' runs on the CPU, but the model is on {device}. Use backend='auto'.")
    return engine in ("auto", "numba") and device.type == "cpu"


def e_step(table: Tensor, prior: DirichletTree, engine: str) -> EStep:
    """Prepare the E-step for ``(V, padded K)`` topics and a prior. ``engine`` is a backend, or ``ON_THE_DEVICE``."""
    if uses_kernels(engine, table.device):
        from ldta_lightning.inference.kernels.step import KernelStep

        return KernelStep(table, prior)
    if engine in ("triton", ON_THE_DEVICE):
        return _FusedWherePossible(table, prior, engine)
    return TorchStep(table, prior)
