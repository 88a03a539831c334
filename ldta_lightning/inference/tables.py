"""Memory for tables of the topics' size."""

import numpy as np
import torch
from torch import Tensor

CACHE_LINE = 64
_LARGE_TABLE_SIZE = 2**20


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """Return zeros that start on a cache line."""
    whole = np.zeros(size + CACHE_LINE // dtype.itemsize, dtype)
    return whole[-whole.ctypes.data % CACHE_LINE // dtype.itemsize :][:size]


def zeros_like(table: Tensor) -> Tensor:
    """On a CPU a large one is numpy's, which asks for huge pages. Its rows are read at random, a small page each."""
    if not table.is_cpu or table.numel() < _LARGE_TABLE_SIZE:
        return torch.zeros_like(table)
    return torch.from_numpy(aligned_zeros(table.numel(), table.numpy().dtype).reshape(table.shape))
