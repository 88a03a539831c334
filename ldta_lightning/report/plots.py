"""Matplotlib plots. Each gives its figure."""

from typing import TYPE_CHECKING

import numpy as np

from ldta_lightning.analysis.tables import EMPTY
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.report.figures import colours_of, literal, subplots, topic_labels, topic_order, wrapped
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def plot_tree(model: TopicModel, words: int = 6) -> "Figure":
    """Draw the tree, with the words that set each topic apart and a dot as large as its share.

    Args:
        model: A fitted ``LDTAModule``.
        words: The number of words for each topic. Default: ``6``.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> model = examples.model()
        >>> report.plot_tree(model).savefig("tree.png")
    """
    overview = model.overview()
    tree = overview.tree
    labels = topic_labels(overview, words)
    colours = colours_of(overview.tree)
    order = topic_order(tree)
    heights = {topic: float(place) for place, topic in enumerate(order)}
    levels = dict.fromkeys(order, 0)
    figure, axes = subplots(figsize=(8.5, 0.4 + 0.24 * len(order)))
    for node, children in tree.children.items():
        heights[node] = (heights[children[0]] + heights[children[-1]]) / 2
        levels[node] = min(levels[child] for child in children) - 1
        axes.vlines(levels[node], heights[children[0]], heights[children[-1]], colours[node])
        for child in children:
            axes.hlines(heights[child], levels[node], levels[child], colours[child])
        if node in tree.names:
            axes.annotate(
                literal(tree.names[node]),
                (levels[node], heights[node]),
                (-3, 3),
                textcoords="offset points",
                ha="right",
            )
    sizes = 130 * overview.shares[order] / overview.shares.max()
    axes.scatter(np.zeros(len(order)), range(len(order)), sizes, [colours[k] for k in order], zorder=3, clip_on=False)
    axes.set_yticks(range(len(order)), [labels[topic] for topic in order])
    axes.tick_params(left=False, labelleft=False, labelright=True, pad=10)
    axes.set(xticks=[], ylim=(len(order) - 0.5, -0.5), xlim=(levels[tree.num_branches] - 0.1, 0), frame_on=False)
    return figure


