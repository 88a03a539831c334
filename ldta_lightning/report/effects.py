"""Forest plots of differences, changes and outcomes, with a row for each node."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ldta_lightning.analysis.nodes import Node
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.report.effect_tables import baseline_of, intervals, is_ordered, nodes_of, shown
from ldta_lightning.report.figures import subplots, wrapped
from ldta_lightning.report.trends import plot_trends
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COMPARED = 12
_MOST_RANKED = 30
_DEEPEST_INDENT = 6
_LABEL_WIDTH = 56
_FINDING = 0.05


def plot_differences(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw a forest plot: each node's difference in share from the baseline, with its interval.

    Args:
        model: A fitted ``LDTAModule``.
        table: The table from its ``effects``. Each value but the baseline gets a panel; of a grid, only the last
            does.
        nodes: Names or numbers. By default all the topics and groups, in the tree's order.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> len(report.plot_differences(model, model.effects(stories, "label")).axes)
        3
    """
    chosen = nodes_of(model, table, nodes, "effects")
    baseline = baseline_of(table)
    if "documents" in table:
        known = table[table["documents"] > 0]
    else:
        known = table
    others = [value for value in dict.fromkeys(known["value"]) if value != baseline]
    if len(others) > _MOST_COMPARED and is_ordered(baseline):
        others = others[-1:]
    if not 0 < len(others) <= _MOST_COMPARED:
        raise LDTAError(f"the table has {len(others) + 1} values. Give the rows of the baseline and of 1 to 12 others.")
    depths = dict(model.tree.walk())
    width = min(3.4, 9 / len(others) + 0.6)
    indents = [min(depths[node] - 1, _DEEPEST_INDENT) * (nodes is None) for node in chosen]
    figure, panels, places = _forest(model, chosen, indents, len(others), width)
    compared = table[np.array([value in others for value in table["value"]]) & table["node"].isin(chosen)]
    reach = _reach_of(100 * compared[["effect_low", "effect", "effect_high"]])
    for axes, value in zip(panels, others, strict=True):
        rows = compared[[other == value for other in compared["value"]]].set_index("node").reindex(chosen)
        estimates = 100 * rows[["effect_low", "effect", "effect_high"]]
        _draw(axes, places, estimates, rows["q_value"] < _FINDING)
        _cut_off(axes, places, estimates, reach)
        lines = (textwrap.fill(text, int(10 * width)) for text in (shown(value), f"against {shown(baseline)}"))
        axes.set_title("\n".join(lines), fontsize=10)
    note = f"difference in share, in percentage points, with {intervals(table)}; filled where q < {_FINDING}"
    figure.supxlabel(note, fontsize=9)
    return figure


