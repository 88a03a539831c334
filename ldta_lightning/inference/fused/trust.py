"""Comparing the fused kernel with the CPU's, before ``backend="auto"`` relies on it."""

from functools import cache

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import warn
from ldta_lightning.inference.fused.layout import width_for
from ldta_lightning.inference.records import Bags, Method, padded
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

_WORDS = 60
_LENGTHS = (0, 1, 7, 40)
_ITERATIONS = 3
_SHARPNESS = 2
TOLERANCE = 1e-3
_failed_devices: set[torch.device] = set()


def is_trusted(device: torch.device, inference: str, num_topics: int) -> bool:
    """Each variant of the kernel is tried once. After a failure none is used on that device."""
    if device in _failed_devices:
        return False
    problem = _problem_of(device, inference, width_for(num_topics))
    if problem is not None:
        _failed_devices.add(device)
        warn(f"the fused kernel is not used on {device}, since {problem}. The results are the same without it.")
    return problem is None


@cache
def _problem_of(device: torch.device, inference: str, num_topics: int) -> str | None:
    try:
        difference = difference_on_a_probe(device, inference, num_topics)
    except Exception as error:  # The compiler and the driver have errors of many kinds.
        return f"it does not compile or run there ({' '.join(repr(error).split())[-300:]})"
    if difference <= TOLERANCE:
        return None
    return f"it differs from the CPU's by {difference:.2g}"


def difference_on_a_probe(device: torch.device, inference: str, num_topics: int) -> float:
    """Infer a few made-up documents on a nested tree in both ways."""
    random = np.random.default_rng(0)
    quarters = np.array_split(random.permutation(num_topics), 4)
    tree = Tree([[quarters[0].tolist(), quarters[1].tolist()], quarters[2].tolist(), *quarters[3].tolist()])
    prior = DirichletTree(tree, torch.from_numpy(random.uniform(0.1, 2, tree.num_branches)).float())
    table = np.zeros((_WORDS, padded(num_topics)), np.float32)
    table[:, :num_topics] = random.dirichlet(np.full(_WORDS, 0.3), num_topics).T + 1e-6
    counts = csr_matrix([random.uniform(0.2, 3, _WORDS) * (random.permutation(_WORDS) < size) for size in _LENGTHS])
    bags = Bags(
        *map(torch.from_numpy, (counts.indptr.astype(np.int64), counts.indices, counts.data.astype(np.float32)))
    )
    method = Method(inference, _ITERATIONS, 0.0, sharpness=_SHARPNESS)
    return difference_from_the_cpu(device, torch.from_numpy(table), prior, bags, method)


def difference_from_the_cpu(
    device: torch.device, table: torch.Tensor, prior: DirichletTree, bags: Bags, method: Method
) -> float:
    """Return the largest difference in any result, relative to that result's largest value or to one.

    The arguments are on the CPU. It is NaN if any result is.
    """
    from ldta_lightning.inference.fused.step import FusedStep
    from ldta_lightning.inference.kernels.step import KernelStep

    prior_there = DirichletTree(prior.tree, prior.concentration.to(device), validate_args=False)
    results = []
    for step in (KernelStep(table, prior), FusedStep(table.to(device), prior_there)):
        statistics = Statistics.zeros(step.table, prior.tree)
        inferred = step(bags, method, statistics)
        tensors = inferred.counts, inferred.log_evidence, inferred.digammas, statistics.counts.total()
        results.append([statistics.digammas, *(tensor.numpy(force=True) for tensor in tensors if tensor is not None)])
    differences = [
        np.abs(fused - expected).max(initial=0) / np.abs(expected).max(initial=1)
        for expected, fused in zip(*results, strict=True)
    ]
    return float(np.max(differences))
