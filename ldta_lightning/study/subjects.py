"""Telling the topics that are subjects from those that are a manner of speaking, or only repeat a column."""

from functools import lru_cache

import numpy as np
import pyarrow.compute as pc
from scipy.sparse import csr_matrix
from scipy.special import entr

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
# A column's values are subjects if one word, other than their names, removes this share of the uncertainty about them.
# On real corpora it removes 0.03 to 0.09 for airlines and blogs, and 0.18 to 0.6 for tags, fields and sections.
_UNCERTAINTY_COEFFICIENT_OF_SUBJECTS = 0.15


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
    is_rhetoric &= purities < _PURITY_OF_A_FORMULA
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
    if parts and set(parts) <= set(words):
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
    """Find a column, such as a brand, whose value most texts name. Topics would otherwise only repeat it.

    A column of tags is often named in the texts too. But its values are the subjects, which the topics must keep. They
    differ in their other words as well, whereas people write about the same things for every brand.
    """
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
    common_counts = counts[:, common].tocsc()

    for name in names:
        labels, places = categories.labels(table[name])
        naming_texts = []
        is_other_word = np.ones(counts.shape[1], bool)
        for place, label in enumerate(labels):
            spellings = [at for at, word in enumerate(words) if _names_value(word, label)]
            is_other_word[common[spellings]] = False
            has_name = common_counts[:, spellings].getnnz(axis=1) > 0
            in_own = np.count_nonzero(has_name & (places == place))
            if in_own and in_own >= _SHARE_OF_ITS_OWN * has_name.sum():
                naming_texts.append(in_own)

        is_named = len(naming_texts) > 1 and sum(naming_texts) >= _SHARE_THAT_NAMES * has_words.sum()
        if not is_named:
            continue
        uncertainty_removed = _uncertainty_coefficient(counts[:, is_other_word], places)
        if uncertainty_removed < _UNCERTAINTY_COEFFICIENT_OF_SUBJECTS:
            return name
    return None


def _uncertainty_coefficient(counts: csr_matrix, values: np.ndarray) -> float:
    """Return Theil's U of the documents' values given one of their words, adjusted for chance by a shuffle.

    U = 1 - H(value | word) / H(shuffled value | word).
    """
    has_word = counts > 0
    shuffled = np.random.default_rng(0).permutation(values)
    by_chance = _conditional_entropy(has_word, shuffled)
    if by_chance == 0:
        return 0.0
    return 1 - _conditional_entropy(has_word, values) / by_chance


def _conditional_entropy(has_word: csr_matrix, values: np.ndarray) -> float:
    """Return H(value | word) = H(value, word) - H(word)."""
    uses = np.stack([has_word[values == value].getnnz(axis=0) for value in np.unique(values)])
    joint = uses / max(uses.sum(), 1)
    return float(entr(joint).sum() - entr(joint.sum(0)).sum())
