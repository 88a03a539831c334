"""How well each theme's topics hold its keywords."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.model.components.keywords import pseudo_counts
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.record import Keyword

_DISTINCTIVE_WORDS = 100
"""A theme has drifted if no keyword is among this many of its most distinctive words."""
_LEAST_LIFT = 1.5
"""It has also drifted if its keywords are not this many times as common in it as in the corpus."""


class ThemeWords(NamedTuple):
    """A theme's topics together. All are ``(V,)`` but the last.

    All but the first are of the corpus's words alone, as the themes' smoothing would always speak for the keywords.
    """

    probabilities: np.ndarray
    totals: np.ndarray
    """These are each word's uses in the corpus, in tokens."""
    uses: np.ndarray
    """This is the share of them that go to the theme."""
    distinctiveness: np.ndarray
    """This is each word's term in the theme's divergence from the corpus."""
    share: float


def words_of_themes(model: Model) -> list[tuple[list[Keyword], ThemeWords]]:
    seed_words, core = model.record.seed_words, model.core
    assert seed_words is not None
    smoothed = core.topics.cpu().double().numpy() * core.totals[: model.num_topics, None].cpu().double().numpy()
    counts = np.maximum(smoothed - pseudo_counts(seed_words, core), 1e-9)
    totals, found = counts.sum(0), []
    for own in seed_words.by_theme().values():
        words, with_smoothing = counts[own[0].topics].sum(0), smoothed[own[0].topics].sum(0)
        share, uses = float(words.sum() / totals.sum()), words / totals
        distinctiveness = words / words.sum() * np.log(uses / share)
        found.append((own, ThemeWords(with_smoothing / with_smoothing.sum(), totals, uses, distinctiveness, share)))
    return found


def theme_name(model: Model, keyword: Keyword) -> str:
    """Return the name that the theme's node has now."""
    tree = model.tree
    return next((name for node, name in tree.names.items() if tree.leaves(node) == keyword.topics), keyword.theme)


def drift_warning(model: Model) -> str | None:
    if model.record.seed_words is None:
        return None
    drifted = []
    for own, theme in words_of_themes(model):
        words = [word for keyword in own for word in keyword.words]
        is_distinctive = (theme.distinctiveness > theme.distinctiveness[words].max()).sum() < _DISTINCTIVE_WORDS
        is_lifted = theme.uses[words].max() >= min(_LEAST_LIFT * theme.share, (1 + theme.share) / 2) - 1e-9
        if not (is_distinctive and is_lifted) and len(own[0].topics) < model.num_topics:
            top = " ".join(model.vectorizer.words[word] for word in np.argsort(-theme.distinctiveness)[:5])
            drifted.append(f"{theme_name(model, own[0])!r} (now: {top})")
    if not drifted:
        return None
    return (
        f"these themes have drifted from their keywords: {'; '.join(drifted)}. The corpus may have little about them, "
        "or much that no theme covers. See keyword_table(); give more keywords, or free topics by a higher num_topics."
    )
