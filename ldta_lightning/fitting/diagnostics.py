"""Signs that a fit has gone wrong, each with its likely cause and the setting to try."""

import numpy as np

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting import similarity
from ldta_lightning.fitting.schedules import Schedule
from ldta_lightning.model.protocol import Model

DOCUMENTS = 300
"""This many documents are inferred to see which topics lead."""
_ITERATIONS = 10
"""A document's leading topic is plain long before its proportions have settled."""
_FEWEST_DOCUMENTS = 20
_NEARLY_ALL = 0.9
_MAX_SHARE_EMPTY = 0.2
_MAX_SHARE_EMPTY_OR_DUPLICATE = 0.25
_MOST_COMPARED = 3000
"""At most this many topics are compared pair by pair."""
_AFFINITY_OF_DUPLICATES = 0.98
# Merely close topics are duplicates only if their distinctive words agree too. The topics of cells share most of their
# genes, and yet differ in the distinctive ones.
_AFFINITY_OF_CLOSE_TOPICS = 0.7
_COSINE_OF_DISTINCTIVE_WORDS = 0.4


def repeated_topics(topics: np.ndarray) -> int:
    """Return how many of ``(K, V)`` topics are nearly the same as an earlier one."""
    if len(topics) < 2:
        return 0
    if len(topics) > _MOST_COMPARED:
        return repeated_topics(topics[:_MOST_COMPARED]) * len(topics) // _MOST_COMPARED
    shares = np.ones(len(topics))
    products = similarity.affinities(topics, shares)
    lengths = np.sqrt(products.diagonal())
    distinctive = similarity.distinctive_words(topics, shares)
    affinities = products / np.outer(lengths, lengths)
    are_close = similarity.cosines(distinctive, distinctive, topics.shape[1]).toarray() >= _COSINE_OF_DISTINCTIVE_WORDS
    is_same = (affinities >= _AFFINITY_OF_DUPLICATES) | ((affinities >= _AFFINITY_OF_CLOSE_TOPICS) & are_close)
    return int(np.tril(is_same, -1).any(1).sum())


def problems_of_topics(model: Model) -> list[str]:
    """Return the problems that the topics show by themselves."""
    size = model.num_topics
    problems = []
    is_empty = model.empty_topics()
    empty = int(is_empty.sum())
    repeated = repeated_topics(model.core.topics.numpy(force=True)[~is_empty])
    if empty >= max(2, _MAX_SHARE_EMPTY * size) or empty + repeated >= max(2, _MAX_SHARE_EMPTY_OR_DUPLICATE * size):
        counts = [f"{count} {kind}" for count, kind in ((empty, "empty"), (repeated, "near-duplicate")) if count]
        problems.append(
            f"Of its {size} topics it has {' and '.join(counts)} ones. The corpus probably has too few words or themes "
            f"for so many: try num_topics={max(2, size - empty - repeated)}{_or_the_defaults(model)}."
        )
    return problems


def problems_of_documents(model: Model, sample: Batch) -> list[str]:
    size = model.num_topics
    problems = []
    has_words = np.diff(sample.offsets.numpy()) > 0
    if size > 1 and has_words.sum() >= _FEWEST_DOCUMENTS:
        leading = model.transform(sample, max_inner_iter=_ITERATIONS).argmax(1).numpy(force=True)[has_words]
        shares = np.bincount(leading) / len(leading)
        if shares.max() >= _NEARLY_ALL:
            problems.append(
                f"Topic {shares.argmax()} leads {shares.max():.0%} of the documents. They may share boilerplate, or "
                "be too short to outweigh the prior: try a lower max_df, or learn_prior=False with "
                f"concentration=0.1{_or_the_defaults(model)}."
            )
    return problems


def _or_the_defaults(model: Model) -> str:
    """Return the settings that most often spoil a fit, if the user has set them."""
    advice = ""
    if model.settings.topic_smoothing is not None:
        advice += ", or less topic_smoothing"
    if model.settings.inference != "cvb0":
        advice += ", or inference='cvb0'"
    return advice


def problem_of_stopping(schedule: Schedule) -> str | None:
    """Return the problem of a fit whose epochs ran out, if it has one."""
    epochs = schedule.epochs_of_this_fit
    if not schedule.is_far_from_convergence():
        return None
    return f"It stopped after {epochs} {'epoch' if epochs == 1 else 'epochs'}, far from convergence."
