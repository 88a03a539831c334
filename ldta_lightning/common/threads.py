"""How many threads torch, numpy and the kernels use."""

import os
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController

from ldta_lightning.common import machine


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[object]:
    """Use this for small products between calls of a kernel. BLAS would leave its threads spinning after each."""
    return _blas().limit(limits=1)  # type: ignore[no-any-return]


@cache
def prepare_threads() -> None:
    """Fit torch's threads, which the kernels follow, to a container's quota and to forked processes.

    torch counts the host's cores, whatever the quota. And its OpenMP threads do not survive a fork, so that a worker of
    ``multiprocessing`` or ``Dataset.map`` would wait for them forever. Like a ``DataLoader``'s, it gets one thread.
    """
    import torch

    if machine.cpu_quota() is not None and "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(min(torch.get_num_threads(), machine.cores()))
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
