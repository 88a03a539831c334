"""Us beside the peers, on the same counts and cores: held-out perplexity against time, then speed and waiting."""

import argparse
import math
import statistics
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import torch

from benchmarks import protocol, speed, waiting
from benchmarks.common import Stopwatch, fit, machine, show
from benchmarks.peers import PEERS
from ldta_lightning import LDTAModule

Curve = list[tuple[float, float]]
CASES = [("reuters", 20), ("20newsgroups", 50), ("nips", 50), ("pbmc", 10), ("20newsgroups", 200)]
OURS = "ldta-lightning"


def ours(task: protocol.Task, size: int, seed: int, device: str) -> Curve:
    """Topics are kept as the fit goes, and scored after it, so that scoring does not disturb the caches."""

    def keep(model: LDTAModule) -> Any:
        passes = len(model.history)
        return model.core.topics.numpy(force=True).copy() if passes <= 12 or passes % 4 == 0 and passes <= 40 else None

    model = fit(LDTAModule(size, seed=seed), task.train, watch := Stopwatch(keep), device=device)
    watch.seen[-1] = model.topics.numpy(force=True)
    return [
        (s, protocol.perplexity(topics, task))
        for s, topics in zip(watch.seconds, watch.seen, strict=True)
        if topics is not None
    ]


def time_to(curve: Curve, goal: float) -> float:
    return next((seconds for seconds, perplexity in curve if perplexity <= goal), math.inf)


def compare(name: str, size: int, peers: list[str], device: str) -> dict[str, Curve]:
    task, curves = protocol.task(name), {}
    fit(LDTAModule(size), task.train[:500], epochs=1, device=device)  # Loads the kernels.
    runs = [ours(task, size, seed, device) for seed in range(3)]
    curves[OURS] = sorted(runs, key=lambda run: run[-1][1])[1]
    show(f"{name}, K={size}", OURS, f"{curves[OURS][-1][0]:.1f}", f"{curves[OURS][-1][1]:.0f}", "", "")
    for peer in peers:
        curve = curves[peer] = [
            (s, protocol.perplexity(x, task)) for s, x in PEERS[peer](task.train, size, torch.get_num_threads())
        ]
        seconds, goal = curve[-1]
        reached = statistics.median(time_to(run, goal) for run in runs)
        show(
            "",
            peer,
            f"{seconds:.0f}",
            f"{goal:.0f}",
            *((f"{reached:.2f}", f"{seconds / reached:.0f}") if reached < math.inf else ("never", "")),
        )
    return curves


def draw(results: dict[str, dict[str, Curve]], path: Path) -> None:
    figure, row = plt.subplots(1, len(results), figsize=(3.6 * len(results), 3.6), layout="constrained", squeeze=False)
    for axes, (title, curves) in zip(row[0], results.items(), strict=True):
        for name, curve in curves.items():
            colour = f"C{[OURS, *PEERS].index(name)}"
            axes.plot(
                *zip(*curve, strict=True), marker=".", label=name, color=colour, linewidth=2.5 if name == OURS else 1.2
            )
        best = min(curve[-1][1] for curve in curves.values())
        axes.set(title=title, xscale="log", xlabel="seconds of training", ylim=(0.985 * best, 1.25 * best))
    row[0, 0].set_ylabel("held-out perplexity")
    figure.legend(*row[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda", "mps"], help="where ldta-lightning runs")
    parser.add_argument("--all-peers", action="store_true", help="on PBMC and K=200 too, which takes hours more")
    parser.add_argument("--peers", nargs="+", choices=list(PEERS), default=list(PEERS), help="only these")
    parser.add_argument("--corpora", type=int, default=len(CASES), help="only the first so many rows")
    parser.add_argument("--plot", type=Path, default=Path("docs/images/perplexity.png"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine(arguments.device) + "\n")
    show("Corpus", "System", "Seconds", "Perplexity", "Our seconds to it", "Times faster")
    show(*["---"] * 6)
    results = {}
    for number, (name, size) in enumerate(CASES[: arguments.corpora]):
        peers = arguments.peers if number < 3 or arguments.all_peers else ["tomotopy"]
        results[f"{name}, K={size}"] = compare(name, size, peers, arguments.device)
        draw(dict(list(results.items())[:3]), arguments.plot)
    print()
    speed.main([], arguments.device)
    print()
    waiting.main()