def plot_changes(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw how much each share has risen or fallen, with its interval and the time of its peak.

    Args:
        model: A fitted ``LDTAModule``.
        table: The table from its ``change_table``.
        nodes: Names or numbers. By default the topics, or the 15 that rose most and the 15 that fell most.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> table = model.change_table(stories, "day", metadata={"day": range(200)})
        >>> report.plot_changes(model, table).savefig("changes.png")
    """
    rows = _ranked(model, table, nodes, "change_table", "change")
    figure, (axes,), places = _forest(model, list(rows.index), [0] * len(rows), 1, 5.5)
    estimates = 100 * rows[["change_low", "change", "change_high"]]
    _draw(axes, places, estimates, rows["q_value"] < _FINDING)
    _cut_off(axes, places, estimates, _reach_of(estimates))
    peaks = [shown(peak.normalize() if isinstance(peak, pd.Timestamp) else peak) for peak in rows["peak"]]
    _annotate(axes, places, map("{:.1%} to {:.1%}, peak {}".format, rows["before"], rows["after"], peaks))
    axes.set_title(f"Change since {shown(table.attrs['since'])}" if "since" in table.attrs else "Change", fontsize=10)
    note = f"change in share, in percentage points, with {intervals(table)}; filled where q < {_FINDING}"
    figure.supxlabel(note, fontsize=9)
    return figure


def plot_outcomes(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw the mean outcome of the text about each topic, with its interval and its impact on the overall mean.

    Args:
        model: A fitted ``LDTAModule``.
        table: The table from its ``outcome_table``.
        nodes: Names or numbers. By default the topics, or those with the 15 highest and the 15 lowest means.

    Returns:
        The figure.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> table = model.outcome_table(stories, "stars", metadata={"stars": [1, 2, 4, 5] * 50})
        >>> report.plot_outcomes(model, table).savefig("outcomes.png")
    """
    rows = _ranked(model, table, nodes, "outcome_table", "mean")
    column = shown(table.attrs.get("column", "outcome"))
    overall = table.attrs.get("overall", np.average(rows["mean"], weights=rows["share"]))
    figure, (axes,), places = _forest(model, list(rows.index), [0] * len(rows), 1, 5.5)
    differs = (rows["mean_low"] > overall) | (rows["mean_high"] < overall)
    _draw(axes, places, rows[["mean_low", "mean", "mean_high"]], differs, overall)
    _annotate(axes, places, map("{:.1%} of the text, impact {:+.3g}".format, rows["share"], rows["impact"]))
    axes.set_title(f"Mean {column}; overall {overall:.3g}", fontsize=10)
    note = f"with {intervals(table)}; the impact is how much the overall mean would rise without that text"
    figure.supxlabel(note, fontsize=9)
    return figure


def plot_effects(model: TopicModel, table: pd.DataFrame) -> "Figure":
    """Return the plot that suits a table of effects."""
    is_trend = is_ordered(table["value"].iloc[0]) and table["value"].nunique() > 2
    if is_trend:
        return plot_trends(model, table)
    return plot_differences(model, table)


def _ranked(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None, method: str, by: str) -> pd.DataFrame:
    """Return the nodes' rows, by a column from its highest value down."""
    chosen = nodes_of(model, table, nodes, method)
    if nodes is None:
        chosen = [node for node in chosen if node < model.num_topics] or chosen
    rows = table.set_index("node").loc[chosen].sort_values(by, ascending=False, kind="stable")
    is_cut = nodes is None and len(rows) > _MOST_RANKED
    if not is_cut:
        return rows
    return pd.concat([rows.head(_MOST_RANKED // 2), rows.tail(_MOST_RANKED // 2)])


def _forest(
    model: TopicModel, nodes: list[int], indents: list[int], panels: int, width: float
) -> tuple["Figure", list["Axes"], np.ndarray]:
    """Return a figure, its panels, and the height of each node's labelled row. A label of two lines gets more room."""
    overview = model.overview()
    labels = []
    for node, indent in zip(nodes, indents, strict=True):
        label = wrapped(f"{overview.tree.name(node)}: {overview.label(node, 3)}", _LABEL_WIDTH)
        labels.append(textwrap.indent(label, "   " * indent))
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    places = heights.cumsum() - heights / 2 - 0.5
    size = (3.8 + width * panels, 1.4 + 0.22 * heights.sum())
    figure, grid = subplots(1, panels, figsize=size, squeeze=False, sharex=True, sharey=True)
    for axes in grid.flat:
        axes.grid(axis="y", color="0.93")
        axes.set_axisbelow(True)
        axes.tick_params(left=False, labelsize=8)
        axes.spines[["top", "right", "left"]].set_visible(False)
    axes = grid[0, 0]
    axes.set_ylim(heights.sum() - 0.5, -0.5)
    axes.set_yticks(places, labels, ha="left")
    for text, node in zip(axes.get_yticklabels(), nodes, strict=True):
        text.set_fontweight("bold" if node >= model.num_topics else "normal")
    widest = max(text.get_window_extent().width for text in axes.get_yticklabels())
    axes.tick_params(axis="y", pad=widest * 72 / figure.dpi + 6)
    return figure, list(grid.flat), places


def _draw(axes: "Axes", places: np.ndarray, estimates: pd.DataFrame, is_found: pd.Series, centre: float = 0) -> None:
    """``estimates`` has the columns of the lower bound, the estimate and the upper bound."""
    low, estimate, high = estimates.to_numpy().T
    colours = np.where(is_found, np.where(estimate > centre, "C3", "C0"), "0.55")
    axes.axvline(centre, color="0.2", linewidth=0.8)
    axes.hlines(places, low, high, colours.tolist())
    axes.scatter(estimate, places, 22, np.where(is_found, colours, "w"), edgecolors=colours.tolist(), zorder=3)


def _reach_of(estimates: pd.DataFrame) -> float:
    """One interval that spans everything must not squeeze the others."""
    sizes = estimates.abs().max().to_numpy()
    return float(1.05 * min(sizes.max(), 2.5 * sizes[1]) + 1e-9)


def _cut_off(axes: "Axes", places: np.ndarray, estimates: pd.DataFrame, reach: float) -> None:
    """End the axis at ``reach``, and give an arrowhead to each interval that goes further."""
    low, _, high = estimates.to_numpy().T
    for edge, marker, is_cut in ((-reach, "<", low < -reach), (reach, ">", high > reach)):
        if is_cut.any():
            axes.plot(np.full(is_cut.sum(), edge), places[is_cut], marker, color="0.55", markersize=4, clip_on=False)
    axes.set_xlim(-reach, reach)


def _annotate(axes: "Axes", places: np.ndarray, notes: Iterable[str]) -> None:
    for place, note in zip(places, notes, strict=True):
        axes.text(1.02, place, note, transform=axes.get_yaxis_transform(), va="center", fontsize=8, color="0.3")
