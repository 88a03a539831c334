"""Finding each theme's keywords in the corpus, and initialising its topics from the documents that have them."""

from collections.abc import Callable
from typing import cast

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.data.text import keywords
from ldta_lightning.fitting.similarity import affinities
from ldta_lightning.model import tuning
from ldta_lightning.model.record import Keyword, SeedWords
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.themes import Theme


def find(settings: Settings, loader: Loader, sample: csr_matrix, group: ProcessGroup, by_meaning: bool) -> SeedWords:
    """Return the words that each keyword stands for, with their counts. Every rank must call this.

    Unless the descriptions are matched ``by_meaning``, their words are keywords too.
    """
    vectorizer = loader.vectorizer
    totals = _word_totals(loader, sample, group)
    if not vectorizer.named:
        raise LDTAError("keywords and themes need words with names, and these counts have none. Set vocabulary.")

    def keyword_of(theme: Theme, text: str) -> Keyword:
        words = keywords.places_of(text, vectorizer.analyzer, vectorizer.terms)
        words = words[totals[words] > 0]
        return Keyword(theme.name, text, theme.topics, words.tolist(), totals[words].tolist())

    all_keywords = []
    absent = []
    for theme in settings.all_themes:
        of_theme = [keyword_of(theme, keyword) for keyword in theme.keywords]
        if not all(k.words for k in of_theme):
            used = [vectorizer.words[word] for word in np.flatnonzero(totals)]
        else:
            used = []
        lacking = [keywords.why_absent(k.text, vectorizer.analyzer, used) for k in of_theme if not k.words]
        if len(lacking) == len(of_theme) and not theme.descriptions:
            raise LDTAError(
                f"the corpus has none of the keywords of {theme.name!r}: {'; '.join(lacking)}. Give others."
            )
        if by_meaning:
            words = []
        else:
            words = [word for text in theme.descriptions for word in vectorizer.analyzer.words(text)]
        described = (keyword_of(theme, word) for word in dict.fromkeys(words) if word not in theme.keywords)
        of_theme += [candidate for candidate in described if candidate.words]
        all_keywords += of_theme or [Keyword(theme.name, "", theme.topics, [], [])]
        absent += [f"{keyword} of {theme.name!r}" for keyword in lacking]
    if not by_meaning and not any(keyword.words for keyword in all_keywords):
        raise LDTAError(
            "the corpus has none of the words of any theme. Describe them in its own words, or match them by meaning "
            "with LDTADataModule(..., embedding_model='auto')."
        )
    if absent and group.is_main:
        warn(f"the corpus lacks some keywords, which are left out: {'; '.join(absent)}.")
    themes = list(SeedWords(all_keywords, torch.zeros(0, device="cpu")).by_theme().values())
    counts = _unmixed((sample.T @ memberships(themes, sample)).T, themes)
    for row, of_theme in zip(counts, themes, strict=True):
        if not row.any():  # The sample may lack a rare keyword that the corpus has.
            row[[word for keyword in of_theme for word in keyword.words]] = 1
    counts = counts * totals.sum() / sample.data.sum(dtype=float)
    return SeedWords(all_keywords, torch.from_numpy(np.ascontiguousarray(counts, np.float32)))


def _unmixed(counts: np.ndarray, themes: list[list[Keyword]]) -> np.ndarray:
    """Take the other themes' words out of the ``(themes, V)`` counts of each theme's documents, and keep the totals.

    Held to those words too, a topic would be a blend, and every difference in its share would be overstated. As with
    anchor words, the result is the combination of the rows that has none of the other themes' own keywords.
    """
    marks = np.zeros(counts.shape)
    for row, of_theme in zip(marks, themes, strict=True):
        row[[word for keyword in of_theme for word in keyword.words]] = 1
    marks *= marks.sum(0) == 1
    known = np.flatnonzero((counts * marks).any(1))
    pure = np.maximum(np.linalg.pinv(counts[known] @ marks[known].T) @ counts[known], 0)
    unmixed = counts.copy()
    unmixed[known] = pure * counts[known].sum(1, keepdims=True) / np.maximum(pure.sum(1, keepdims=True), 1e-300)
    return unmixed


