"""Plots of how the values of a model's ``content`` word a topic."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ldta_lightning.analysis.nodes import Node
from ldta_lightning.analysis.wording import ALL_TOPICS, node_of, wording_of
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.report.figures import literal, subplots, wrapped
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 12


def probabilities(model: TopicModel, node: int, places: Sequence[int]) -> np.ndarray:
    """Return the ``(values, V)`` probabilities of a node's words, with its topics in their overall proportions."""
    wording = wording_of(model)
    topics = model.tree.leaves(node)
    shares = model.core.prior.mean.cpu().double().numpy()[topics] + 1e-300
    tables = (wording.topics_for(place, model.core.word_topics).cpu().double().numpy() for place in places)
    return np.stack([table[:, topics] @ shares / shares.sum() for table in tables])


def _title(model: TopicModel, node: int) -> str:
    if node == model.tree.num_branches:
        return ALL_TOPICS
    return wrapped(f"{model.tree.name(node)}: {model.overview().label(node, 4)}", 70)


def _own_words(model: TopicModel, node: int) -> np.ndarray:
    """Return the ``(V,)`` share of each word's uses that is the node's. A value's name would lead in every topic."""
    overview = model.overview()
    topics = model.tree.leaves(node)
    uses = overview.shares[topics] @ overview.topics[topics] / overview.overall
    if len(topics) < model.num_topics:
        uses = np.maximum(uses - overview.shares[topics].sum(), 1e-9)
    return np.asarray(uses)


def plot_wording(
    model: TopicModel, node: Node = ALL_TOPICS, values: Sequence[object] | None = None, count: int = 12
) -> "Figure":
    """Set two values' words for a topic against each other, as stm's ``plot(type="perspectives")`` does.

    Args:
        model: An ``LDTAModule`` that was fitted with ``content``.
        node: The name or number of a topic or group. Default: ``"all topics"``.
        values: The two values. By default they are the first and the last.
        count: The number of words on each side. Default: ``12``.

    Returns:
        The figure. It has those of the node's own words that each value uses most beyond the other, with both rates.

    Example:
        >>> from ldta_lightning import examples, report
        >>> report.plot_wording(examples.model_with_content()).savefig("wording.png")
    """
    check_number("count", count, 1, whole=True)
    known = wording_of(model).values
    number = node_of(model, node)
    if values is None:
        places = [0, len(known.names) - 1]
    else:
        places = list(map(known.place_of, np.atleast_1d(np.array(values, object)).tolist()))
    if len(set(places)) != 2 or len(places) != 2:
        raise LDTAError(f"values must be two different values of {known.column!r}, not {values!r:.60}.")
    rates = probabilities(model, number, places)
    scores = (rates[0] - rates[1]) * np.abs(np.log(rates[0] / rates[1])) * _own_words(model, number)
    figure, panels = subplots(1, 2, figsize=(9, 1.5 + 0.26 * count))
    for side, axes in enumerate(panels):
        side_scores = scores * (1 - 2 * side)
        words = [word for word in np.argsort(-side_scores)[:count] if side_scores[word] > 1e-12]
        for other, (offset, colour) in enumerate([(-0.2, "C0"), (0.2, "C1")]):
            label = wrapped(known.names[places[other]], 40)
            axes.barh(np.arange(len(words)) + offset, 1000 * rates[other, words], 0.4, color=colour, label=f" {label}")
        axes.set_yticks(range(len(words)), [literal(model.vectorizer.words[word]) for word in words], fontsize=9)
        axes.set(ylim=(count - 0.4, -0.6), xlabel="uses in 1000 words")
        axes.set_title(wrapped(f"More in {known.names[places[side]]}", 40) if words else "No difference", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(_title(model, number))
    return figure


def plot_words_by_value(model: TopicModel, node: Node = ALL_TOPICS, count: int = 10) -> "Figure":
    """Draw a topic's words period by period, or for each value of a category.

    Args:
        model: An ``LDTAModule`` that was fitted with ``content``.
        node: The name or number of a topic or group. Default: ``"all topics"``.
        count: The number of words for each value. Default: ``10``.

    Returns:
        The figure. It has a column of the node's own leading words for each value, or for the twelve largest. A word is
        bold where it is at least one and a half times as common as on average.

    Example:
        >>> from ldta_lightning import examples, report
        >>> report.plot_words_by_value(examples.model_with_content(), 0).savefig("words.png")
    """
    check_number("count", count, 1, whole=True)
    wording = wording_of(model)
    number = node_of(model, node)
    sizes = wording.blocks[0].counts.by_topic[:, model.tree.leaves(number)].sum(1)
    places = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_COLUMNS]).tolist()
    rates = probabilities(model, number, places)
    of_node = _own_words(model, number)
    figure, axes = subplots(figsize=(max(5, 1.3 * len(places)), 1.4 + 0.24 * count))
    for column, row in enumerate(rates):
        for rank, word in enumerate(np.argsort(-row * of_node)[:count]):
            is_marked = row[word] >= 1.5 * rates[:, word].mean()
            if is_marked:
                style = {"fontweight": "bold", "color": "C0"}
            else:
                style = {"color": "0.25"}
            axes.text(
                column, rank, literal(model.vectorizer.words[word][:16]), ha="center", va="center", size=9, **style
            )
    axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(count - 0.4, -0.7), yticks=[])
    axes.set_xticks(range(len(places)), [wrapped(wording.values.names[place], 13) for place in places], fontsize=9)
    axes.tick_params(top=False, bottom=False, labeltop=True, labelbottom=False)
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_xlabel("bold: at least one and a half times as common as on average", fontsize=8, color="0.4")
    figure.suptitle(_title(model, number))
    return figure
