"""The library against itself, the machine, scikit-learn's pass and gensim's transform."""

import argparse
import copy
import operator
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks import corpora
from benchmarks.common import Stopwatch, fit, machine, median_time, show, timed
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.records import Bags, Method
from ldta_lightning.inference.statistics import Statistics

ITERATIONS = 25
"""The default cap of a fit."""


def best_of(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """Each measure's least time, taking turns, so that a busy spell of the machine does not decide a ratio."""
    times = np.zeros((rounds, len(measures)))
    for turn, place in np.ndindex(times.shape):
        time.sleep(0.15)  # Lets the last measure's BLAS threads stop spinning.
        times[turn, place] = measures[place]()
    return times.min(0).tolist()


def a_pass(counts: Any, size: int, device: str, epochs: int = 9, **settings: Any) -> float:
    fit(LDTAModule(size, restarts=1, **{"tol": 0} | settings), counts, watch := Stopwatch(), epochs, device)
    return watch.a_pass(min(3, epochs - 1))


def kernel(device: str) -> None:
    counts = corpora.counts("20newsgroups")
    model = fit(LDTAModule(50, inference="vi"), counts, epochs=3)
    batch, method = model.encode(counts), Method("vi", ITERATIONS, 0)

    def step(backend: str, device: str) -> Callable[[], float]:
        core, placed = copy.deepcopy(model.core).to(device), Bags(*batch.to(device)[:3])
        infer, statistics = e_step(core.word_topics, core.prior, backend), Statistics.zeros(core.word_topics, core.tree)
        return lambda: timed(lambda: infer(placed, method, statistics))

    square = np.random.default_rng(0).random((3072, 3072), np.float32)
    products = [partial(timed, partial(operator.matmul, x, x)) for x in (square, torch.from_numpy(square))]
    ours, *libraries = best_of(12, step("numba", "cpu"), *products)
    rate, sgemm = 4 * 50 * counts.nnz * ITERATIONS / ours, 2 * len(square) ** 3 / min(libraries)
    show(
        "The VI kernel's useful rate against sgemm",
        f"{rate / sgemm:.0%}",
        f"{rate / 1e9:.0f} and {sgemm / 1e9:.0f} GFLOPS",
    )
    (theirs,) = best_of(3, step("torch", device))
    show(
        f"The torch path on the {device} against the kernel", f"{theirs / ours:.1f}", f"{theirs:.2f} s and {ours:.3f} s"
    )


def scikit_learn(device: str) -> None:
    from sklearn.decomposition import LatentDirichletAllocation

    counts = corpora.counts("20newsgroups")
    ours = a_pass(counts, 50, device, inference="vi", warmup_epochs=0, max_inner_iter=ITERATIONS, inner_tol=0, tol=0)

    def passes(count: int, jobs: int) -> float:
        model = LatentDirichletAllocation(
            50, max_iter=count, max_doc_update_iter=ITERATIONS, mean_change_tol=0, n_jobs=jobs
        )
        return timed(lambda: model.fit(counts))

    jobs = torch.get_num_threads()
    LatentDirichletAllocation(2, max_iter=1, n_jobs=jobs).fit(counts[:100])  # Starts its workers.
    # The difference leaves out its set-up and its closing perplexity.
    theirs = passes(2, jobs) - passes(1, jobs)
    show("scikit-learn's batch pass against ours", f"{theirs / ours:.0f}", f"{theirs:.2f} s and {ours:.3f} s")


def methods(device: str) -> None:
    trees = "dirichlet", "generalized_dirichlet"
    for name in ("20newsgroups", "nips", "reuters"):
        flat, deep = best_of(
            3, *(partial(a_pass, corpora.counts(name), 50, device, inference="vi", tree=tree) for tree in trees)
        )
        show(
            f"A VI pass on the deepest tree against the flat, {name}",
            f"{deep / flat:.2f}",
            f"{deep:.3f} s and {flat:.3f} s",
        )
    for tree in trees:
        on_reuters = partial(a_pass, corpora.counts("reuters"), 20, device, tree=tree)
        vi, cvb0, ep = best_of(2, *(partial(on_reuters, inference=x) for x in ("vi", "cvb0", "ep")))
        show(
            f"A cvb0 and an ep pass in VI passes, reuters K=20, {tree}",
            f"{cvb0 / vi:.1f} and {ep / vi:.0f}",
            f"VI {vi:.3f} s",
        )


def overhead(device: str) -> None:
    inside = [0.0]

    def counted(method: Any) -> Any:
        def call(*arguments: Any) -> None:
            inside[0] += timed(lambda: method(*arguments))

        return call

    with mock.patch.multiple(Fit, add=counted(Fit.add), end_epoch=counted(Fit.end_epoch)):
        for name, size in (("20newsgroups", 50), ("nips", 50), ("reuters", 20)):
            fit(LDTAModule(size, tol=0), corpora.counts(name), watch := Stopwatch(lambda _: inside[0]), 20, device)
            whole, ours = np.diff(watch.seconds), np.diff(watch.seen)
            show(
                f"An epoch outside the E-step and M-step, {name}",
                f"{np.median(1 - ours / whole):.0%}",
                f"{1e3 * np.median(whole - ours):.1f} ms",
            )


def transform(device: str) -> None:
    from gensim.corpora import Dictionary
    from gensim.models import LdaModel
    from gensim.utils import simple_preprocess

    data, text = (
        LDTADataModule(list(corpora.table("reuters").text)),
        "Oil prices rose after the OPEC meeting, traders said.",
    )
    model, dictionary = fit(LDTAModule(20), data, epochs=10).to(device), Dictionary(data.tokens())
    dictionary.filter_extremes()
    theirs = LdaModel([dictionary.doc2bow(tokens) for tokens in data.tokens()], 20, dictionary, random_state=0)
    calls = lambda: model.transform([text]), lambda: theirs[dictionary.doc2bow(simple_preprocess(text))]
    ours, gensim = best_of(5, *(partial(median_time, call, 500) for call in calls))
    show(
        "gensim's transform of one short text against ours",
        f"{gensim / ours:.2f}",
        f"{1e6 * gensim:.0f} µs and {1e6 * ours:.0f} µs",
    )


def compiling(device: str) -> None:
    script = (
        "import time, numpy; from ldta_lightning import LDTA; LDTA(); start = time.perf_counter()\n"
        "LDTA(2).fit(numpy.tri(40, dtype=int)); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        options: Any = {"env": os.environ | {"LDTA_CACHE": cache}, "stderr": subprocess.DEVNULL}
        cold, warm = (float(subprocess.check_output([sys.executable, "-c", script], **options)) for _ in range(2))
    show("Compiling a small fit's kernels", f"{cold - warm:.1f} s", f"loading them later takes {warm:.1f} s")


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if not function.is_view:
            self.counts["waits" if function is torch.ops.aten._local_scalar_dense.default else "operations"] += 1
        return function(*args, **(kwargs or {}))


def operations(device: str) -> None:
    """Reading a value on the host is what would make it wait for a GPU."""
    random = np.random.default_rng(0)
    topics, counts = random.dirichlet(np.ones(30), 20).astype(np.float32), 1 + random.poisson(3, (64, 30))
    for inference in ("vi", "cvb0", "ep"):
        cells = []
        for tree in (Tree.dirichlet(20), Tree.generalized_dirichlet(20)):
            model = LDTAModule.from_parameters(topics, DirichletTree.symmetric(tree, 0.1), backend="torch").to(device)
            totals = []
            for iterations in (8, 16):
                with _Counter() as counter:
                    model.infer(counts, inference, iterations, 1e-9)
                totals.append(counter.counts)
            cells.append([(totals[1][name] - totals[0][name]) / 8 for name in ("operations", "waits")])
        show(
            f"Torch operations an inner iteration, {inference}, flat and deep",
            f"{cells[0][0]:.0f} and {cells[1][0]:.0f}",
            f"host waits: {cells[0][1]:.2f} and {cells[1][1]:.2f}",
        )


MEASURES = {f.__name__: f for f in (kernel, scikit_learn, methods, overhead, transform, compiling, operations)}


def main(names: list[str], device: str) -> None:
    print(f"{machine(device)}; 20 Newsgroups and K=50 unless stated\n")
    show("Measure", "Ratio", "From")
    show("---", "---", "---")
    for name in names or MEASURES:
        MEASURES[name](device)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"any of: {', '.join(MEASURES)}")
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda", "mps"])
    arguments = parser.parse_args()
    main(arguments.measures, arguments.device)
