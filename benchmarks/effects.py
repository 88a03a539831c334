"""The bias and coverage of effects on generated corpora, and false findings on real ones with a shuffled covariate."""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from benchmarks import corpora, designs, findings, peers
from benchmarks.common import QUIET, fit, machine, show
from benchmarks.generated import TOPICS, TREES, Case, Generated, generate
from ldta_lightning import LDTA, DirichletTree, LDTAModule, Tree

DOCUMENTS = {6: 2000, 20: 1000, 200: 400}
KNOWN_TOPICS = [Case(*parts) for parts in product(DOCUMENTS, TREES, ("group", "s(time)"))]
KNOWN_TOPICS += [Case(20, "flat", "group", clustered=True), Case(20, "nested", "s(time)", clustered=True)]
COMPARED = [Case(length, "flat", "group", logistic_normal=normal) for normal in (False, True) for length in (20, 200)]
SHUFFLED = [
    ("gadarian", 3, "treatment"),
    ("gadarian", 10, "s(pid_rep)"),
    ("poliblog", 20, "blog"),
    ("sotu", 30, "party"),
    ("sotu", 30, "s(year)"),
    ("airline_tweets", 10, "airline"),
]
SHUFFLED_DOCUMENTS = 1500


class Outcome(NamedTuple):
    """Of one corpus. All but the last are of the raised topic's effects, at every value but the first."""

    estimate: float
    truth: float
    covered: float
    width: float
    all_covered: float = np.nan
    """Of all the shares and effects of all the nodes."""


@cache
def _truth(case: Case, values: tuple[float, ...]) -> np.ndarray:
    return generate(case, 100, 0).truth(np.array(values))


def with_known_topics(case: Case, corpus: Generated) -> LDTAModule:
    """The model's own prior is not the true one."""
    return LDTAModule.from_parameters(corpus.topics, DirichletTree.symmetric(Tree(TREES[case.tree]), 0.1)).float()


def ours(case: Case, corpus: Generated, model: LDTAModule, order: np.ndarray | None = None) -> Outcome:
    """``order`` gives the model's number for each true topic."""
    cluster = "cluster" if case.clustered else None
    table = model.effects(corpus.counts, case.term, cluster=cluster, metadata=corpus.columns)
    topics = _truth(case, tuple(table.value.unique()))[:, slice(None) if order is None else np.argsort(order)]
    shares = np.stack([topics[:, model.tree.leaves(node)].sum(1) for node in table.node.unique()])
    table["true_share"], table["true_effect"] = shares.ravel(), (shares - shares[:, :1]).ravel()
    later = table[table.value != table.value[0]]
    covered = later.true_effect.between(later.effect_low, later.effect_high)
    everything = pd.concat([covered, table.true_share.between(table.share_low, table.share_high)])
    own = later[later.node == (0 if order is None else order[0])]
    width = (own.effect_high - own.effect_low).mean()
    return Outcome(own.effect.mean(), own.true_effect.mean(), covered[own.index].mean(), width, everything.mean())


def _of_interval(case: Case, estimate: float, low: float, high: float) -> Outcome:
    truth = float(np.diff(_truth(case, (0, 1))[:, 0])[0])
    return Outcome(estimate, truth, low <= truth <= high, high - low)


def plain_regression(case: Case, corpus: Generated, model: LDTAModule, topic: int) -> Outcome:
    """Welch's interval for the difference of the posterior means."""
    proportions = model.transform(corpus.counts).numpy()[:, topic]
    first, second = (proportions[corpus.columns.group == group] for group in (0, 1))
    reach = 1.96 * np.sqrt(first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second))
    difference = second.mean() - first.mean()
    return _of_interval(case, difference, difference - reach, difference + reach)


