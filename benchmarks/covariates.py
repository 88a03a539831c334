"""What covariates are worth when five words of a document are seen, and what they cost, beside topica's STM."""

import argparse
import statistics
from functools import partial

import numpy as np
import pandas as pd
import torch

from benchmarks import corpora, peers, protocol
from benchmarks.common import fit, machine, show, timed
from ldta_lightning import LDTADataModule, LDTAModule

CASES = {"sotu": (30, "party", "year"), "poliblog": (20, "blog", "day")}
"""K, a category and a time."""
STM_ITERATIONS = 500
"""Its default cap. It stops earlier by its own rule."""


def ours(name: str, tree: str, covariates: list[str] | None, seeds: int) -> tuple[float, float]:
    """Means of the perplexity and the seconds."""
    task, columns = protocol.task(name, 5), corpora.metadata(name)
    data, results = LDTADataModule(task.train, metadata=columns[~task.held_out]), []
    for seed in range(seeds):
        model = LDTAModule(CASES[name][0], tree, seed=seed, covariates=covariates)
        seconds = timed(partial(fit, model, data))
        proportions = model.transform(task.seen, metadata=columns[task.held_out]).numpy()
        results.append((protocol.score(proportions, model.topics.numpy(), task.hidden), seconds))
    perplexity, seconds = map(statistics.mean, zip(*results, strict=True))
    return perplexity, seconds


def stm(name: str) -> tuple[float, float]:
    """With the same terms, and its own inference."""
    import topica
    from sklearn.preprocessing import SplineTransformer

    size, category, time = CASES[name]
    task, columns = protocol.task(name, 5), corpora.metadata(name)
    curve = SplineTransformer(9, knots="quantile", include_bias=False).fit_transform(columns[[time]])
    design = np.hstack([pd.get_dummies(columns[category], drop_first=True).to_numpy(float), curve])
    model, corpus = topica.STM(size, seed=0), topica.Corpus.from_documents(peers.as_words(task.train))
    options = {"iters": STM_ITERATIONS, "keep_eta_cov": False, "num_threads": torch.get_num_threads()}
    seconds = timed(partial(model.fit, corpus, design[~task.held_out], progress=False, **options))
    proportions = topica.stm.transform(model, peers.as_words(task.seen), prevalence=design[task.held_out])
    topics = peers.in_column_order(model.topic_word, model.vocabulary, task.train.shape[1])
    return protocol.score(np.asarray(proportions), topics, task.hidden), seconds


def effects_against_a_fit(turns: int = 3) -> None:
    """They take turns, so that a busy spell of the machine does not decide a ratio."""
    counts, columns = corpora.counts("sotu")[:20_000], corpora.metadata("sotu")[:20_000]
    data, questions = LDTADataModule(counts), [("party", []), ("s(year)", ["party"])]
    for tree in ("dirichlet", "learned"):
        times = []
        for _ in range(1 + turns):  # The first loads the kernels.
            fitting = partial(fit, model := LDTAModule(30, tree), data)
            asking = [partial(model.effects, counts, *question, metadata=columns) for question in questions]
            times.append([timed(work) for work in (fitting, *asking)])
        a_fit, *each = np.median(times[1:], 0)
        for (of, adjust), seconds in zip(questions, each, strict=True):
            print(
                f"Effects of {of}, adjusted for {adjust}, {tree}, {counts.shape[0]:,} documents: "
                f"{seconds / a_fit:.2f} fits ({seconds:.1f} s and {a_fit:.1f} s)"
            )


def main(seeds: int, with_stm: bool) -> None:
    print(machine() + "\n")
    fit(LDTAModule(5, "learned"), corpora.counts("gadarian"))  # Loads the kernels.
    show("Corpus", "Model", "Perplexity", "Seconds")
    show(*["---"] * 4)
    for name, (size, category, time) in CASES.items():
        for tree in ("dirichlet", "learned"):
            for covariates in (None, [category, f"s({time})"]):
                perplexity, seconds = ours(name, tree, covariates, seeds)
                show(f"{name}, K={size}", ", ".join([tree, *(covariates or [])]), f"{perplexity:.0f}", f"{seconds:.1f}")
        if with_stm:
            perplexity, seconds = stm(name)
            show(f"{name}, K={size}", "topica's STM, with the same terms", f"{perplexity:.0f}", f"{seconds:.1f}")
    print()
    effects_against_a_fit()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--no-stm", action="store_true", help="leave out the peer, which takes minutes")
    arguments = parser.parse_args()
    main(arguments.seeds, not arguments.no_stm)
