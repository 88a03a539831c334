"""Signs that a fit has gone wrong, each with its likely cause and the setting to try."""

import numpy as np

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting import pooling
from ldta_lightning.fitting.schedule import ROUNDS_A_PASS, Schedule
from ldta_lightning.model.topic_model import TopicModel

DOCUMENTS = 1000
"""That are read, to see which topics lead."""
_FEWEST_DOCUMENTS = 20
_NEARLY_ALL = 0.9
_MANY_EMPTY = 0.2
_MANY_WASTED = 0.25
"""Of the topics, and at least two of them: empty ones, and those with the near-duplicates."""
_MOST_COMPARED = 3000
"""Topics, pair by pair. Of more, these are a sample."""
_SAME_WORDS = 0.98
_CLOSE_WORDS = 0.7
_CLOSE_MARKS = 0.4
"""One topic repeats another from the first affinity; or from the second, if the words that set them apart are close
too. Cells' topics share most of their genes, and yet differ in those."""

_STILL_CLIMBING = 2e-3
"""The objective's relative gain a pass, above which a fit is far from its end."""
_RECENT_PASSES = 3
_ENOUGH_UPDATES = 4 * ROUNDS_A_PASS
"""One pass over a corpus so large is a fair fit, though it has no other to be compared with."""


def repeated_topics(topics: np.ndarray) -> int:
    """How many of ``(K, V)`` topics are nearly the same as an earlier one."""
    if len(topics) < 2:
        return 0
    if len(topics) > _MOST_COMPARED:
        return repeated_topics(topics[:_MOST_COMPARED]) * len(topics) // _MOST_COMPARED
    shares = np.ones(len(topics))
    products = pooling.affinities(topics, shares)
    lengths = np.sqrt(products.diagonal())
    marks = pooling.marks(topics, shares)
    affinities = products / np.outer(lengths, lengths)
    has_close_marks = pooling.likeness(marks, marks, topics.shape[1]).toarray() >= _CLOSE_MARKS
    is_same = (affinities >= _SAME_WORDS) | ((affinities >= _CLOSE_WORDS) & has_close_marks)
    return int(np.tril(is_same, -1).any(1).sum())


def faults_of_words(model: TopicModel) -> list[str]:
    """Those that the topics show by themselves."""
    size, faults = model.num_topics, []
    is_empty = model.empty_topics()
    empty = int(is_empty.sum())
    repeated = repeated_topics(model.core.topics.numpy(force=True)[~is_empty])
    if empty >= max(2, _MANY_EMPTY * size) or empty + repeated >= max(2, _MANY_WASTED * size):
        counts = [f"{count} {kind}" for count, kind in ((empty, "empty"), (repeated, "near-duplicate")) if count]
        faults.append(
            f"Of its {size} topics it has {' and '.join(counts)} ones. The corpus probably has too few words or themes "
            f"for so many: try num_topics={max(2, size - empty - repeated)}{_or_the_defaults(model)}."
        )
    return faults


def faults_of_documents(model: TopicModel, sample: Batch) -> list[str]:
    size, faults = model.num_topics, []
    has_words = np.diff(sample.offsets.numpy()) > 0
    if size > 1 and has_words.sum() >= _FEWEST_DOCUMENTS:
        leaders = model.transform(sample).argmax(1).numpy(force=True)[has_words]
        shares = np.bincount(leaders) / len(leaders)
        if shares.max() >= _NEARLY_ALL:
            faults.append(
                f"Topic {shares.argmax()} leads {shares.max():.0%} of the documents. They may share boilerplate, or "
                "be too short to outweigh the prior: try a lower max_df, or learn_prior=False with "
                f"concentration=0.1{_or_the_defaults(model)}."
            )
    return faults


def _or_the_defaults(model: TopicModel) -> str:
    """The settings that most often spoil a fit, if the user has set them."""
    advice = ""
    if model.settings.topic_smoothing is not None:
        advice += ", or less topic_smoothing"
    if model.settings.inference != "cvb0":
        advice += ", or inference='cvb0'"
    return advice


def fault_of_ending(schedule: Schedule) -> str | None:
    """Of a fit whose passes ran out. An online one is meant to make few."""
    objectives = schedule.record.objectives[-_RECENT_PASSES - 1 :]
    passes = schedule.passes_of_this_fit
    if schedule.settings.online:
        return None
    if schedule.pace and (schedule.place.cools_from is not None or schedule.passes <= _RECENT_PASSES):
        # Under large steps the objective is noisy, and when they fall it gains by that alone.
        is_far = schedule.place.cools_from is None and schedule.record.updates < _ENOUGH_UPDATES
    elif len(objectives) < 2:
        is_far = schedule.record.updates < _ENOUGH_UPDATES
    else:
        gain = (objectives[-1] - objectives[0]) / (len(objectives) - 1)
        is_far = gain > max(_STILL_CLIMBING, schedule.settings.tol) * abs(objectives[-1])
    return f"It stopped after {passes} {'pass' if passes == 1 else 'passes'}, far from convergence." if is_far else None
