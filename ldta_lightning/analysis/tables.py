"""A model's topics and groups as text and tables."""

from typing import Any

import numpy as np
import pandas as pd

from ldta_lightning.common.errors import check_number
from ldta_lightning.prior.tree import Tree

_DEEPEST_INDENT = 20


class Overview:
    """A model's topics, with each node's share: its expected proportion in a document."""

    def __init__(self, model: Any) -> None:
        self.tree: Tree = model.tree
        self.words: list[str] = model.vocabulary
        self.topics: np.ndarray = model.topics.cpu().double().numpy()
        self.shares: np.ndarray = model.prior.mean.cpu().double().numpy()
        self.overall = self.shares @ self.topics

    @property
    def sizes(self) -> str:
        counts = {"topic": self.tree.num_topics, "group": len(self.tree.groups), "word": len(self.words)}
        return ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items() if count)

    def share(self, node: int) -> float:
        return float(self.shares[self.tree.leaves(node)].sum())

    def rank(self, topics: list[int], count: int, relevance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The top words of some topics together: their columns, probabilities and relevances.

        Relevance is λ·log p + (1 − λ)·log(p / overall p), after Sievert and Shirley.
        """
        check_number("count", count, 1, whole=True)
        check_number("relevance", relevance, 0, 1)
        weights = self.shares[topics] + 1e-300
        probabilities = weights / weights.sum() @ self.topics[topics]
        scores = np.log(probabilities) - (1 - relevance) * np.log(self.overall)
        best = np.flatnonzero(scores >= np.partition(scores, -min(count, len(scores)))[-min(count, len(scores))])
        best = best[np.argsort(-scores[best], kind="stable")[:count]]
        return best, probabilities[best], scores[best]

    def top_words(self, node: int, count: int, relevance: float = 1.0) -> list[str]:
        return [self.words[word] for word in self.rank(self.tree.leaves(node), count, relevance)[0]]

    def summary(self, count: int, relevance: float) -> str:
        tree, rows = self.tree, []
        stems = {tree.num_branches: ""}
        for node, _ in tree.walk()[1:]:
            stem, last = stems[tree.parents[node]], node == tree.children[tree.parents[node]][-1]
            stems[node] = (stem + ("   " if last else "│  "))[-3 * _DEEPEST_INDENT :]
            name = tree.name(node) + (f" (topic {node})" if node < tree.num_topics and node in tree.names else "")
            rows.append((f"{stem}{'└─' if last else '├─'} {name}", node))
        width = max(len(label) for label, _ in rows)
        lines = [self.sizes] + [
            f"{label:<{width}} {self.share(node):6.1%}  {' '.join(self.top_words(node, count, relevance))}"
            for label, node in rows
        ]
        # Words come from users' files, and must not steer a terminal.
        return "\n".join("".join(c if c >= " " and not "\x7f" <= c <= "\x9f" else " " for c in line) for line in lines)

    def topic_table(self, count: int, relevance: float) -> pd.DataFrame:
        tree = self.tree
        rows = [
            (
                node,
                tree.name(node),
                node < tree.num_topics,
                parent,
                self.share(node),
                " ".join(self.top_words(node, count, relevance)),
            )
            for node, parent in enumerate(tree.parents)
        ]
        return pd.DataFrame(rows, columns=["node", "name", "is_topic", "parent", "share", "words"])

    def word_table(self, count: int, relevance: float) -> pd.DataFrame:
        rows = [
            (topic, rank, self.words[word], probability, score)
            for topic in range(self.tree.num_topics)
            for rank, (word, probability, score) in enumerate(
                zip(*self.rank([topic], count, relevance), strict=True), 1
            )
        ]
        return pd.DataFrame(rows, columns=["topic", "rank", "word", "probability", "relevance"])
