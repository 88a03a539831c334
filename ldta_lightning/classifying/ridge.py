"""Kernel ridge regression on zeros and ones, with the leave-one-out scores that its eigendecomposition gives for free.

With H the hat matrix and f the fitted values, the score of an example that was left out is (f - h·y) / (1 - h), where h
is its entry on the diagonal of H.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import torch

_PENALTIES = (0.01, 0.03, 0.1, 0.2, 0.4, 1.0, 3.0)
_SMALLEST_EIGENVALUE = 1e-5


class Solution(NamedTuple):
    """The score of a class is ``means + kernel @ weights``, where the kernel is with the N stored examples.

    Attributes:
        weights: ``(N, C)``.
        means: ``(C,)``.
        left_out: ``(M, C)``: each example's scores, had it been left out.
    """

    weights: np.ndarray
    means: np.ndarray
    left_out: np.ndarray


def _eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = torch.linalg.eigh(torch.from_numpy(matrix).to("cpu", torch.float64))
    return values.numpy().clip(0), vectors.numpy()


def _left_out(fitted: np.ndarray, leverages: np.ndarray, centred: np.ndarray) -> np.ndarray:
    leverages = leverages.clip(0, 1 - 1e-6)[:, None]
    return np.asarray((fitted - leverages * centred) / (1 - leverages))


def solve_exactly(kernel: np.ndarray, targets: np.ndarray) -> Solution:
    """``kernel`` is ``(M, M)``, and ``targets`` are ``(M, C)``. The penalty is that of the least left-out error."""
    means = targets.mean(0)
    centred = targets - means
    values, vectors = _eigen(kernel)
    projected = vectors.T @ centred
    squares = np.square(vectors)

    def left_out(penalty: float) -> np.ndarray:
        shrinkage = values / (values + penalty)
        return _left_out(vectors @ (shrinkage[:, None] * projected), squares @ shrinkage, centred)

    penalty = min(_PENALTIES, key=lambda candidate: np.square(left_out(candidate) - centred).sum())
    return Solution(vectors @ (projected / (values + penalty)[:, None]), means, means + left_out(penalty))


def solve_on_landmarks(
    among_landmarks: np.ndarray, kernels: Callable[[], Iterable[np.ndarray]], targets: np.ndarray
) -> Solution:
    """Nyström's approximation, whose time and memory grow linearly with the M examples.

    ``kernels`` gives their ``(M, N)`` kernel with N of them, a block of rows at a time. It is called twice.
    """
    means = targets.mean(0)
    centred = (targets - means).astype(np.float32)
    values, vectors = _eigen(among_landmarks)
    is_used = values > _SMALLEST_EIGENVALUE * values[-1] / len(values)
    whitener = (vectors[:, is_used] / np.sqrt(values[is_used])).astype(np.float32)

    gram = np.zeros((is_used.sum(), is_used.sum()))
    products = np.zeros((is_used.sum(), targets.shape[1]))
    start = 0
    for block in kernels():
        features = block @ whitener
        gram += features.T @ features
        products += features.T @ centred[start : start + len(block)]
        start += len(block)

    values, rotation = _eigen(gram)
    projected = rotation.T @ products

    # Generalised cross-validation chooses the penalty from the sums alone.
    def error(penalty: float) -> float:
        inverse = 1 / (values + penalty)
        explained = np.square(projected).sum(1) @ (inverse * (2 - values * inverse))
        return float((np.square(centred).sum() - explained) / (1 - values @ inverse / len(targets)) ** 2)

    inverse = 1 / (values + min(_PENALTIES, key=error))
    to_features = whitener @ rotation.astype(np.float32)
    weights = to_features @ (inverse[:, None] * projected)
    leverages = []
    fitted = []
    for block in kernels():
        leverages.append(np.square(block @ to_features) @ inverse)
        fitted.append(block @ weights)
    return Solution(weights, means, means + _left_out(np.vstack(fitted), np.concatenate(leverages), centred))
