"""A model's topics and groups as text and tables."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldta_lightning.analysis.labels import DistinctiveWords
from ldta_lightning.common.errors import LDTAError, check_number, first_few, number_of
from ldta_lightning.common.terminal import can_print, printable, whole_characters
from ldta_lightning.data.text.stop_words import language_code
from ldta_lightning.fitting import similarity
from ldta_lightning.model.protocol import Model
from ldta_lightning.prior.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

EMPTY = "(empty)"
_DEEPEST_INDENT = 20


class _Lines(NamedTuple):
    """What a tree is drawn with, three characters each."""

    child: str
    last_child: str
    trunk: str


_BOX_LINES = _Lines("├─ ", "└─ ", "│  ")
_PLAIN_LINES = _Lines("|- ", "`- ", "|  ")


class Ranking(NamedTuple):
    columns: np.ndarray
    probabilities: np.ndarray
    relevances: np.ndarray


class Overview:
    """A model's topics, with each node's share: its expected proportion in a document."""

    def __init__(self, model: Model, language: str | None = None) -> None:
        names = {node: whole_characters(name) for node, name in model.tree.names.items()}
        if names == model.tree.names:
            self.tree = model.tree
        else:
            self.tree = Tree.from_parents(model.tree.parents, names)
        self.words = [whole_characters(word) for word in model.vocabulary]
        self.topics = model.topics.cpu().double().contiguous().numpy()
        self.shares = model.core.prior.mean.cpu().double().numpy()
        self.overall = self.shares @ self.topics
        self._log_overall = np.log(self.overall)
        self.is_empty = model.empty_topics()
        self.written = {node for node, name in model.tree.names.items() if name in model.record.written_names}
        self._ensemble = model.record.ensemble
        self._languages = model.vectorizer.analyzer.languages
        self._shown = _words_of(model, language)

    @cached_property
    def _labels(self) -> DistinctiveWords:
        return DistinctiveWords(self.tree, self.topics, self.shares, self.words, self._languages, self._shown)

    @property
    def sizes(self) -> str:
        counts = {"topic": self.tree.num_topics, "group": len(self.tree.groups), "word": len(self.words)}
        return ", ".join(number_of(count, name) for name, count in counts.items() if count)

    def share(self, node: int) -> float:
        return float(self.shares[self.tree.leaves(node)].sum())

    def rank(self, topics: list[int], count: int, relevance: float) -> Ranking:
        """Return the top words of some topics together. Empty topics have none.

        Relevance is λ·log p + (1 − λ)·log(p / overall p), after Sievert and Shirley.
        """
        check_number("count", count, 1, whole=True)
        check_number("relevance", relevance, 0, 1)
        if self.is_empty[topics].all():
            return Ranking(np.zeros(0, int), np.zeros(0), np.zeros(0))
        return self.rank_by(self.probabilities(topics), count, relevance)

    def probabilities(self, topics: list[int]) -> np.ndarray:
        """Return the ``(V,)`` word probabilities of some topics together."""
        weights = self.shares[topics] + np.finfo(float).tiny
        return np.asarray(weights / weights.sum() @ self.topics[topics])

    def rank_by(self, probabilities: np.ndarray, count: int, relevance: float) -> Ranking:
        scores = np.log(probabilities) - (1 - relevance) * self._log_overall
        count = min(count, len(scores))
        lowest_kept = np.partition(scores, -count)[-count]
        best = np.flatnonzero(scores >= lowest_kept)
        best = best[np.argsort(-scores[best], kind="stable")[:count]]
        return Ranking(best, probabilities[best], scores[best])

    def top_words(self, node: int | str, count: int, relevance: float = 1.0) -> list[str]:
        return [self.words[word] for word in self.rank(self.tree.leaves(node), count, relevance).columns]

    def label_columns(self, node: int, count: int, relevance: float | None = None) -> list[int]:
        """Return the words that set a node apart from its siblings; or with a relevance, its top words."""
        topics = self.tree.leaves(node)
        check_number("count", count, 1, whole=True)
        if relevance is None and not self.is_empty[topics].all():
            return self._labels.of(node, count)

        if relevance is None:
            relevance = 1.0
        if self._shown is None:
            return list(self.rank(topics, count, relevance).columns.tolist())
        ranked = self.rank(topics, len(self.words), relevance).columns
        return list(ranked[np.isin(ranked, self._shown)][:count].tolist())

    def label(self, node: int, count: int, relevance: float | None = None) -> str:
        return " ".join(self.words[word] for word in self.label_columns(node, count, relevance)) or EMPTY

    def stability(self) -> np.ndarray:
        """Return the share of the ensemble's fits that found each topic, or NaN if there was no ensemble."""
        if self._ensemble is None:
            return np.full(len(self.topics), np.nan)
        return np.where(self.is_empty, 0, similarity.stability(self.topics, self.shares, self._ensemble))

    def summary(self, count: int, relevance: float | None) -> str:
        tree = self.tree
        if can_print("".join(_BOX_LINES)):
            lines = _BOX_LINES
        else:
            lines = _PLAIN_LINES
        indents = {tree.num_branches: ""}
        titles = {}
        for node, _ in tree.walk()[1:]:
            parent = tree.parents[node]
            if node == tree.children[parent][-1]:
                branch = lines.last_child
                trunk = " " * len(lines.trunk)
            else:
                branch = lines.child
                trunk = lines.trunk
            indents[node] = (indents[parent] + trunk)[-len(trunk) * _DEEPEST_INDENT :]

            name = printable(tree.name(node))
            if node < tree.num_topics and node in tree.names:
                name += f" (topic {node})"
            if node in self.written:
                name += "*"
            titles[node] = indents[parent] + branch + name

        width = max(map(len, titles.values()))
        rows = [
            f"{title:<{width}} {self.share(node):6.1%}  {printable(self.label(node, count, relevance))}"
            for node, title in titles.items()
        ]
        if self.written:
            rows.append("* This name is model-written.")
        return "\n".join([self.sizes, *rows])

    def topic_table(self, count: int, relevance: float) -> "pd.DataFrame":
        import pandas as pd

        tree = self.tree
        nodes = range(tree.num_branches)
        columns = {
            "node": nodes,
            "name": [tree.name(node) for node in nodes],
            "is_topic": [node < tree.num_topics for node in nodes],
            "parent": tree.parents,
            "share": [self.share(node) for node in nodes],
            "words": [" ".join(self.top_words(node, count, relevance)) for node in nodes],
            "stability": np.r_[self.stability(), np.full(len(tree.groups), np.nan)],
        }
        if self.written:
            columns["model_written"] = [node in self.written for node in nodes]
        return pd.DataFrame(columns)

    def word_table(self, count: int, relevance: float) -> "pd.DataFrame":
        import pandas as pd

        rows = []
        for topic in range(self.tree.num_topics):
            ranking = zip(*self.rank([topic], count, relevance), strict=True)
            for rank, (word, probability, score) in enumerate(ranking, 1):
                rows.append((topic, rank, self.words[word], probability, score))
        return with_names(pd.DataFrame(rows, columns=["topic", "rank", "word", "probability", "relevance"]), self.tree)


def _words_of(model: Model, language: str | None) -> np.ndarray | None:
    """Return the columns of the words that labels may show, or None for all."""
    if model.vectorizer.landmarks:
        known = model.vectorizer.landmarks.languages
    else:
        known = {}
    if language is None:
        return next(iter(known.values()), None)
    code = language_code(str(language))
    if code not in known:
        if known:
            has = f"has {first_few(known)}"
        else:
            has = "was not fitted with embeddings on several languages"
        raise LDTAError(f"language={language!r} cannot be applied: the model {has}.")
    return known[code]


def with_names(table: "pd.DataFrame", tree: Tree) -> "pd.DataFrame":
    """A table with a column ``topic`` gets a last one with their names, if any topic has one."""
    if not any(node < tree.num_topics for node in tree.names):
        return table
    return table.assign(name=[whole_characters(tree.name(topic)) for topic in table["topic"]])
