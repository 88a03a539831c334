"""What each tuned rule of the default fit gains. Each is taken out in turn, on the corpora where it applies."""

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import torch

from benchmarks import protocol
from benchmarks.common import show
from benchmarks.quality import scores
from benchmarks.quality.cases import Case
from ldta_lightning import LDTA
from ldta_lightning.fitting.schedules.adaptive import phases_for
from ldta_lightning.model import tuning


def _cases(text: str) -> list[Case]:
    return [Case(corpus, int(size)) for corpus, size in (each.split(":") for each in text.split())]


SHORT = _cases("stackoverflow:20 airline_tweets:10 chinese_headlines:10 stackoverflow:100")
LONG = _cases("ag_news:4 german_news:9 reuters:20 arxiv_fields:24 poliblog:20")
MIXED = _cases("stackoverflow:20 airline_tweets:10 german_news:9 reuters:20 arxiv_fields:24")
MANY_TOPICS = _cases("stackoverflow:100 ag_news:100 reuters:100 german_news:50")
SMALL = _cases("gadarian:3 gadarian:20 german_news:9 german_news:50 pbmc_third:10")
LARGE = _cases("stackoverflow:20 airline_tweets:10 ag_news:4 reuters:20 arxiv_fields:24")
CELLS = _cases("pbmc_third:10 pbmc_facs_third:10")

RULES: dict[str, tuple[dict[str, Any], list[Case]]] = {
    "ensemble": ({"ENSEMBLE_SIZE": 1}, MIXED),
    "surplus topics": ({"INIT_SURPLUS": 0}, LONG),
    "longer on short texts": ({"INIT_EPOCHS_OF_SHORT_TEXTS": 4}, SHORT),
    "cvb0 on short texts": ({"INIT_CVB0_BELOW": 0}, SHORT),
    "alike documents": ({"INIT_ITERATIONS_OF_ALIKE_DOCUMENTS": 5}, CELLS),
    "init 8 updates": ({"INIT_UPDATES": 8}, MIXED + CELLS[:1]),
    "init decay": ({"INIT_STEP_DECAY": 0}, MIXED),
    "init documents per topic": ({"INIT_DOCUMENTS_PER_TOPIC": 1}, _cases("gadarian:20 german_news:50 poliblog:100")),
    "seed documents": ({"SEED_WEIGHT": 0}, MIXED),
    "rare words": (
        {"PSEUDO_COUNTS_FOR_RARITY": 0},
        _cases("german_news:9 german_news:50 chinese_headlines:10 reuters:20 ag_news:4"),
    ),
    "smoothing cap": (
        {"MAX_SMOOTHING_SHARE": math.inf},
        _cases("gadarian:3 gadarian:20 german_news:9 chinese_headlines:10"),
    ),
    "final smoothing": ({"FINAL_SMOOTHING": 1}, MIXED),
    "thinning": ({"THINNING_POWER": 0}, MANY_TOPICS),
    "many topics": ({"MANY_TOPICS": math.inf}, _cases("arxiv_fields:300 reuters:300")),
    "initial concentration": ({"MAX_INITIAL_CONCENTRATION": math.inf}, MANY_TOPICS[:3]),
    "sparse E-step": ({"SPARSE_E_STEP_FROM": ()}, _cases("reuters:100 poliblog:100")),
    "dense if small": ({"SPARSE_E_STEP_MIN_WORK": 0}, _cases("german_news:50 lee:50")),
    "inner tolerance": ({"ADAPTIVE_INNER_TOL": 5e-3}, MIXED),
    "minibatch per topic": ({"MINIBATCH_PER_TOPIC": 1}, _cases("ag_news:100 reuters:100 reuters:300")),
    "small corpus": ({"SMALL_CORPUS": 0}, SMALL),
    "small: last step": ({"LAST_STEP_OF_SMALL_CORPUS": 0}, SMALL),
    "small: constant epochs": ({"CONSTANT_EPOCHS_OF_SMALL_CORPUS": 2}, SMALL),
    "small: averaging": ({"AVERAGE_WEIGHT": 1.0}, SMALL),
    "small: window": ({"STOPPING_WINDOW_OF_SMALL_CORPUS": 2}, SMALL),
    "constant while gaining": ({"CONSTANT_WHILE_GAIN": math.inf}, LARGE),
    "decay": ({"LAST_STEPS": 11.0}, LARGE),
    "held prior": ({"PRIOR_HELD_UPDATES": 0}, MIXED),
    "hyperprior": ({"HYPERPRIOR_DOCUMENTS": 0.0}, SMALL[:3] + SHORT[1:2]),
    "over-relaxation": ({"OVER_RELAXATION": 1, "MAX_OVER_RELAXED_STEP": 0.3}, LARGE),
}
"""For each rule, the values that take it out, and the cases that it affects."""


class Runs(NamedTuple):
    """Each has a value for each seed."""

    log_perplexity: np.ndarray
    nmi: np.ndarray
    seconds: np.ndarray
    stability: float


def run(changes: dict[str, Any], case: Case, seeds: int) -> Runs:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    task, fits, seconds = protocol.task(case.corpus), [], []
    LDTA(case.num_topics, max_iter=1, restarts=1).fit(task.train[:200])  # This loads the kernels.
    with patch.dict(vars(tuning), changes):
        phases_for.cache_clear()
        for seed in range(seeds):
            start = time.process_time()
            fitted = LDTA(case.num_topics, random_state=seed).fit(task.train)
            seconds.append(time.process_time() - start)
            fits.append(scores.Fit(fitted.components_, fitted.transform(task.train)))
    nmi = [scores.nmi(fit, task.labels) if (task.labels >= 0).any() else 0 for fit in fits]
    perplexities = [scores.perplexity(fit, task) for fit in fits]
    return Runs(np.log(perplexities), np.array(nmi), np.array(seconds), scores.stability(fits))


def _difference(without: np.ndarray, default: np.ndarray, form: str) -> str:
    """The mean over the seeds, and its standard error."""
    change = without - default
    return f"{change.mean():+{form}} ± {change.std(ddof=1) / len(change) ** 0.5:{form}}"


def main(rules: list[str], seeds: int) -> None:
    show("Without", "Corpus", "Perplexity", "NMI", "Stability", "Time")
    show(*["---"] * 6)
    with ProcessPoolExecutor(torch.get_num_threads(), get_context("spawn")) as pool:
        defaults, jobs = {}, []
        for rule in rules:
            for case in RULES[rule][1]:
                defaults[case] = defaults.get(case) or pool.submit(run, {}, case, seeds)
                jobs.append((rule, case, pool.submit(run, RULES[rule][0], case, seeds)))
        for rule, case, job in jobs:
            without, default = job.result(), defaults[case].result()
            show(
                rule,
                case,
                _difference(without.log_perplexity, default.log_perplexity, ".2%"),
                _difference(without.nmi, default.nmi, ".3f"),
                f"{without.stability - default.stability:+.2f}",
                f"{without.seconds.sum() / default.seconds.sum():.2f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", help=f"only these of: {', '.join(RULES)}")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    main(arguments.rules or list(RULES), arguments.seeds)
