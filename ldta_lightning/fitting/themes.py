"""How well each theme's topics hold its keywords and its description."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.common.errors import first_few
from ldta_lightning.model import tuning
from ldta_lightning.model.components.keywords import pseudo_counts
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.record import Keyword

_DISTINCTIVE_WORDS = 100
"""A theme has drifted if no keyword is among this many of its most distinctive words."""
_LEAST_LIFT = 1.5
"""It has also drifted if its keywords are not this many times as common in it as in the corpus."""
_LEAST_OVERLAP = 0.4
"""A described theme has drifted if less than this share of its landmarks are those that it began with."""


class ThemeWords(NamedTuple):
    """A theme's topics together. Only ``probabilities`` has the smoothing, which always speaks for the keywords."""

    probabilities: np.ndarray  # (V,)
    totals: np.ndarray  # (V,): each word's uses in the corpus, in tokens
    uses: np.ndarray  # (V,): the share of those that go to the theme
    distinctiveness: np.ndarray  # (V,): each word's term in the theme's divergence from the corpus
    share: float


def words_of_themes(model: Model) -> list[tuple[list[Keyword], ThemeWords]]:
    seed_words = model.record.seed_words
    core = model.core
    assert seed_words is not None
    smoothed = core.topics.cpu().double().numpy() * core.totals[: model.num_topics, None].cpu().double().numpy()
    counts = np.maximum(smoothed - pseudo_counts(seed_words, core), 1e-9)
    totals = counts.sum(0)
    themes = []
    for keywords in seed_words.by_theme().values():
        words = counts[keywords[0].topics].sum(0)
        with_smoothing = smoothed[keywords[0].topics].sum(0)
        share = float(words.sum() / totals.sum())
        uses = words / totals
        distinctiveness = words / words.sum() * np.log(uses / share)
        themes.append(
            (keywords, ThemeWords(with_smoothing / with_smoothing.sum(), totals, uses, distinctiveness, share))
        )
    return themes


def theme_name(model: Model, keyword: Keyword) -> str:
    """Return the name that the theme's node has now."""
    tree = model.tree
    return next((name for node, name in tree.names.items() if tree.leaves(node) == keyword.topics), keyword.theme)


def drift_warning(model: Model) -> str | None:
    """Name the themes that found nothing, and those whose topics have left their keywords or their descriptions."""
    seeds = model.record.seed_words
    if seeds is None:
        return None
    drifted = []
    unfound = []
    is_empty = model.empty_topics()
    for keywords, theme in words_of_themes(model):
        name = repr(theme_name(model, keywords[0]))
        topics = keywords[0].topics
        if is_empty[topics].all():
            unfound.append(name)
        elif len(topics) < model.num_topics and not (
            _holds_keywords(keywords, theme) and _holds_landmarks(model, topics)
        ):
            top = " ".join(model.vectorizer.words[word] for word in np.argsort(-theme.distinctiveness)[:5])
            drifted.append(f"{name} (now: {top})")
    sentences = []
    if unfound:
        sentences.append(f"these themes found nothing in the corpus, and their topics are empty: {first_few(unfound)}.")
    if drifted:
        sentences.append(
            f"{'These' if unfound else 'these'} themes have drifted from their "
            f"{'keywords' if all(keyword.text for keyword in seeds.keywords) else 'descriptions'}: "
            f"{'; '.join(drifted)}. The corpus may have little about them, or much that no theme covers. See "
            "keyword_table(); give more keywords or examples, or free topics by a higher num_topics."
        )
    return " ".join(sentences) or None


def _holds_keywords(keywords: list[Keyword], theme: ThemeWords) -> bool:
    words = [word for keyword in keywords for word in keyword.words]
    if not words:
        return True
    is_distinctive = (theme.distinctiveness > theme.distinctiveness[words].max()).sum() < _DISTINCTIVE_WORDS
    is_lifted = theme.uses[words].max() >= min(_LEAST_LIFT * theme.share, (1 + theme.share) / 2) - 1e-9
    return bool(is_distinctive and is_lifted)


def _holds_landmarks(model: Model, topics: list[int]) -> bool:
    """Compare the landmarks that the fit gave some topics with those that their description did."""
    if model.record.cluster_counts is None or model.core.landmarks is None:
        return True
    probabilities, totals = (part[topics].cpu().double().numpy() for part in model.core.landmarks)
    anchors = model.record.cluster_counts[topics].sum(0).double().numpy()
    fitted = np.maximum(totals @ probabilities - tuning.CLUSTER_WEIGHT * anchors, 0)
    return bool(np.minimum(fitted, anchors / tuning.THEME_ANCHOR).sum() >= _LEAST_OVERLAP * fitted.sum())
