"""The torch path's view of a batch: all its nonzeros in rows of one width, whatever the documents' lengths."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.devices import moved
from ldta_lightning.inference.records import Bags, Method

_WIDTHS = 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256
_COST_OF_A_TILE = 6
"""A tile costs about as much as this many further words."""
# A check of convergence makes the host wait for an accelerator.
_ITERATIONS_PER_CHECK_ON_A_CPU = 4
_ITERATIONS_PER_CHECK_ON_AN_ACCELERATOR = 25


class Tiles(NamedTuple):
    """B consecutive documents, cut into T tiles of W words. A document's last tile is padded with counts of zero."""

    documents: slice
    owners: Tensor  # (T,): each tile's document, among the B
    words: Tensor  # (T, W)
    counts: Tensor  # (T, 1, W)

    def spread(self, of_documents: Tensor) -> Tensor:
        """Map ``(B, 1, n)`` to ``(T, 1, n)``. A vector that all documents share stays as it is."""
        if of_documents.ndim > 1:
            return of_documents.index_select(0, self.owners)
        return of_documents

    def total(self, of_tiles: Tensor) -> Tensor:
        """Map ``(T, 1, n)`` to ``(B, 1, n)``, by the sum for each document."""
        size = self.documents.stop - self.documents.start
        return of_tiles.new_zeros(size, *of_tiles.shape[1:]).index_add_(0, self.owners, of_tiles)


def tiles_of(bags: Bags, max_words: int, like: Tensor) -> Iterator[Tiles]:
    """Yield all the documents in order, with about ``max_words`` at a time. The host lays them out."""
    offsets = bags.offsets.numpy(force=True).astype(np.int64)
    lengths = np.diff(offsets)
    width = min(_WIDTHS, key=lambda width: (-(-lengths // width)).sum() * (width + _COST_OF_A_TILE))
    numbers = -(-lengths // width)
    firsts = numbers.cumsum() - numbers
    starts = np.unique(firsts * width // max(1, max_words), return_index=True)[1].tolist() or [0]
    for start, stop in zip(starts, [*starts[1:], len(lengths)], strict=True):
        owners = np.repeat(np.arange(start, stop), numbers[start:stop])
        ranks = np.arange(len(owners)) + firsts[start : start + 1] - firsts[owners]
        places = (offsets[owners] + ranks * width)[:, None] + np.arange(width)
        is_real = places < offsets[owners + 1, None]
        index, mask = (torch.from_numpy(part).to(bags.words.device) for part in (places * is_real, is_real))
        parts = (
            torch.from_numpy(owners - start),
            bags.words[index].long(),
            (bags.counts[index].to(like.dtype) * mask)[:, None],
        )
        yield Tiles(slice(start, stop), *(moved(part, like.device) for part in parts))


def iterate(step: Callable[[Tensor], Tensor], tokens: Tensor, method: Method) -> Tensor:
    """Repeat a step that updates the active documents and returns their change. Return those that are still active.

    ``tokens``, the mask and the change are ``(B, 1, 1)``. A document that has stopped is never moved again.
    """
    active = tokens > 0
    threshold = method.tol * tokens
    if tokens.is_cpu:
        gap = _ITERATIONS_PER_CHECK_ON_A_CPU
    else:
        gap = _ITERATIONS_PER_CHECK_ON_AN_ACCELERATOR
    for iteration in range(1, method.max_iter + 1):
        active = active & (step(active) >= threshold)
        if method.tol and iteration % gap == 0 and iteration < method.max_iter and not active.any():
            break
    return active


class Outcome(NamedTuple):
    """The E-step of some tiles. What is not always wanted is worked out when it is called for."""

    counts: Tensor  # (B, 1, K): the expected topic counts
    capped: Tensor  # (B, 1, 1)
    log_evidence: Callable[[], Tensor]  # (B, 1, 1)
    expected_counts: Callable[[], Tensor]  # (T, W, K): those of each word
    digammas: Callable[[], Tensor]  # (B, 1, D + S)
