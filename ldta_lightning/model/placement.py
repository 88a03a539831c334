"""Where ``backend="auto"`` works for a model that has been sent to a GPU: there, or on the CPU's kernels."""

import logging
import time

import torch

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.estep import ON_THE_DEVICE, e_step, is_fused
from ldta_lightning.inference.mstep import m_step
from ldta_lightning.inference.records import Method, StochasticUpdate
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.model.parameters import Parameters

log = logging.getLogger("ldta_lightning")
_TIMED_RUNS = 3


def choose_place(parameters: Parameters, batch: Batch, method: Method, group: ProcessGroup = SINGLE_PROCESS) -> None:
    """Time one update in both places, and keep the parameters in the faster. All the ranks choose alike.

    A timing could come out otherwise next time. So where torch is to be deterministic, the fused kernel is taken
    wherever it can be, and else the CPU.
    """
    if torch.are_deterministic_algorithms_enabled():
        like = torch.zeros(0, dtype=parameters.table.dtype, device=parameters.home)
        lacks_it = not is_fused(ON_THE_DEVICE, like, parameters.tree.num_topics, method.inference)
        on_the_device = not group.sum(torch.tensor([float(lacks_it)], device="cpu")).item()
    else:
        seconds = [seconds_of_an_update(parameters, engine, batch, method) for engine in ("numba", ON_THE_DEVICE)]
        on_the_cpu, there = group.sum(torch.tensor(seconds, device="cpu")).tolist()
        on_the_device = there < on_the_cpu
        log.info(
            "An update takes %.1f ms on the CPU, and %.1f ms on %s.", 1e3 * on_the_cpu, 1e3 * there, parameters.home
        )
    parameters.settle(on_the_device)


def seconds_of_an_update(parameters: Parameters, engine: str, batch: Batch, method: Method) -> float:
    """The parameters stay as they are. If they have no topics yet, random ones serve, as in the initialisation."""
    trial = parameters.blank(parameters.tree)
    trial.settle(on_the_device=engine == ON_THE_DEVICE)
    trial.set_prior(parameters.tree, parameters.concentration)
    topics = parameters.topics
    if not parameters.num_words:
        generator = torch.Generator("cpu").manual_seed(0)
        topics = 0.5 + torch.rand(parameters.tree.num_topics, batch.num_words, generator=generator, device="cpu")
        topics /= topics.sum(1, keepdim=True)
    trial.set_topics(topics, torch.ones(len(topics), device="cpu"))

    statistics = Statistics.zeros(trial.table, trial.tree)
    step = e_step(trial.table, trial.prior, engine)
    updater = m_step(engine, trial.table.device)
    times = []
    with without_autocast(trial.table.device):
        for _ in range(1 + _TIMED_RUNS):  # The first run compiles.
            start = time.perf_counter()
            trial.infer(batch, method, statistics, step)
            updater.update(trial.tables, statistics.counts.take(), StochasticUpdate(0.0, 1.0, 0.0))
            trial.totals.cpu()  # This waits for the device.
            times.append(time.perf_counter() - start)
    return min(times[1:])