def _word_totals(loader: Loader, sample: csr_matrix, group: ProcessGroup) -> np.ndarray:
    """A stream of unknown length may have no end, so its beginning must do."""
    if loader.documents is None or loader.documents <= sample.shape[0]:
        return np.asarray(sample.sum(0, dtype=np.float64)).ravel()
    totals = np.zeros(sample.shape[1])
    for batch in loader:
        totals += np.bincount(batch.words.numpy(), batch.counts.numpy(), len(totals))
    return group.sum(torch.from_numpy(totals)).numpy()


def initial_topics(
    seed_words: SeedWords, sample: csr_matrix, num_topics: int, fit: Callable[[csr_matrix, int], np.ndarray]
) -> np.ndarray:
    """Return ``(K, V)`` topics. ``fit`` returns some topics of some documents, with no regard to keywords."""
    themes = seed_words.by_theme()
    shares = memberships(list(themes.values()), sample)
    topics = np.zeros((num_topics, sample.shape[1]))
    for of_theme, weights in zip(themes.values(), shares.T, strict=True):
        whole = _topic_of(sample, weights, of_theme)
        numbers = of_theme[0].topics
        documents = sample[weights > 0.5]
        can_be_split = len(numbers) > 1 and documents.shape[0] >= 2 * len(numbers)
        if can_be_split:
            topics[numbers] = (whole + fit(documents, len(numbers))) / 2
        else:
            topics[numbers] = whole
    free = np.flatnonzero(~topics.any(1))
    if len(free):
        topics[free] = _least_alike(fit(sample, num_topics), topics[topics.any(1)], len(free))
    return topics / topics.sum(1, keepdims=True)


def _least_alike(plain: np.ndarray, themed: np.ndarray, count: int) -> np.ndarray:
    """Choose among a plain fit's topics, each time the one that is least like the themes' and those already chosen.

    Otherwise two halves of one subject could be chosen, and a theme would have to take the subject that is left out.
    """
    similarities = affinities(np.vstack([plain, themed]), np.ones(len(plain) + len(themed)))[: len(plain)]
    nearest = similarities[:, len(plain) :].max(1)
    chosen = []
    for _ in range(count):
        farthest = int(nearest.argmin())
        chosen.append(farthest)
        nearest = np.maximum(nearest, similarities[:, farthest])
        nearest[farthest] = np.inf
    return plain[chosen]


def _scores(themes: list[list[Keyword]], sample: csr_matrix) -> np.ndarray:
    """Return Σ idf·log(1 + count) over a theme's keywords, as ``(M, themes)``."""
    scores = np.zeros((sample.shape[0], len(themes)))
    columns = sample.tocsc()
    for place, of_theme in enumerate(themes):
        for keyword in of_theme:
            counts = np.asarray(columns[:, keyword.words].sum(1)).ravel()
            scores[:, place] += np.log1p(counts) * np.log((len(counts) + 1) / max(1, int(np.count_nonzero(counts))))
    return scores


def memberships(themes: list[list[Keyword]], sample: csr_matrix) -> np.ndarray:
    """Return how far each document is of each theme, as ``(M, themes)``. One without a keyword is of none."""
    scores = _scores(themes, sample) ** 2
    return cast(np.ndarray, scores / np.maximum(scores.sum(1, keepdims=True), 1e-12))


def _topic_of(sample: csr_matrix, weights: np.ndarray, of_theme: list[Keyword]) -> np.ndarray:
    lengths = np.maximum(np.asarray(sample.sum(1, dtype=np.float64)).ravel(), 1e-12)
    everything = np.asarray(sample.sum(0, dtype=np.float64)).ravel() + 0.01
    words = (weights / lengths) @ sample
    for keyword in of_theme:
        words[keyword.words] += 0.01
    if not words.any():
        return np.full(len(words), 1 / len(words))
    return cast(
        np.ndarray,
        (1 - tuning.THEME_BACKGROUND) * words / words.sum() + tuning.THEME_BACKGROUND * everything / everything.sum(),
    )