def _matched(corpus: Generated, topics: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(cdist(corpus.topics, topics, "cityblock"))[1]


def stm(case: Case, corpus: Generated) -> Outcome:
    """topica's STM with the covariate, and its method of composition."""
    import topica

    design, model = corpus.columns[["group"]].to_numpy(float), topica.STM(TOPICS, seed=0)
    model.fit(peers.as_words(corpus.counts), design, num_threads=1, progress=False)
    topic = int(_matched(corpus, peers.in_column_order(model.topic_word, model.vocabulary, corpus.counts.shape[1]))[0])
    (effect,) = topica.estimate_effect(model, design, topics=[topic], nsims=25)
    return _of_interval(case, effect.coef[1], effect.ci_low[1], effect.ci_high[1])


def known(case: Case, seed: int, documents: int | None = None) -> dict[str, Outcome]:
    corpus = generate(case, documents or DOCUMENTS[case.length], seed)
    return {"effects": ours(case, corpus, with_known_topics(case, corpus))}


def compared(case: Case, seed: int, stm_runs: int) -> dict[str, Outcome]:
    corpus = generate(case, DOCUMENTS[case.length], seed)
    model = LDTA(TOPICS, random_state=seed).fit(corpus.counts.astype(np.float32)).model_
    order = _matched(corpus, model.topics.numpy())
    outcomes = {"effects, known topics": known(case, seed)["effects"]} if case.logistic_normal else {}
    outcomes["effects, fitted topics"] = ours(case, corpus, model, order)
    outcomes["regression on the posterior means"] = plain_regression(case, corpus, model, order[0])
    return outcomes | ({"topica's STM and estimate_effect": stm(case, corpus)} if seed < stm_runs else {})


@cache
def _real(name: str, size: int) -> tuple[LDTAModule, object, pd.DataFrame]:
    """A model of the whole corpus, and some of its documents."""
    counts, columns = corpora.counts(name), corpora.metadata(name)
    chosen = np.random.default_rng(0).permutation(counts.shape[0])[:SHUFFLED_DOCUMENTS]
    return fit(LDTAModule(size, "learned"), counts, **QUIET), counts[chosen], columns.iloc[chosen]


def finds_any(name: str, size: int, term: str, seed: int) -> bool:
    model, counts, columns = _real(name, size)
    return bool((model.effects(counts, term, metadata=columns.sample(frac=1, random_state=seed)).q_value < 0.05).any())


def _on_one_core() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore")


def summary(outcomes: list[Outcome]) -> Outcome:
    return Outcome(*np.mean(outcomes, 0))


def _report(pool: ProcessPoolExecutor, case: Case, work: Callable[[int], dict[str, Outcome]], runs: int) -> None:
    results = list(pool.map(work, range(runs)))
    for method in results[0]:
        outcomes = [result[method] for result in results if method in result]
        mean = summary(outcomes)
        error = np.std([outcome.estimate for outcome in outcomes]) / np.sqrt(len(outcomes)) / mean.truth
        figures = f"{mean.truth:.3f}", f"{mean.estimate / mean.truth - 1:+.1%} ± {error:.1%}", f"{mean.covered:.1%}"
        everything = "" if np.isnan(mean.all_covered) else f"{mean.all_covered:.1%}"
        show(case, method, len(outcomes), *figures, f"{mean.width:.3f}", everything)


def main(parts: list[str], runs: int, stm_runs: int, shuffles: int) -> None:
    print(machine() + "\n")
    with ProcessPoolExecutor(torch.get_num_threads(), get_context("spawn"), _on_one_core) as pool:
        show("Corpora", "Method", "Runs", "True effect", "Bias", "Coverage", "Width", "Coverage of all nodes")
        show(*["---"] * 8)
        for case in KNOWN_TOPICS if "known" in parts else ():
            _report(pool, case, partial(known, case), runs)
        for case in COMPARED if "compared" in parts else ():
            _report(pool, case, partial(compared, case, stm_runs=stm_runs), runs)
        print()
        show("Design", "Coverage", "Of the raised topic", "Found", "False findings")
        for design in designs.DESIGNS if "designs" in parts else ():
            raised = designs.Result(*np.mean(list(pool.map(partial(designs.run, design, 0.9), range(runs))), 0))
            null = designs.Result(*np.mean(list(pool.map(partial(designs.run, design, 0), range(runs))), 0))
            show(design, *(f"{share:.1%}" for share in (*raised, null.finds)))
        print()
        for name, size, term in SHUFFLED if "shuffled" in parts else ():
            found = sum(pool.map(partial(finds_any, name, size, term), range(shuffles)))
            show(f"{name}, K={size}", f"`{term}`", f"{found} of {shuffles} shuffles have a q-value under 0.05")
    if "findings" in parts:
        warnings.simplefilter("ignore")
        findings.main()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["known", "compared", "designs", "shuffled", "findings"])
    parser.add_argument("--runs", type=int, default=200, help="corpora for each case")
    parser.add_argument("--stm-runs", type=int, default=200, help="how many of them topica gets")
    parser.add_argument("--shuffles", type=int, default=100)
    arguments = parser.parse_args()
    main(arguments.parts, arguments.runs, arguments.stm_runs, arguments.shuffles)
