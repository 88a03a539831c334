"""The words that set each node of the tree apart from its siblings.

A word with probability p in a node, and q elsewhere, scores its Poisson deviance, p·log(p/q) − (p − q). That is nothing
where p is near q, however common the word, and next to nothing for a rare word, however particular. q is the larger of
its probabilities in the node's siblings and in the whole rest of the corpus.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ldta_lightning.prior.tree import Tree

_FIRST = 5
"""No two siblings share more than one of their first this many words, if they have others."""
_SPARE = 40
"""This many spare words are ranked, to make up for those that are passed over."""
_OWN_PART = 0.02
"""This share of the corpus's own probability is added to q, so that the ratio of two tiny numbers decides nothing."""
_PLURALS = (("s", ""), ("es", ""), ("ies", "y"))
_OTHER_PLURALS = {
    "de": (("n", ""), ("en", ""), ("e", "")),
    "nl": (("n", ""), ("en", "")),
    "fr": (("x", ""), ("aux", "al")),
    "it": (("i", "o"), ("i", "e"), ("e", "a")),
}
"""Each pair is a plural ending and the singular's in its place."""
_SHORTEST_STEM = 3


class DistinctiveWords:
    """For ``(K, V)`` topics with ``(K,)`` shares. ``shown`` has the columns of the only words to use, if any."""

    def __init__(
        self,
        tree: Tree,
        topics: np.ndarray,
        shares: np.ndarray,
        words: Sequence[str],
        languages: Sequence[str],
        shown: np.ndarray | None = None,
    ) -> None:
        self._tree = tree
        self._topics = topics
        self._words = words
        self._shown = np.arange(len(words)) if shown is None else shown
        self._shares = shares + np.finfo(float).tiny
        self._endings = [*_PLURALS, *(ending for code in languages for ending in _OTHER_PLURALS.get(code, ()))]
        self._groups: dict[int, np.ndarray] = {}
        for node, children in tree.children.items():
            self._groups[node] = sum(map(self._uses, children), np.zeros(len(words)))
        self._by_node: dict[int, list[int]] = {}
        self._count = 0

    def of(self, node: int, count: int) -> list[int]:
        """Return the words' columns, the best first."""
        if count > self._count:
            self._by_node = {}
            self._count = max(count, 2 * _FIRST)
        if node not in self._by_node:
            self._label_family(self._tree.parents[node])
        return self._by_node[node][:count]

    def _uses(self, node: int) -> np.ndarray:
        """Return the node's share of the corpus, word by word, as ``(V,)``."""
        if node in self._groups:
            return self._groups[node]
        return self._shares[node] * self._topics[node]

    def _candidates(self, node: int) -> list[int]:
        """Return the words that distinguish a node, and then its commonest other words."""
        uses = self._uses(node)
        everything = self._groups[self._tree.num_branches]
        p = uses / uses.sum()
        q = np.zeros_like(uses)
        for whole in (self._groups[self._tree.parents[node]], everything):
            others = np.maximum(whole - uses, 0)
            q = np.maximum(q, others / (others.sum() + 1e-300))
        q += _OWN_PART * everything
        scores = np.where(p > q, p * np.log(p / q) - (p - q), p - 1)
        count = min(self._count + _SPARE, len(self._shown))
        best = np.sort(self._shown[np.argpartition(-scores[self._shown], count - 1)[:count]])
        return list(best[np.argsort(-scores[best], kind="stable")].tolist())

    def _label_family(self, parent: int) -> None:
        """The largest sibling has the first choice of words."""
        siblings = sorted(self._tree.children[parent], key=lambda node: -self._uses(node).sum())
        holders: dict[str, list[int]] = {}
        for node in siblings:
            chosen: list[int] = []
            passed_over = []
            forms = set[str]()
            met = set[int]()
            for column in self._candidates(node):
                word = self._words[column]
                own_forms = {word, *self._singulars(word)}
                if own_forms & forms:
                    continue
                forms |= own_forms
                rivals = {rival for form in own_forms for rival in holders.get(form, ())}
                if len(chosen) < _FIRST and rivals & met:
                    passed_over.append(column)
                    continue
                met |= rivals
                chosen.append(column)
                if len(chosen) <= _FIRST:
                    for form in own_forms:
                        holders.setdefault(form, []).append(node)
            self._by_node[node] = (chosen[:_FIRST] + passed_over + chosen[_FIRST:])[: self._count]

    def _singulars(self, word: str) -> Iterator[str]:
        """Yield the words that this could be the plural of. Capitals are left alone, as genes are written in them."""
        for plural, singular in self._endings:
            if word.endswith(plural) and len(word) - len(plural) >= _SHORTEST_STEM and not word.endswith("ss"):
                yield word[: -len(plural)] + singular
