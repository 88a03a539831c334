"""How well each theme's topics hold its keywords."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.model.record import Keyword
from ldta_lightning.model.topic_model import TopicModel

_MARKING_WORDS = 100
"""A theme has drifted if no keyword is among so many of the words that set it apart;"""
_LEAST_LIFT = 1.5
"""or if its keywords are not so many times as common in it as in the corpus."""


class ThemeWords(NamedTuple):
    """A theme's topics together. All are ``(V,)`` but the last."""

    probabilities: np.ndarray
    uses: np.ndarray
    """The share of each word's uses that go to the theme."""
    marks: np.ndarray
    """Each word's term in the theme's divergence from the corpus."""
    share: float


def words_of_themes(model: TopicModel) -> list[tuple[list[Keyword], ThemeWords]]:
    assert model.record.steering is not None
    topics, masses = (
        model.core.topics.cpu().double().numpy(),
        model.core.masses[: model.num_topics].cpu().double().numpy(),
    )
    shares = masses / masses.sum()
    overall, found = shares @ topics, []
    for own in model.record.steering.by_theme().values():
        share = shares[own[0].topics].sum()
        probabilities = shares[own[0].topics] @ topics[own[0].topics] / share
        lifts = probabilities / overall
        found.append((own, ThemeWords(probabilities, share * lifts, probabilities * np.log(lifts), float(share))))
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
        if not (is_marking and is_lifted) and theme.share < 1:
            top = " ".join(model.vectorizer.words[word] for word in np.argsort(-theme.marks)[:5])
            drifted.append(f"{theme_name(model, own[0])!r} (now: {top})")
    if not drifted:
        return None
    return (
        f"these themes have drifted from their keywords: {'; '.join(drifted)}. The corpus may have little about them, "
        "or much that no theme covers. See keyword_table(); give more keywords, or free topics by a higher num_topics."
    )
