"""How well each theme's topics hold its keywords."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.fitting.steering import pseudo_counts
from ldta_lightning.model.record import Keyword
from ldta_lightning.model.topic_model import TopicModel

_MARKING_WORDS = 100
"""A theme has drifted if no keyword is among so many of the words that set it apart;"""
_LEAST_LIFT = 1.5
"""or if its keywords are not so many times as common in it as in the corpus."""


class ThemeWords(NamedTuple):
    """A theme's topics together. All are ``(V,)`` but the last.

    All but the first are of the corpus's words alone, as the themes' smoothing would always speak for the keywords.
    """

    probabilities: np.ndarray
    totals: np.ndarray
    """Each word's uses in the corpus, in tokens."""
    uses: np.ndarray
    """The share of them that go to the theme."""
    marks: np.ndarray
    """Each word's term in the theme's divergence from the corpus."""
    share: float


def words_of_themes(model: TopicModel) -> list[tuple[list[Keyword], ThemeWords]]:
    steering, core = model.record.steering, model.core
    assert steering is not None
    smoothed = core.topics.cpu().double().numpy() * core.masses[: model.num_topics, None].cpu().double().numpy()
    counts = np.maximum(smoothed - pseudo_counts(steering, core), 1e-9)
    totals, found = counts.sum(0), []
    for own in steering.by_theme().values():
        words, with_smoothing = counts[own[0].topics].sum(0), smoothed[own[0].topics].sum(0)
        share, uses = float(words.sum() / totals.sum()), words / totals
        marks = words / words.sum() * np.log(uses / share)
        found.append((own, ThemeWords(with_smoothing / with_smoothing.sum(), totals, uses, marks, share)))
    return found


def theme_name(model: TopicModel, keyword: Keyword) -> str:
    """The one that its node has now."""
    tree = model.tree
    return next((name for node, name in tree.names.items() if tree.leaves(node) == keyword.topics), keyword.theme)


def fault_of_themes(model: TopicModel) -> str | None:
    if model.record.steering is None:
        return None
    drifted = []
    for own, theme in words_of_themes(model):
        words = [word for keyword in own for word in keyword.words]
        is_marking = (theme.marks > theme.marks[words].max()).sum() < _MARKING_WORDS
        is_lifted = theme.uses[words].max() >= min(_LEAST_LIFT * theme.share, (1 + theme.share) / 2) - 1e-9
        if not (is_marking and is_lifted) and len(own[0].topics) < model.num_topics:
            top = " ".join(model.vectorizer.words[word] for word in np.argsort(-theme.marks)[:5])
            drifted.append(f"{theme_name(model, own[0])!r} (now: {top})")
    if not drifted:
        return None
    return (
        f"these themes have drifted from their keywords: {'; '.join(drifted)}. The corpus may have little about them, "
        "or much that no theme covers. See keyword_table(); give more keywords, or free topics by a higher num_topics."
    )
