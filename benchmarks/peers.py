"""The peers. Each yields ``(training seconds so far, topics)`` along its way; only training is timed.

Each has the settings that its own manual advises, and time to converge. The caller shuffles the documents.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from benchmarks.common import timed
from benchmarks.protocol import tokens

Curve = Iterator[tuple[float, np.ndarray]]


def as_words(matrix: csr_matrix) -> list[list[str]]:
    return [list(map(str, document)) for document in tokens(matrix)]


def in_column_order(topics: Any, words: Iterable[str], width: int) -> np.ndarray:
    """Topics over a peer's own vocabulary, put back in ours. A word that it never saw gets its topic's floor."""
    topics = np.asarray(topics)
    ordered = np.repeat(topics.min(1, keepdims=True), width, axis=1)
    ordered[:, [int(word) for word in words]] = topics
    return ordered


def tomotopy(train: csr_matrix, num_topics: int, cores: int) -> Curve:
    """1000 Gibbs sweeps, with its default of re-estimating alpha every ten."""
    import tomotopy as tp

    model = tp.LDAModel(k=num_topics, seed=0)
    for document in as_words(train):
        model.add_doc(document)
    model.train(0, workers=cores)
    seconds = 0.0
    for sweeps in (20, 80, 100, 200, 200, 200, 200):
        seconds += timed(partial(model.train, sweeps, workers=cores))
        topics = [model.get_topic_word_dist(k) for k in range(num_topics)]
        yield seconds, in_column_order(topics, model.used_vocabs, train.shape[1])


def topica(train: csr_matrix, num_topics: int, cores: int) -> Curve:
    """Its Gibbs sampler: a fit from the start for each length, as it cannot go on from where it stopped."""
    import topica as tc

    corpus = tc.Corpus.from_documents(as_words(train))
    for iterations in (30, 1000):
        model = tc.LDA(num_topics, num_threads=cores, seed=0)
        seconds = timed(partial(model.fit, corpus, iters=iterations, keep_theta_draws=False, progress=False))
        yield seconds, in_column_order(model.topic_word, model.vocabulary, train.shape[1])


def gensim(train: csr_matrix, num_topics: int, cores: int) -> Curve:
    """Its tutorial's 20 passes of 400 iterations, with learned priors, which only the one-core model can have."""
    from gensim.matutils import Sparse2Corpus
    from gensim.models import LdaModel

    corpus = list(Sparse2Corpus(train, documents_columns=False))
    words = {column: str(column) for column in range(train.shape[1])}
    settings = {"iterations": 400, "alpha": "auto", "eta": "auto", "eval_every": None, "random_state": 0}
    for passes in (2, 20):
        start = time.perf_counter()
        model = LdaModel(corpus, num_topics, words, passes=passes, **settings)
        yield time.perf_counter() - start, model.get_topics()


def scikit_learn(train: csr_matrix, num_topics: int, cores: int) -> Curve:
    """Batch VI: for its default of ten passes, and then until five passes lower its own perplexity by under 1."""
    from sklearn.decomposition import LatentDirichletAllocation

    for settings in ({}, {"max_iter": 200, "evaluate_every": 5, "perp_tol": 1.0}):
        model = LatentDirichletAllocation(num_topics, n_jobs=cores, random_state=0, **settings)
        yield timed(partial(model.fit, train)), model.components_


PEERS: dict[str, Callable[[csr_matrix, int, int], Curve]] = {
    "tomotopy": tomotopy,
    "topica Gibbs": topica,
    "gensim": gensim,
    "scikit-learn": scikit_learn,
}
