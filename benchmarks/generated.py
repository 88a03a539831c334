"""Corpora whose topics' shares depend on a covariate in a known way. Only numpy draws them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix
from scipy.special import softmax

TOPICS, WORDS = 8, 300
TREES = {"flat": list(range(TOPICS)), "nested": [[0, 1, 2], [3, [4, 5]], 6, 7]}
CLUSTERS = 100


class Case(NamedTuple):
    length: int
    tree: str
    term: str
    """Either "group" or "s(time)"."""
    clustered: bool = False
    logistic_normal: bool = False

    def __str__(self) -> str:
        notes = ", clustered" * self.clustered + ", logistic normal" * self.logistic_normal
        return f"{self.length} words, {self.tree}, {'category' if self.term == 'group' else 'curve'}{notes}"


class Generated(NamedTuple):
    counts: csr_matrix
    columns: pd.DataFrame
    topics: np.ndarray
    truth: Callable[[np.ndarray], np.ndarray]
    """For n values of the covariate, the topics' ``(n, K)`` expected proportions."""


def _strength(term: str, values: np.ndarray) -> np.ndarray:
    """From 0: a step, or a wave on a rise."""
    values = np.asarray(values, float)
    return values if term == "group" else 2 * values + 0.5 * np.sin(2 * np.pi * values)


def _proportions(case: Case, strength: np.ndarray, split: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The covariate raises topic 0, and on the nested tree its group too. ``split`` takes a node's ξ to its shares."""
    one = np.ones_like(strength)

    def node(*concentrations: np.ndarray) -> np.ndarray:
        return split(np.stack(concentrations, 1))

    if case.tree == "flat":
        return node(0.3 * np.exp(0.9 * strength), *[0.3 * one] * 7)
    root = node(0.6 * np.exp(0.6 * strength), 0.6 * one, 0.2 * one, 0.2 * one)
    first = node(0.8 * np.exp(0.7 * strength), 0.8 * one, 0.8 * one)
    second, pair = node(0.7 * one, 1.2 * one), node(1.5 * one, 1.5 * one)
    return np.hstack(
        [root[:, :1] * first, root[:, 1:2] * np.hstack([second[:, :1], second[:, 1:] * pair]), root[:, 2:]]
    )


def _mean(concentration: np.ndarray) -> np.ndarray:
    return concentration / concentration.sum(1, keepdims=True)


def _logistic_normal(strength: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """``noise`` is standard normal, with a column for each topic and one that the first three share."""
    logits = 1.5 * noise[:, :TOPICS] + noise[:, TOPICS:] * (np.arange(TOPICS) < 3)
    return softmax(logits + 1.1 * strength[:, None] * (np.arange(TOPICS) == 0), 1)


def generate(case: Case, documents: int, seed: int) -> Generated:
    """Each topic has a third of its words from a common stock, so that a word often leaves its topic in doubt."""
    random = np.random.default_rng(seed)
    topics = 0.67 * random.dirichlet(np.full(WORDS, 0.1), TOPICS) + 0.33 * random.dirichlet(np.ones(WORDS))
    units = CLUSTERS if case.clustered else documents
    cluster = np.arange(documents) % units
    values = (np.arange(units) % 2 if case.term == "group" else random.permutation(np.linspace(0, 1, units)))[cluster]
    strength = _strength(case.term, values)

    def draw(concentration: np.ndarray) -> np.ndarray:
        return _mean(random.gamma(concentration) + 1e-300)

    if case.logistic_normal:
        proportions = _logistic_normal(strength, random.normal(size=(documents, TOPICS + 1)))
    else:
        proportions = _proportions(case, strength, draw)
    if case.clustered:
        # A third of each document is its cluster's own mixture, which has the same mean.
        proportions = (2 * proportions + _proportions(case, strength[:units], draw)[cluster]) / 3

    def truth(at: np.ndarray) -> np.ndarray:
        if not case.logistic_normal:
            return _proportions(case, _strength(case.term, at), _mean)
        return np.array([_logistic_normal(np.array([each]), _NOISE).mean(0) for each in _strength(case.term, at)])

    counts = csr_matrix(random.multinomial(case.length, _mean(proportions @ topics)))
    return Generated(counts, pd.DataFrame({"group": values, "time": values, "cluster": cluster}), topics, truth)


_NOISE = np.random.default_rng(0).normal(size=(200_000, TOPICS + 1))
