"""The E-step's one interface, its torch back end, and the choice between that and the kernels."""

from typing import Protocol

import torch
from torch import Tensor

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.inference import cavity, vi
from ldta_lightning.inference.padding import blocks
from ldta_lightning.inference.records import Bags, Inferred, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree

_BLOCK_ON_A_CPU = 2**21
_BLOCK_ON_AN_ACCELERATOR = 2**25
"""A block has this many numbers. A CPU wants one in its cache, and an accelerator wants few, large operations."""


class EStep(Protocol):
    """Inference under fixed topics and a prior, whose concentration is ``(D,)``, or ``(M, D)`` for M documents."""

    prior: DirichletTree

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        """Infer each document, and add its expected counts and digammas to ``statistics``."""


class TorchStep:
    """The E-step in tensor operations, on the device of its ``(V, K or more)`` topics."""

    def __init__(self, table: Tensor, prior: DirichletTree) -> None:
        self.topics = table[:, : prior.tree.num_topics]
        self.prior = prior

    def __call__(self, bags: Bags, method: Method, statistics: Statistics | None = None) -> Inferred:
        self.prior.check_serves(bags.num_documents)
        topics, tree = self.topics, self.prior.tree
        infer = vi.infer if method.inference == "vi" else cavity.infer
        counts = topics.new_zeros(bags.num_documents, tree.num_topics)
        log_evidence = topics.new_zeros(bags.num_documents)
        digammas = topics.new_zeros(tree.num_branches + len(tree.children))
        each = topics.new_zeros(bags.num_documents, len(digammas)) if statistics and self.prior.batch_shape else None
        capped = topics.new_zeros(())
        block_size = _BLOCK_ON_A_CPU if topics.is_cpu else _BLOCK_ON_AN_ACCELERATOR

        with without_autocast(topics.device):
            for block in blocks(bags, block_size // tree.num_branches, topics.dtype):
                concentration = self.prior.concentration
                if concentration.ndim == 2:
                    concentration = concentration[block.documents, None]
                outcome = infer(topics[block.words], block.counts, concentration, self.prior.sweeps, method)
                counts[block.documents] = outcome.counts[:, 0]
                log_evidence[block.documents] = outcome.log_evidence.flatten()
                capped += outcome.capped.sum()
                if statistics:
                    expected, block_digammas = outcome.statistics()
                    _add_rows(
                        statistics.counts.tables_for(len(block.documents))[0],
                        block.words.flatten(),
                        expected.flatten(0, 1),
                    )
                    digammas += block_digammas.sum((0, 1))
                    if each is not None:
                        each[block.documents] = block_digammas[:, 0]
        if statistics:
            statistics.digammas += digammas.cpu().numpy()
        return Inferred(counts, log_evidence, int(capped), each)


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
