"""The M-step for the topics: its one interface, and its torch back end."""

from typing import Protocol

import torch
from torch import Tensor

from ldta_lightning.inference.estep import uses_kernels
from ldta_lightning.inference.records import Smoothing, StochasticUpdate, Topics, smallest_probability


class MStep(Protocol):
    def update(self, topics: Topics, parts: Tensor, update: StochasticUpdate, total: Tensor | None = None) -> None:
        """Set φ ∝ (1 − step)·totals·φ + step·(scale·counts + smoothing), in place.

        The counts are the sum of the ``(parts, V, padded K)`` tables, which are left zero. They are also added to
        ``total``, if there is one.
        """

    def log_prior(self, topics: Topics, smoothing: Smoothing) -> float:
        """Return Σ smoothing·log(V·φ), the objective's term for the smoothing. It is zero for uniform topics."""


def _is_real(topics: Topics) -> Tensor:
    """Return one for a topic and zero for padding, as ``(padded K,)``."""
    return (torch.arange(len(topics.totals), device="cpu") < topics.size).to(topics.table.dtype).to(topics.table.device)


class TorchMStep:
    """It masks the padding and does not slice it off, since MPS writes in place only to contiguous tensors."""

    def update(self, topics: Topics, parts: Tensor, update: StochasticUpdate, total: Tensor | None = None) -> None:
        real = _is_real(topics)
        floor = real * smallest_probability(parts.dtype)
        counts = parts[0] if len(parts) == 1 else parts.sum(0)
        if total is not None:
            total += counts
        counts *= update.step * update.scale
        counts.addcmul_(topics.table, topics.totals, value=1 - update.step)
        counts.add_(real * update.smoothing, alpha=update.step)
        counts += floor  # A topic with no counts at all still needs something to normalise.
        topics.totals.copy_(counts.sum(0))
        counts /= topics.totals + (1 - real)
        torch.maximum(counts, floor, out=topics.table)
        parts.zero_()

    def log_prior(self, topics: Topics, smoothing: Smoothing) -> float:
        logs = (topics.table * len(topics.table) + (1 - _is_real(topics))).log_()
        return float(logs.mul_(smoothing).sum(0).cpu().double().sum())


def m_step(engine: str, device: torch.device) -> MStep:
    if uses_kernels(engine, device):
        from ldta_lightning.inference.kernels.mstep import KernelMStep

        return KernelMStep()
    return TorchMStep()
