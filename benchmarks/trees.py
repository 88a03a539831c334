"""What a tree and a method are worth when five words of a document are seen, each system using its own inference."""

import argparse
import statistics
from functools import partial

import numpy as np

from benchmarks import corpora, peers, protocol
from benchmarks.common import fit, machine, show, timed
from benchmarks.planted import PLANTED, groups_found, planted_prior
from ldta_lightning import LDTAModule

CORPORA = {"reuters": 40, "20newsgroups": 50, "nips": 50}


def ours(name: str, seeds: int, **settings: str) -> tuple[str, ...]:
    task, results = protocol.task(name, 5), []
    for seed in range(seeds):
        seconds = timed(partial(fit, model := LDTAModule(CORPORA[name], seed=seed, **settings), task.train))
        perplexity = protocol.score(model.transform(task.seen).numpy(), model.topics.numpy(), task.hidden)
        results.append((perplexity, seconds, len(model.tree.groups)))
    if name == "20newsgroups" and model.tree.groups:
        words = corpora.count_vectorizer(name).fit(corpora.table(name).text).get_feature_names_out()
        print(LDTAModule.from_parameters(model.topics, model.prior, words).summary(6, relevance=0.6))
    perplexity, seconds, groups = map(statistics.mean, zip(*results, strict=True))
    return f"{perplexity:.0f}", f"{seconds:.1f}", f"{groups:.0f} groups" if groups else ""


def tomotopy(name: str, kind: str, budget: float) -> tuple[str, ...]:
    """Up to 1000 sweeps, or as many as the time allows."""
    import tomotopy as tp

    task, size = protocol.task(name, 5), CORPORA[name]
    model = {
        "LDA": partial(tp.LDAModel, k=size),
        "CTM": partial(tp.CTModel, k=size),
        "PAM": partial(tp.PAModel, k1=8, k2=size),
    }[kind](seed=0)
    for document in peers.as_words(task.train):
        model.add_doc(document)
    model.train(0, workers=2)
    seconds = sweeps = 0
    while sweeps < 1000 and seconds < budget:
        seconds, sweeps = seconds + timed(partial(model.train, 2, workers=2)), sweeps + 2
    topics = peers.in_column_order(
        [model.get_topic_word_dist(k) for k in range(size)], model.used_vocabs, task.train.shape[1]
    )
    inferred = model.infer([model.make_doc(words) for words in peers.as_words(task.seen)], workers=2)[0]
    proportions = np.array([row[1] if kind == "PAM" else row for row in inferred])
    perplexity = protocol.score(
        proportions / proportions.sum(1, keepdims=True), topics / topics.sum(1, keepdims=True), task.hidden
    )
    return f"{perplexity:.0f}", f"{seconds:.0f}", f"{sweeps} sweeps"


def planted() -> None:
    for levels in PLANTED:
        found = []
        for seed in range(5):
            truth = LDTAModule.from_parameters(
                np.random.default_rng(seed).dirichlet(np.full(500, 0.05), 12), planted_prior(levels)
            )
            found += groups_found(
                truth, fit(LDTAModule(12, "learned", seed=seed), truth.sample(3000, 100, seed).counts)
            )
        print(f"Planted, {levels}: {sum(found)} of {len(found)} groups found")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--budget", type=float, default=20, help="seconds for each tomotopy model; 0 leaves them out")
    arguments = parser.parse_args()
    print(machine())
    planted()
    show("Corpus", "Model", "Perplexity", "Seconds", "")
    for name in CORPORA:
        for inference, tree in (("vi", "dirichlet"), ("cvb0", "dirichlet"), ("cvb0", "learned")):
            show(name, f"{inference}, {tree}", *ours(name, arguments.seeds, inference=inference, tree=tree))
        for kind in ("LDA", "CTM", "PAM") if arguments.budget else ():
            show(name, f"tomotopy {kind}", *tomotopy(name, kind, arguments.budget))
