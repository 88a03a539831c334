"""Telling the topics that are subjects from those that are a manner of speaking, or only repeat a column."""

from functools import lru_cache

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_matrix

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles.names import words_of
from ldta_lightning.topic_model import TopicModel

MANNER_OF_SPEAKING = "It is a manner of speaking rather than a subject: its words seldom recur within a document."

_TOP_WORDS = 30
_SAMPLE = 20_000
_GROUPS_OF_LENGTHS = 50
# A topic is a manner of speaking if its words recur less than this, relative to the median topic's.
_RECURRENCE_OF_RHETORIC = 0.62
# In shorter texts, and where words hardly recur at all, nothing can be told by it.
_FEWEST_COUNTED_WORDS = 20
_LEAST_MEDIAN_RECURRENCE = 0.1
_FEWEST_TOPICS = 6
# The documents in which a formula is used have at least this share of it.
_PURITY_OF_A_FORMULA = 0.4
# Praise and blame do not recur either. A topic whose share has this correlation with the rating is an opinion.
_CORRELATION_OF_AN_OPINION = 0.08

_MOST_LEVELS = 30
_SHORTEST_NAME = 3
# The texts name their column's value if this share of them has it, and this share of those that have it are its own.
_SHARE_THAT_NAMES = 0.6
_SHARE_OF_ITS_OWN = 0.7


def manners_of_speaking(model: TopicModel, documents: Documents, ratings: np.ndarray | None) -> list[int]:
    """A subject's words recur within a document, and rhetoric's do not."""
    counts = documents.batch.to_scipy()[documents.sample(_SAMPLE)]
    lengths = counts.sum(1, dtype=np.float64).A1
    if documents.texts is None or model.num_topics < _FEWEST_TOPICS or np.median(lengths) < _FEWEST_COUNTED_WORDS:
        return []

    topics = model.topics.numpy(force=True)
    top_words = np.argsort(-topics, axis=1)[:, :_TOP_WORDS]
    weights = np.take_along_axis(topics, top_words, 1)
    words, places = np.unique(top_words, return_inverse=True)
    of_words = _recurrence(counts[:, words], lengths)[places.reshape(top_words.shape)]
    recurrence = (weights * of_words).sum(1) / weights.sum(1)
    usual = np.median(recurrence)
    if usual < _LEAST_MEDIAN_RECURRENCE:
        return []

    is_rhetoric = (recurrence < _RECURRENCE_OF_RHETORIC * usual) & ~model.empty_topics()
    # A formula, such as that of a company's results, does not repeat its words either. But it fills its documents.
    purities = np.square(documents.proportions).sum(0) / documents.proportions.sum(0)
    is_rhetoric &= purities < max(np.median(purities), _PURITY_OF_A_FORMULA)
    if ratings is not None:
        is_rhetoric &= np.abs(_correlations(documents.proportions, ratings)) < _CORRELATION_OF_AN_OPINION
    if model.record.seed_words is not None:  # What the user has asked for is a subject.
        is_rhetoric[[topic for keyword in model.record.seed_words.keywords for topic in keyword.topics]] = False
    return list(np.flatnonzero(is_rhetoric).tolist())


def _recurrence(counts: csr_matrix, lengths: np.ndarray) -> np.ndarray:
    """For a word with n uses in d documents, where chance would give e documents, return (e - d) / n."""
    uses = counts.sum(0, dtype=np.float64).A1
    groups = [group for group in np.array_split(np.sort(lengths), _GROUPS_OF_LENGTHS) if len(group)]
    expected = sum(len(group) * -np.expm1(-uses * group.mean() / lengths.sum()) for group in groups)
    return np.asarray((expected - counts.getnnz(axis=0)) / np.maximum(uses, 1))


def _correlations(proportions: np.ndarray, ratings: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(ratings)
    shares = proportions[is_known] - proportions[is_known].mean(0)
    centred = ratings[is_known] - ratings[is_known].mean()
    return np.asarray(centred @ shares / (np.linalg.norm(centred) * np.linalg.norm(shares, axis=0) + 1e-12))


def repeats_value(words: list[str], value: str) -> bool:
    """Return whether a topic's leading words spell out a value, in one word or in several."""
    parts = _parts_of(value)
    if len(parts) > 1 and set(parts) <= set(words):
        return True
    return any(_names_value(word, "".join(parts)) for word in words)


def _names_value(word: str, value: str) -> bool:
    """Return whether a word is a value's name, as "southwestair" is of "Southwest", or "france" of "Air France"."""
    parts = _parts_of(value)
    word = "".join(_parts_of(word))
    name = "".join(parts)
    return len(name) >= _SHORTEST_NAME and (word.startswith(name) or word == max(parts, key=len))


@lru_cache(4096)
def _parts_of(name: str) -> list[str]:
    return words_of(name).split()


def column_named_in_texts(data: Pipeline, ignored: list[str]) -> str | None:
    """Find a column, such as a brand, whose value most texts name. Topics would otherwise only repeat it."""
    source = data.open()
    if not source.mapping.text:
        return None
    names = [name for name in data.columns().names if name not in (*source.mapping.content(), *ignored)]
    table = data.columns().read(names)
    names = [name for name in names if arrow.is_string(table[name].type)]
    names = [name for name in names if pc.count_distinct(table[name]).as_py() <= _MOST_LEVELS]
    if not names:
        return None
    counts = data.encode().counts.to_scipy()
    has_words = counts.getnnz(axis=1) > 0
    common = np.flatnonzero(counts.getnnz(axis=0) >= _SHARE_THAT_NAMES * has_words.sum() / _MOST_LEVELS)
    words = [data.learn().words[word] for word in common]
    counts = counts[:, common].tocsc()

    for name in names:
        labels, places = categories.labels(table[name])
        naming = []
        for place, label in enumerate(labels):
            has_name = counts[:, [at for at, word in enumerate(words) if _names_value(word, label)]].getnnz(axis=1) > 0
            in_own = np.count_nonzero(has_name & (places == place))
            if in_own and in_own >= _SHARE_OF_ITS_OWN * has_name.sum():
                naming.append(in_own)
        if len(naming) > 1 and sum(naming) >= _SHARE_THAT_NAMES * has_words.sum():
            return name
    return None
