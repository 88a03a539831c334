"""Compiling on a spare core while a command imports and reads. numba compiles one kernel at a time in a process.

The command and its helper share only the cache, so a helper that fails or is late costs nothing. Until it is run as the
helper, this module imports nothing heavy.
"""

import atexit
import gc
import os
import subprocess
import sys
from contextlib import suppress

from ldta_lightning.common import machine
from ldta_lightning.inference.kernels import folder_of_sources


def start() -> None:
    """Start the helper, if nothing has been compiled yet. It does not outlive this process."""
    if machine.cores() < 2 or os.environ.get("LOCAL_RANK", "0") != "0" or os.path.exists(folder_of_sources()):
        return
    with suppress(OSError):
        nowhere = subprocess.DEVNULL
        helper = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=nowhere, stdout=nowhere, stderr=nowhere)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def _compile() -> None:
    """These come last in a default fit. The command compiles those that it needs first."""
    import torch

    from ldta_lightning.inference.kernels.mstep import KernelMStep
    from ldta_lightning.inference.kernels.step import KernelStep
    from ldta_lightning.inference.records import LANES, Bags, Method, StochasticUpdate, Topics
    from ldta_lightning.prior.distribution import DirichletTree

    topics = Topics(torch.eye(1, LANES), torch.ones(LANES), 1)
    KernelMStep().update(topics, torch.ones(1, 1, LANES), StochasticUpdate(1.0, 1.0, 1.0))
    KernelMStep().log_prior(topics, 1.0)
    bags = Bags(torch.tensor([0, 1]), torch.zeros(1, dtype=torch.int32), torch.ones(1))
    KernelStep(topics.table, DirichletTree([0], [1.0]))(bags, Method("cvb0", 1, 0))


if __name__ == "__main__":
    gc.disable()
    _compile()
