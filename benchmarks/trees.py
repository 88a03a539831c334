"""What a tree and a method are worth when five words of a document are seen, each system using its own inference."""

import argparse
import statistics
from functools import partial

import numpy as np
import torch

from benchmarks import corpora, peers, protocol
from benchmarks.common import fit, machine, show, timed
from benchmarks.planted import PLANTED, groups_found, planted_prior
from ldta_lightning import LDTAModule

CORPORA = {"reuters": 40, "poliblog": 20, "sotu": 30, "20newsgroups": 50}


def ours(name: str, seeds: int, **settings: str) -> tuple[str, ...]:
    task, results = protocol.task(name, 5), []
    for seed in range(seeds):
        seconds = timed(partial(fit, model := LDTAModule(CORPORA[name], seed=seed, **settings), task.train))
        perplexity = protocol.score(model.transform(task.seen).numpy(), model.topics.numpy(), task.hidden)
        results.append((perplexity, seconds, len(model.tree.groups)))
    if name == "20newsgroups" and model.tree.groups:
        words = corpora.count_vectorizer(name).fit(corpora.table(name).text).get_feature_names_out()
        print(LDTAModule.from_parameters(model.topics, model.prior, words).summary(6))
    perplexity, seconds, groups = map(statistics.mean, zip(*results, strict=True))
    return f"{perplexity:.0f}", f"{seconds:.1f}", f"{groups:.0f} groups" if groups else ""


def ctm(name: str) -> tuple[str, ...]:
    """topica's logistic-normal model, until its own rule stops it."""
    import topica

    task, model = protocol.task(name, 5), topica.CTM(CORPORA[name], seed=0)
    corpus = topica.Corpus.from_documents(peers.as_words(task.train))
    seconds = timed(partial(model.fit, corpus, keep_eta_cov=False, num_threads=torch.get_num_threads(), progress=False))
    topics = peers.in_column_order(model.topic_word, model.vocabulary, task.train.shape[1])
    perplexity = protocol.score(np.asarray(model.transform(peers.as_words(task.seen))), topics, task.hidden)
    state = "converged" if model.converged else "not converged"
    return f"{perplexity:.0f}", f"{seconds:.0f}", f"{state} after {len(model.bound_history)} iterations"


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
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--corpora", nargs="+", choices=list(CORPORA), default=list(CORPORA))
    parser.add_argument("--no-ctm", action="store_true", help="leave out the peer, which takes minutes")
    arguments = parser.parse_args()
    print(machine())
    planted()
    show("Corpus", "Model", "Perplexity", "Seconds", "")
    for name in arguments.corpora:
        for inference, tree in (("vi", "dirichlet"), ("cvb0", "dirichlet"), ("cvb0", "learned")):
            show(name, f"{inference}, {tree}", *ours(name, arguments.seeds, inference=inference, tree=tree))
        if not arguments.no_ctm:
            show(name, "topica's CTM", *ctm(name))
