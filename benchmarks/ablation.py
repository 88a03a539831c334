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


SHORT = _cases("stackoverflow:20 airline_tweets:10 chinese_headlines:10")
MIXED = _cases("stackoverflow:20 german_news:9 reuters:20 arxiv_fields:24")
SMALL = _cases("gadarian:3 gadarian:20 german_news:50")
MANY_TOPICS = _cases("ag_news:100 reuters:100")


class Rule(NamedTuple):
    """The values that take a rule out, the cases that it affects, and any settings under which it matters."""

    without: dict[str, Any]
    cases: list[Case]
    settings: tuple[tuple[str, Any], ...] = ()


RULES = {
    "ensemble": Rule({"ENSEMBLE_SIZE": 1}, MIXED),
    "init minibatch": Rule({"INIT_DOCUMENTS_PER_TOPIC": 1}, SMALL[1:2]),
    "init epochs": Rule({"INIT_EPOCHS_OF_LARGE_SAMPLE": 4}, MIXED[2:]),
    "init updates": Rule({"INIT_UPDATES_OF_SHORT_TEXTS": 16}, SHORT),
    "sharpening": Rule({"INIT_SHARPNESS": 1}, _cases("airline_tweets:10 reuters:100 pbmc_third:10")),
    "seed documents": Rule({"SEED_WEIGHT": 0}, SHORT[:1], (("warmup_epochs", 0), ("max_iter", 40))),
    "smoothing cap": Rule({"MAX_SMOOTHING_SHARE": math.inf}, _cases("chinese_headlines:10")),
    "final smoothing": Rule({"FINAL_SMOOTHING": 1}, MIXED),
    "initial concentration": Rule({"MAX_INITIAL_CONCENTRATION": math.inf}, _cases("reuters:100 reuters:300")),
    "hyperprior": Rule({"HYPERPRIOR_DOCUMENTS": 0.0}, SMALL[:2]),
    "minibatch per topic": Rule({"MINIBATCH_PER_TOPIC": 1}, _cases("ag_news:100 reuters:300")),
    "decay": Rule({"LAST_STEPS": 11.0}, MIXED[::2]),
    "constant while gaining": Rule({"CONSTANT_WHILE_GAIN": math.inf}, MANY_TOPICS),
    "small corpus": Rule({"SMALL_CORPUS": 0}, SMALL),
    "small: constant epochs": Rule({"CONSTANT_EPOCHS_OF_SMALL_CORPUS": 2}, SMALL),
    "small: more updates": Rule({"TINY_CORPUS": 0}, SMALL),
    "small: last step": Rule({"LAST_STEP_OF_SMALL_CORPUS": 0}, SMALL),
    "small: averaging": Rule({"AVERAGE_WEIGHT": 1.0}, SMALL),
    "inner tolerance": Rule({"ADAPTIVE_INNER_TOL": 5e-3}, MIXED[::2]),
    "sparse E-step": Rule({"SPARSE_E_STEP_FROM": ()}, _cases("reuters:100")),
    "dense if small": Rule({"SPARSE_E_STEP_MIN_WORK": 0}, _cases("german_news:50")),
}


class Runs(NamedTuple):
    """Each has a value for each seed."""

    log_perplexity: np.ndarray
    log_own_perplexity: np.ndarray
    """This is from five words by the model's own inference, so it judges the prior too."""
    nmi: np.ndarray
    seconds: np.ndarray
    stability: float


def run(changes: dict[str, Any], case: Case, settings: dict[str, Any], seeds: int) -> Runs:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    task, fits, seconds, own = protocol.task(case.corpus), [], [], []
    five_words = protocol.task(case.corpus, 5)
    LDTA(case.num_topics, max_iter=1, restarts=1).fit(task.train[:200])  # This loads the kernels.
    with patch.dict(vars(tuning), changes):
        phases_for.cache_clear()
        for seed in range(seeds):
            start = time.process_time()
            fitted = LDTA(case.num_topics, random_state=seed, **settings).fit(task.train)
            seconds.append(time.process_time() - start)
            topics = fitted.components_ / fitted.components_.sum(1, keepdims=True)
            own.append(protocol.score(fitted.transform(five_words.seen), topics, five_words.hidden))
            fits.append(scores.Fit(fitted.components_, fitted.transform(task.train)))
    nmi = [scores.nmi(fit, task.labels) if (task.labels >= 0).any() else 0 for fit in fits]
    perplexities = [scores.perplexity(fit, task) for fit in fits]
    return Runs(np.log(perplexities), np.log(own), np.array(nmi), np.array(seconds), scores.stability(fits))


def _difference(without: np.ndarray, default: np.ndarray, form: str) -> str:
    """The mean over the seeds, and its standard error."""
    change = without - default
    return f"{change.mean():+{form}} ± {change.std(ddof=1) / len(change) ** 0.5:{form}}"


def main(rules: list[str], seeds: int) -> None:
    show("Without", "Corpus", "Perplexity", "From five words", "NMI", "Agreement", "Time")
    show(*["---"] * 7)
    with ProcessPoolExecutor(torch.get_num_threads(), get_context("spawn")) as pool:
        defaults, jobs = {}, []
        for rule in rules:
            without, cases, settings = RULES[rule]
            for case in cases:
                if (case, settings) not in defaults:
                    defaults[case, settings] = pool.submit(run, {}, case, dict(settings), seeds)
                jobs.append(
                    (rule, case, pool.submit(run, without, case, dict(settings), seeds), defaults[case, settings])
                )
        for rule, case, *pair in jobs:
            without, default = (job.result() for job in pair)
            show(
                rule,
                case,
                _difference(without.log_perplexity, default.log_perplexity, ".2%"),
                _difference(without.log_own_perplexity, default.log_own_perplexity, ".2%"),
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
