"""Plots of what ``model.effects`` gives."""

import textwrap
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ldta_lightning.analysis.nodes import Node, number_of
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.report.figures import literal, subplots
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_COMPARED = 12
_DEEPEST_INDENT = 6
_FINDING = 0.05


def is_ordered(value: object) -> bool:
    """Return whether a value is a place on an axis, or an interaction's value with one such part."""
    parts = value if isinstance(value, tuple) else (value,)
    return sum(isinstance(part, Real | pd.Timestamp) and not isinstance(part, bool) for part in parts) == 1


def _nodes(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | Node | None) -> list[int]:
    """By default the nodes are the table's, in the tree's order."""
    if not isinstance(table, pd.DataFrame) or not {"node", "value", "share_low", "effect_low"} <= set(table.columns):
        raise LDTAError("give the table that model.effects returned.")
    present = set(table["node"])
    if nodes is None:
        chosen = [node for node, _ in model.tree.walk() if node in present]
    else:
        chosen = [number_of(model.tree, node) for node in ([nodes] if isinstance(nodes, str | int) else nodes)]
    if not chosen or not set(chosen) <= present or max(present) >= model.tree.num_branches:
        raise LDTAError("the table lacks some of these nodes, or is of another model.")
    return chosen


def _on_its_clock(value: object) -> object:
    """matplotlib would show a date in UTC, and so perhaps on another day."""
    return value.tz_localize(None) if isinstance(value, pd.Timestamp) else value


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    text = f"{value:.4g}" if isinstance(value, float) else str(_on_its_clock(value)).removesuffix(" 00:00:00")
    return literal(textwrap.shorten(text, 40, placeholder="…"))


