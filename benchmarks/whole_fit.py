"""Our whole default fit beside the peers', on the same counts and cores."""

import math
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import torch

from benchmarks import protocol
from benchmarks.common import Stopwatch, fit, show, timed
from benchmarks.peers import PEERS
from benchmarks.quality.cases import Case
from benchmarks.quality.peers import kept_perplexities
from benchmarks.quality.scores import Fit, perplexity
from ldta_lightning import LDTADataModule, LDTAModule

CASES = [
    Case("ap", 40),
    Case("reuters", 20),
    Case("stackoverflow", 20),
    Case("20newsgroups", 50),
    Case("nips", 50),
    Case("arxiv_fields", 300),
]
SMALL = CASES[1:3]
"""Where every peer is run by default. Elsewhere tomotopy is."""
OURS = "ldta-lightning"
SEEDS = 7
LOOKED_AT = 1, 2, 3, 4, 6, 8
"""These are the epochs after which our topics are scored, beside the last."""

Curve = list[tuple[float, float]]
"""Seconds and perplexities."""


class Ours(NamedTuple):
    curves: list[Curve]
    """One for each seed. The last point is the end of ``Trainer.fit``."""
    seconds_with_a_tree: list[float]


def _score(topics: np.ndarray, task: protocol.Task) -> float:
    return perplexity(Fit(np.asarray(topics), np.zeros(0)), task)


def _run(case: Case, seed: int, device: str, ours: Ours) -> None:
    """Topics are kept as the fit goes, and scored after it, so that scoring does not disturb the caches."""
    task, model = protocol.task(case.corpus), LDTAModule(case.num_topics, seed=seed)
    data = LDTADataModule(task.train)
    data.setup()
    watch = Stopwatch(lambda model: model.topics.numpy(force=True) if len(model.history) in LOOKED_AT else None)
    seconds = timed(partial(fit, model, data, watch, device=device)) - watch.looking
    ours.seconds_with_a_tree.append(
        timed(partial(fit, LDTAModule(case.num_topics, "learned", seed=seed), data, device=device))
    )
    points = [*zip(watch.seconds, watch.seen, strict=True), (seconds, model.topics.numpy(force=True))]
    ours.curves.append([(seconds, _score(topics, task)) for seconds, topics in points if topics is not None])


def _peer(peer: str, case: Case, after_each_leg: Callable[[], None]) -> Curve:
    task = protocol.task(case.corpus)
    shuffled = task.train[np.random.default_rng(0).permutation(task.train.shape[0])]
    points = []
    for seconds, topics in PEERS[peer](shuffled, case.num_topics, torch.get_num_threads()):
        points.append((seconds, np.array(topics)))
        after_each_leg()
    return [(seconds, _score(topics, task)) for seconds, topics in points]


def compare(case: Case, peers: list[str], device: str) -> dict[str, list[Curve]]:
    """Our seeds take turns with the legs of the first peer's fit, as a shared machine's speed drifts quickly."""
    ours = Ours([], [])

    def run_next_seed() -> None:
        if len(ours.curves) < SEEDS:
            _run(case, len(ours.curves), device, ours)

    # Which kernels a fit compiles depends on the corpus's size.
    fit(LDTAModule(case.num_topics, "learned"), protocol.task(case.corpus).train, epochs=2, device=device)
    theirs = {peer: _peer(peer, case, run_next_seed) for peer in peers}
    while len(ours.curves) < SEEDS:
        run_next_seed()

    seconds, end = (statistics.median(curve[-1][part] for curve in ours.curves) for part in (0, 1))
    times = [curve[-1][0] for curve in ours.curves]
    tree = statistics.median(other / own for own, other in zip(times, ours.seconds_with_a_tree, strict=True))
    ends = [*((curve[-1][1], peer) for peer, curve in theirs.items()), *kept_perplexities(case)]
    against = f"{end / min(ends)[0] - 1:+.1%} against {min(ends)[1]}'s {min(ends)[0]:.0f}"
    spread = f"{seconds:.2f} ({min(times):.2f} to {max(times):.2f})"
    show(case, f"**{OURS}**", spread, f"{end:.0f}", "", "", f"{against}; a learned tree takes {tree:.2f} times as long")
    for peer, curve in theirs.items():
        whole, goal = curve[-1]
        reached = statistics.median(next((s for s, own in run if own <= goal), math.inf) for run in ours.curves)
        sooner = f"{whole / reached:.0f}" if reached < math.inf else "never"
        show("", peer, f"{whole:.1f}", f"{goal:.0f}", f"{whole / seconds:.1f}", sooner, "")
    return {OURS: ours.curves} | {peer: [curve] for peer, curve in theirs.items()}


def draw(results: dict[Case, dict[str, list[Curve]]], path: Path) -> None:
    """Every seed that the table has."""
    figure, grid = plt.subplots(2, 3, figsize=(10.5, 6), layout="constrained")
    lines = {}
    for axes, (case, systems) in zip(grid.flat, results.items(), strict=False):
        for name, curves in systems.items():
            for curve in curves:
                colour = f"C{[OURS, *PEERS].index(name)}"
                (lines[name],) = axes.plot(*zip(*curve, strict=True), marker=".", color=colour, linewidth=1.2)
        best = min(curve[-1][1] for curves in systems.values() for curve in curves)
        axes.set(title=str(case), xscale="log", xlabel="seconds of fitting", ylabel="held-out perplexity")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_ylim(0.985 * best, 1.3 * best)
    for axes in grid.flat[len(results) :]:
        axes.set_axis_off()
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main(cases: list[Case], peers: list[str], everywhere: bool, device: str, plot: Path) -> None:
    show("Corpus", "System", "Seconds", "Perplexity", "Our whole fit is faster by", "We reach it sooner by", "")
    show(*["---"] * 7)
    results = {}
    for case in cases:
        results[case] = compare(case, peers if everywhere or case in SMALL else ["tomotopy"], device)
        draw(results, plot)
