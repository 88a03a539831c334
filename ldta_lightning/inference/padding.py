"""The torch path's view of a batch: dense blocks of documents of similar length."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.records import Bags, Method

CHECK_EVERY = 8
"""Convergence is checked after this many iterations. Each check makes the host wait for the device."""


class Block(NamedTuple):
    """B documents padded to L words. A padding word has no count."""

    documents: Tensor
    """These are the ``(B,)`` places in the batch."""
    words: Tensor
    """The shape is ``(B, L)``."""
    counts: Tensor
    """The shape is ``(B, L)``."""


def blocks(bags: Bags, max_cells: int, dtype: torch.dtype) -> Iterator[Block]:
    """Yield the non-empty documents, longest first, with B·L at most ``max_cells`` and under half of it padding."""
    device = bags.words.device
    lengths = np.diff(bags.offsets.cpu().numpy())
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    negated_lengths = -lengths[order]
    places = torch.from_numpy(order).to(device)
    start = 0
    while start < len(order):
        longest = int(lengths[order[start]])
        first_too_short = int(np.searchsorted(negated_lengths, -longest / 2))
        stop = min(first_too_short, start + max(1, max_cells // longest))
        documents = places[start:stop]
        index = bags.offsets[documents, None] + torch.arange(longest, device=device)
        is_real = index < bags.offsets[documents + 1, None]
        index = index * is_real
        yield Block(documents, bags.words[index].long(), bags.counts[index].to(dtype) * is_real)
        start = stop


def iterate(step: Callable[[Tensor], Tensor], tokens: Tensor, method: Method) -> Tensor:
    """Repeat a step that updates the active documents and gives their change. Gives those still active.

    ``tokens``, the mask and the change are ``(B, 1, 1)``. A document that has stopped is never moved again.
    """
    active = tokens > 0
    threshold = method.tol * tokens
    for iteration in range(1, method.max_iter + 1):
        active = active & (step(active) >= threshold)
        if method.tol and iteration % CHECK_EVERY == 0 and not active.any():
            break
    return active


class Outcome(NamedTuple):
    """A block's E-step."""

    counts: Tensor
    """These are the ``(B, 1, K)`` expected topic counts."""
    log_evidence: Tensor
    """The shape is ``(B, 1, 1)``."""
    capped: Tensor
    """The shape is ``(B, 1, 1)``."""
    statistics: Callable[[], tuple[Tensor, Tensor]]
    """This returns the ``(B, L, K)`` expected counts of each word, and the ``(B, 1, D + S)`` digammas."""