def plot_trends(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw shares over time, or over any number, with their intervals as bands.

    Args:
        model: A fitted ``LDTAModule``.
        table: The table from its ``effects``, of a number or a date; or of its interaction with a category, for a line
            each.
        nodes: Names or numbers, a panel each. By default the twelve topics whose shares change most.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> table = model.effects(stories, "s(day)", metadata={"day": range(200)})
        >>> len(report.plot_trends(model, table, ["goods", "leisure"]).axes)
        2
    """
    chosen, overview = _nodes(model, table, nodes), model.overview()
    if not is_ordered(table["value"].iloc[0]):
        raise LDTAError("a trend needs the effects of a number or a date. For groups, use plot_differences.")
    if nodes is None:
        chosen = [node for node in chosen if node < model.num_topics] or chosen
        changes = table.groupby("node")["share_low"].max() - table.groupby("node")["share_high"].min()
        chosen = [node for node in chosen if node in changes[chosen].nlargest(_MOST_PANELS).index]
    across = min(4 if len(chosen) > 6 or len(chosen) == 4 else 3, len(chosen))
    down = -(-len(chosen) // across)
    figure, grid = subplots(down, across, figsize=(0.6 + 3 * across, 0.6 + 2.2 * down), squeeze=False)
    for axes in grid.flat[len(chosen) :]:
        axes.remove()
    for axes, node in zip(grid.flat, chosen, strict=False):
        own = table[table["node"] == node]
        parts = [value if isinstance(value, tuple) else (value,) for value in own["value"]]
        own = own.assign(
            place=[_on_its_clock(next(filter(is_ordered, value))) for value in parts],
            line=[_shown(tuple(part for part in value if not is_ordered(part))) for value in parts],
        )
        for name, line in own.groupby("line", sort=False):
            (drawn,) = axes.plot(line["place"], line["share"], label=f" {name}")
            axes.fill_between(
                line["place"], line["share_low"], line["share_high"], color=drawn.get_color(), alpha=0.22, linewidth=0
            )
        words = textwrap.shorten(overview.label(node, 4), 32, placeholder="")
        axes.set_title(literal(f"{overview.tree.name(node)}\n{words}"), fontsize=10)
        axes.set_ylim(0, min(own["share_high"].max(), 2 * own["share"].max()) * 1.05)
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
        axes.tick_params(labelsize=8)
        if isinstance(own["place"].iloc[0], pd.Timestamp):
            from matplotlib.dates import ConciseDateFormatter

            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.spines[["top", "right"]].set_visible(False)
    if own["line"].nunique() > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel(literal(f"{table.attrs.get('of', 'value')}; bands are {_intervals(table)}"), fontsize=10)
    figure.supylabel("share of a document", fontsize=10)
    return figure


def _intervals(table: pd.DataFrame) -> str:
    return f"{100 * table.attrs['level']:g}% intervals" if "level" in table.attrs else "intervals"


def plot_differences(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw a forest plot: each node's difference in share from the first value, with its interval.

    Args:
        model: A fitted ``LDTAModule``.
        table: The table from its ``effects``. Each value but the first gets a panel; of a grid, only the last does.
        nodes: Names or numbers. By default all the topics and groups, in the tree's order.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> len(report.plot_differences(model, model.effects(stories, "label")).axes)
        3
    """
    chosen, overview = _nodes(model, table, nodes), model.overview()
    first, *later = dict.fromkeys(table["value"])
    if len(later) > _MOST_COMPARED and is_ordered(first):
        later = later[-1:]
    if not 0 < len(later) <= _MOST_COMPARED:
        raise LDTAError(f"the table has {len(later) + 1} values. Give the rows of the first and of 1 to 12 others.")
    size = 3.6 + min(3.4, 9 / len(later) + 0.6) * len(later), 1.4 + 0.22 * len(chosen)
    figure, grid = subplots(1, len(later), figsize=size, squeeze=False, sharex=True, sharey=True)
    compared = table[np.array([value in later for value in table["value"]]) & table["node"].isin(chosen)]
    for axes, value in zip(grid.flat, later, strict=True):
        own = compared[[each == value for each in compared["value"]]].set_index("node").reindex(chosen)
        places, is_found = np.arange(len(chosen)), (own["q_value"] < _FINDING).to_numpy()
        colours = np.where(is_found, np.where(own["effect"] > 0, "C3", "C0"), "0.55")
        axes.axvline(0, color="0.2", linewidth=0.8)
        axes.hlines(places, 100 * own["effect_low"], 100 * own["effect_high"], colours)
        axes.scatter(100 * own["effect"], places, 22, np.where(is_found, colours, "w"), edgecolors=colours, zorder=3)
        axes.set_title(f"{_shown(value)}\nagainst {_shown(first)}", fontsize=10)
        axes.grid(axis="y", color="0.93")
        axes.set_axisbelow(True)
        axes.tick_params(left=False, labelsize=8)
        axes.spines[["top", "right", "left"]].set_visible(False)

    # One interval that spans everything must not squeeze the others.
    reach = min(compared[["effect_low", "effect_high"]].abs().max().max(), 2.5 * compared["effect"].abs().max())
    axes, depths = grid[0, 0], dict(model.tree.walk())
    axes.set(xlim=(-105 * reach - 1e-9, 105 * reach + 1e-9), ylim=(len(chosen) - 0.5, -0.5))
    indents = ["   " * min(depths[node] - 1, _DEEPEST_INDENT) * (nodes is None) for node in chosen]
    labels = [literal(f"{overview.tree.name(node)}: {overview.label(node, 3)}") for node in chosen]
    axes.set_yticks(places, [indent + label for indent, label in zip(indents, labels, strict=True)], ha="left")
    for text, node in zip(axes.get_yticklabels(), chosen, strict=True):
        text.set_fontweight("bold" if node >= model.num_topics else "normal")
    widest = max(text.get_window_extent().width for text in axes.get_yticklabels())
    axes.tick_params(axis="y", pad=widest * 72 / figure.dpi + 6)
    note = f"difference in share, in percentage points, with {_intervals(table)}; filled where q < {_FINDING}"
    figure.supxlabel(note, fontsize=9)
    return figure


def plot_effects(model: TopicModel, table: pd.DataFrame) -> "Figure":
    """Return the plot that suits a table."""
    is_trend = is_ordered(table["value"].iloc[0]) and table["value"].nunique() > 2
    return (plot_trends if is_trend else plot_differences)(model, table)
