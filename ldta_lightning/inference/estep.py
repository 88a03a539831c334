"""The E-step's one interface, its torch back end, and the choice between that and the kernels."""

from typing import Protocol

import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batch import Batch
from ldta_lightning.inference import cavity, vi
from ldta_lightning.inference.padding import blocks
from ldta_lightning.inference.records import Inferred, Method
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree

METHODS = ("vi", "ep", "cvb0")
BACKENDS = ("auto", "torch", "numba")


class EStep(Protocol):
    prior: DirichletTree

    def __call__(self, batch: Batch, method: Method, statistics: Statistics | None = None) -> Inferred:
        """Infer each document, and add its expected counts and rises to ``statistics``."""


class TorchStep:
    """The E-step under ``(V, K or more)`` topics and a prior, on their device."""

    def __init__(self, word_topics: Tensor, prior: DirichletTree) -> None:
        self.topics, self.prior = word_topics[:, : prior.tree.num_topics], prior

    def __call__(self, batch: Batch, method: Method, statistics: Statistics | None = None) -> Inferred:
        topics, concentration, sweeps = self.topics, self.prior.concentration, self.prior.sweeps
        infer = vi.infer if method.inference == "vi" else cavity.infer
        counts, evidence = topics.new_zeros(batch.num_documents, topics.shape[1]), topics.new_zeros(batch.num_documents)
        capped, rises = topics.new_zeros(()), topics.new_zeros(len(concentration) + len(sweeps.members) + 1)
        # A CPU wants a block in its cache; an accelerator wants few, large operations.
        cells = (2**21 if topics.is_cpu else 2**25) // len(concentration)
        with torch.autocast(topics.device.type, enabled=False):
            for block in blocks(batch, cells, topics.dtype):
                outcome = infer(topics[block.words], block.counts, concentration, sweeps, method)
                counts[block.documents], evidence[block.documents] = (
                    outcome.counts[:, 0],
                    outcome.log_evidence.flatten(),
                )
                capped += outcome.capped.sum()
                if statistics:
                    expected, block_rises = outcome.statistics()
                    target = statistics.parts(1)[0][:, : topics.shape[1]]
                    target.index_add_(0, block.words.flatten(), expected.flatten(0, 1))
                    rises += block_rises.sum((0, 1))
        if statistics:
            statistics.rises += rises.cpu().numpy()
        return Inferred(counts, evidence, int(capped))


def uses_kernels(backend: str, device: torch.device) -> bool:
    if backend == "numba" and device.type != "cpu":
        raise LDTAError(f"backend='numba' runs on the CPU, but the model is on {device}. Use backend='auto'.")
    return backend != "torch" and device.type == "cpu"


def e_step(word_topics: Tensor, prior: DirichletTree, backend: str) -> EStep:
    """Prepare the E-step for ``(V, padded K)`` topics and a prior."""
    if uses_kernels(backend, word_topics.device):
        from ldta_lightning.inference.kernels.step import KernelStep

        return KernelStep(word_topics, prior)
    return TorchStep(word_topics, prior)