def plot_top_words(
    model: TopicModel, words: int = 10, topics: list[int] | None = None, relevance: float | None = None
) -> "Figure":
    """Draw a bar chart of the top words' probabilities for each topic.

    Args:
        model: A fitted ``LDTAModule``.
        words: The number of words for each topic. Default: ``10``.
        topics: The topics' numbers; by default all, in the tree's order.
        relevance: See ``LDTAModule.summary``.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> model = examples.model()
        >>> len(report.plot_top_words(model, topics=[0, 2]).axes)
        2
    """
    overview = model.overview()
    topics = topics or topic_order(overview.tree)
    colours = colours_of(overview.tree)
    across = min(5, len(topics))
    down = -(-len(topics) // across)
    lines = max(wrapped(overview.tree.name(topic), 20).count("\n") for topic in topics)
    figure, grid = subplots(down, across, figsize=(2.4 * across, (0.6 + 0.17 * (words + lines)) * down), squeeze=False)
    for axes in grid.flat[len(topics) :]:
        axes.remove()
    for axes, topic in zip(grid.flat, topics, strict=False):
        best = overview.label_columns(topic, words, relevance)
        axes.barh(range(len(best)), overview.topics[topic, best], color=colours[topic])
        axes.set_yticks(range(len(best)), [literal(overview.words[word]) for word in best])
        note = f" {EMPTY}" if overview.is_empty[topic] else ""
        axes.set_title(wrapped(overview.tree.name(topic), 20) + note, fontsize=10)
        axes.invert_yaxis()
        if overview.is_empty[topic]:
            axes.set_axis_off()
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("probability of the word in its topic", fontsize=10)
    return figure


def plot_convergence(model: TopicModel) -> "Figure":
    """Draw the objective per token of each epoch.

    Args:
        model: A fitted ``LDTAModule``.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> model = examples.model()
        >>> report.plot_convergence(model).savefig("convergence.png")
    """
    figure, axes = subplots(figsize=(5.5, 3.2))
    axes.plot(range(1, len(model.history) + 1), model.history, marker=".")
    axes.set(xlabel="epoch", ylabel="objective per token")
    axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def plot_correlations(model: TopicModel) -> "Figure":
    """Draw the correlations between topics that the prior implies, in the tree's order.

    Args:
        model: A fitted ``LDTAModule``.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> model = examples.model()
        >>> report.plot_correlations(model).savefig("correlations.png")
    """
    order = topic_order(model.tree)
    labels = topic_labels(model.overview(), 3)
    correlations = model.prior.correlation_matrix.cpu().numpy()[np.ix_(order, order)]
    np.fill_diagonal(correlations, np.nan)
    limit = np.abs(np.nan_to_num(correlations)).max() or 1
    side = 2 + 0.17 * len(order)
    figure, axes = subplots(figsize=(side + 3, side))
    figure.colorbar(axes.imshow(correlations, cmap="RdBu_r", vmin=-limit, vmax=limit), label="correlation", shrink=0.7)
    axes.set_yticks(range(len(order)), [labels[topic] for topic in order], fontsize=8)
    axes.set_xticks(range(len(order)), order, fontsize=7, rotation=90)
    return figure


def plot_proportions(model: TopicModel, documents: Documents, names: list[str] | None = None) -> "Figure":
    """Draw a row of topic proportions for each document, with the topics in the tree's order.

    Args:
        model: A fitted ``LDTAModule``.
        documents: Anything that ``transform`` takes.
        names: A label for each row.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> model = examples.model()
        >>> report.plot_proportions(model, ["oil", "piano"], ["first", "second"]).savefig("proportions.png")
    """
    order = topic_order(model.tree)
    labels = topic_labels(model.overview(), 2)
    proportions = model.transform(documents).cpu().numpy()[:, order]
    figure, axes = subplots(figsize=(3.5 + 0.22 * len(order), 2.2 + min(6, 0.25 * len(proportions))))
    figure.colorbar(
        axes.imshow(proportions, cmap="Blues", vmin=0, aspect="auto", interpolation="nearest"), label="proportion"
    )
    axes.set_xticks(range(len(order)), [labels[topic] for topic in order], fontsize=8, rotation=90)
    axes.set_ylabel("document")
    axes.yaxis.get_major_locator().set_params(integer=True)
    if names is not None:
        axes.set_yticks(range(len(names)), [literal(str(name)) for name in names], fontsize=8)
    return figure


def plot_search(table: "pd.DataFrame") -> "Figure":
    """Draw each score of a search against the number of topics, with a line at the suggestion.

    Args:
        table: The table from ``search_num_topics``.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report, search_num_topics
        >>> stories = examples.stories()
        >>> report.plot_search(search_num_topics(stories, [2, 4, 8])).savefig("search.png")
    """
    titles = {
        "perplexity": "held-out perplexity (lower is better)",
        "npmi": "coherence, NPMI",
        "diversity": "diversity",
        "stability": "stability",
    }
    figure, grid = subplots(2, 2, figsize=(8.5, 5.5), sharex=True)
    suggested = table["num_topics"][table["suggested"]].item()
    for axes, (score, title) in zip(grid.flat, titles.items(), strict=True):
        axes.plot(table["num_topics"], table[score], marker="o", markersize=4)
        axes.axvline(suggested, color="C1", linestyle="--")
        axes.set(title=title, xscale="log")
        axes.spines[["top", "right"]].set_visible(False)
    sizes = table["num_topics"].tolist()
    least_ratio = (sizes[-1] / sizes[0]) ** (1 / 14)  # Closer ticks would overlap on the log scale.
    ticks = sizes[:1]
    for size in sizes:
        if size >= ticks[-1] * least_ratio:
            ticks.append(size)
    for axes in grid[-1]:
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.set_xlabel("number of topics")
    figure.suptitle(f"{suggested} topics are suggested (dashed line)")
    return figure
