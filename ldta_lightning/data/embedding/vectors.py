"""Arithmetic on vectors of unit length."""

import numpy as np
import torch

_VECTORS_AT_ONCE = 2048


def unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30))


def nearest(points: np.ndarray, others: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's highest inner products with some others, and their places, both as ``(n, count)``."""
    theirs = torch.from_numpy(others).T
    with torch.autocast("cpu", enabled=False):
        best = [(part @ theirs).topk(count) for part in torch.from_numpy(points).split(_VECTORS_AT_ONCE)]
    return torch.cat([part.values for part in best]).numpy(), torch.cat([part.indices for part in best]).numpy()
