"""On 120,000 abstracts: what an epoch costs at K=1,000, and what a second thread gains."""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any
from unittest import mock

import numpy as np
import torch

from benchmarks.common import Stopwatch, fit, show
from benchmarks.corpora import DATA
from benchmarks.memory import watch
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.inference.kernels import step, threads

SOURCE = DATA / "arxiv_120k.parquet"
CORES = 16
TURNS = 4


def _whole_fit(size: int, result: Path) -> None:
    model = fit(LDTAModule(size), LDTADataModule(SOURCE), stopwatch := Stopwatch())
    result.write_text(json.dumps([stopwatch.a_pass(), stopwatch.seconds[-1], len(model.history)]), "utf-8")


def many_topics() -> None:
    """Each in a process of its own, for its memory."""
    passes = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (100, 1000):
            peak = watch([sys.executable, "-m", "benchmarks.large", size, result := Path(folder, "result")]).peak_mib
            a_pass, whole, count = json.loads(result.read_text("utf-8"))
            passes.append(a_pass)
            show(
                f"An epoch at K={size:,}",
                f"{a_pass:.2f} s",
                f"{count} passes and the start in {whole:.0f} s; {peak:.0f} MiB",
            )
    show("K=1,000 against K=100", f"{passes[1] / passes[0]:.2f}", "")


def second_thread() -> None:
    """Passes of one fit take turns on one thread and on two. The serial time is all that no thread can share."""
    usual, shared = torch.get_num_threads(), [0.0]

    def counted(work: Callable[[int], Any], count: int) -> list[Any]:
        start = time.perf_counter()
        results = real(work, count)
        shared[0] += (time.perf_counter() - start) * (count > 1 and current_thread() is main_thread())
        return results

    def take_turns(model: LDTAModule) -> float:
        torch.set_num_threads(1 + len(model.history) % 2)
        return shared[0]

    real = threads.in_parallel
    with mock.patch.object(threads, "in_parallel", counted), mock.patch.object(step, "in_parallel", counted):
        fit(LDTAModule(100, tol=0), LDTADataModule(SOURCE), stopwatch := Stopwatch(take_turns), epochs=2 * TURNS + 3)
    torch.set_num_threads(usual)
    seconds, in_parallel = np.diff(stopwatch.seconds)[2:], np.diff(stopwatch.seen)[2:]
    one, two = statistics.median(seconds[1::2]), statistics.median(seconds[::2])
    serial = statistics.median(seconds[::2] - in_parallel[::2]) / one
    show("One thread against two, K=100", f"{one / two:.2f}", f"{one:.2f} s and {two:.2f} s an epoch")
    bound = 1 / (serial + (1 - serial) / CORES)
    show(
        "The serial share of an epoch", f"{serial:.1%}", f"by Amdahl's law, at most {bound:.1f} times on {CORES} cores"
    )


def main() -> None:
    data = LDTADataModule(SOURCE)
    fit(LDTAModule(100), data.to_scipy()[:600], epochs=1)  # Encodes the corpus, and compiles the kernels.
    show("Measure", "Figure", "From")
    show(*["---"] * 3)
    many_topics()
    second_thread()


if __name__ == "__main__":
    _whole_fit(int(sys.argv[1]), Path(sys.argv[2]))
