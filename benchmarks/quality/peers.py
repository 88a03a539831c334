"""The peers of the quality table, and the file in which their scores are kept.

Each gets shuffled documents and one thread, on which its sampler is exact.
"""

import hashlib
import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix

from benchmarks import protocol
from benchmarks.quality.cases import SHORT_TEXTS, Case
from benchmarks.quality.scores import Fit, Scores, score

KEPT = Path(__file__).with_name("peers.json")
SWEEPS = 1000
MIXTURE_SWEEPS = 100
"""GSDMM moves whole documents, and its default is 30."""

Trained = tuple[np.ndarray, list[str], np.ndarray]
"""Topics over a peer's own vocabulary, that vocabulary, and the documents' proportions."""


def _tomotopy(documents: list[list[str]], num_topics: int, seed: int) -> Trained:
    import tomotopy

    model = tomotopy.LDAModel(k=num_topics, seed=seed)
    for document in documents:
        model.add_doc(document)
    model.train(SWEEPS, workers=1)
    topics = np.array([model.get_topic_word_dist(topic) for topic in range(num_topics)])
    return topics, list(model.used_vocabs), np.array([document.get_topic_dist() for document in model.docs])


def _topica(documents: list[list[str]], num_topics: int, seed: int) -> Trained:
    import topica

    model = topica.LDA(num_topics, seed=seed)
    model.fit(documents, iters=SWEEPS, keep_theta_draws=False, progress=False)
    return np.asarray(model.topic_word), model.vocabulary, np.asarray(model.doc_topic)


def _gsdmm(documents: list[list[str]], num_topics: int, seed: int) -> Trained:
    import topica

    model = topica.GSDMM(num_topics, seed=seed)
    model.fit(documents, iters=MIXTURE_SWEEPS, progress=False)
    return np.asarray(model.topic_word), model.vocabulary, np.asarray(model.doc_topic)


PEERS: dict[str, tuple[str, Callable[[list[list[str]], int, int], Trained]]] = {
    "tomotopy": ("tomotopy", _tomotopy),
    "topica Gibbs": ("topica", _topica),
    "GSDMM": ("topica", _gsdmm),
}
"""Each peer's package, and how it is fitted."""


def peers_of(case: Case) -> list[str]:
    return [peer for peer in PEERS if peer != "GSDMM" or case.corpus in SHORT_TEXTS]


def fit_peer(peer: str, counts: csr_matrix, num_topics: int, seed: int) -> Fit:
    from benchmarks.peers import as_words, in_column_order

    order = np.random.default_rng(seed).permutation(counts.shape[0])
    topics, words, proportions = PEERS[peer][1](as_words(counts[order]), num_topics, seed)
    return Fit(in_column_order(topics, words, counts.shape[1]), proportions[np.argsort(order)])


def _digest(task: protocol.Task) -> str:
    parts = [part for matrix in (task.train, task.hidden) for part in (matrix.indptr, matrix.indices, matrix.data)]
    return hashlib.sha256(b"".join(part.astype(np.int64).tobytes() for part in parts)).hexdigest()[:12]


def peer_scores(peer: str, case: Case, seeds: int) -> Scores:
    """The kept scores, if they are of these counts, of the installed version and of enough seeds; else new ones."""
    task, kept = protocol.task(case.corpus), json.loads(KEPT.read_text("utf-8"))
    name, source = f"{case}, {peer}", {"counts": _digest(task), "version": version(PEERS[peer][0])}
    if name not in kept or kept[name]["source"] != source or kept[name]["scores"]["seeds"] < seeds:
        fits = [fit_peer(peer, task.train, case.num_topics, seed) for seed in range(seeds)]
        scores = {measure: value and round(value, 4) for measure, value in score(fits, task)._asdict().items()}
        kept[name] = {"source": source, "scores": scores}
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(kept[key])}" for key in sorted(kept))
        KEPT.with_suffix(".part").write_text("{\n" + lines + "\n}\n", "utf-8")
        KEPT.with_suffix(".part").replace(KEPT)
    return Scores(**kept[name]["scores"])


def kept_perplexities(case: Case) -> list[tuple[float, str]]:
    """Of the exact samplers, on one thread. topica's is the best on most corpora, so it is run if it is not kept."""
    kept = json.loads(KEPT.read_text("utf-8"))
    names = [peer for peer in peers_of(case) if peer == "topica Gibbs" or f"{case}, {peer}" in kept]
    return [(peer_scores(peer, case, 1).perplexity, f"one-thread {peer}") for peer in names]
