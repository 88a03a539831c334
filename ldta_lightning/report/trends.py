"""The plot of shares over time, or over any number."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ldta_lightning.analysis.effects.values import has_data, on_its_clock
from ldta_lightning.analysis.nodes import Node
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.report.effect_tables import intervals, is_ordered, nodes_of, shown
from ldta_lightning.report.figures import literal, subplots, wrapped
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_WIDEST_BAND = 0.75
"""A band that would cover more of a panel's height than this is left out."""
_FEW_DOCUMENTS = 0.25
"""A mean of fewer than this part of the usual number of documents does not stretch the axis."""


def plot_trends(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | None = None) -> "Figure":
    """Draw shares over time, or over any number, with their intervals as bands.

    Dots show the observed means, and grey bars where the documents are. Nothing is drawn where there are none.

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
    chosen = nodes_of(model, table, nodes, "effects")
    overview = model.overview()
    if not is_ordered(table["value"].iloc[0]):
        raise LDTAError("a trend needs the effects of a number or a date. For groups, use plot_differences.")
    rows = _by_line(table)
    if nodes is None:
        chosen = [node for node in chosen if node < model.num_topics] or chosen
        known = rows[rows["has_data"]]
        changes = known.groupby("node")["share_low"].max() - known.groupby("node")["share_high"].min()
        chosen = [node for node in chosen if node in changes.reindex(chosen).nlargest(_MOST_PANELS).index]
    across = min(4 if len(chosen) > 6 or len(chosen) == 4 else 3, len(chosen))
    down = -(-len(chosen) // across)
    figure, grid = subplots(down, across, figsize=(0.6 + 3 * across, 1 + 2.2 * down), squeeze=False)
    for axes in grid.flat[len(chosen) :]:
        axes.remove()
    is_vague = False
    for axes, node in zip(grid.flat, chosen, strict=False):
        is_vague |= _draw_panel(axes, rows[rows["node"] == node])
        words = textwrap.shorten(overview.label(node, 4), 32, placeholder="")
        axes.set_title(f"{wrapped(overview.tree.name(node), 32)}\n{literal(words)}", fontsize=10)
    if rows["line"].nunique() > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2 * across, frameon=False)
    notes = [": ".join(table.attrs[name] for name in ("of", "shape") if name in table.attrs) or "value"]
    notes.append(f"bands are {intervals(table)}")
    if is_vague:
        notes.append("a dotted line's is too wide to draw")
    if "observed" in table:
        notes += ["dots are observed means", "grey bars show where the documents are"]
    figure.supxlabel(literal(textwrap.fill("; ".join(notes), 44 * across)), fontsize=9)
    figure.supylabel("share of a document", fontsize=10)
    return figure


def _by_line(table: pd.DataFrame) -> pd.DataFrame:
    """Add each row's ``place`` on the axis, the name of its ``line``, and whether that ``has_data`` there."""
    parts = [value if isinstance(value, tuple) else (value,) for value in table["value"]]
    rows = table.reset_index(drop=True).assign(
        place=[on_its_clock(next(filter(is_ordered, value))) for value in parts],
        line=[tuple(part for part in value if not is_ordered(part)) for value in parts],
    )
    if "documents" not in rows:
        return rows.assign(has_data=True)
    by_line = rows.groupby(["node", "line"], sort=False)["documents"]
    return rows.assign(has_data=by_line.transform(lambda documents: has_data(documents.to_numpy())).astype(bool))


def _top_of(rows: pd.DataFrame) -> float:
    """Return the height of a panel. Values of which little is known do not decide it."""
    if rows["has_data"].any():
        known = rows[rows["has_data"]]
    else:
        known = rows
    widths = known["share_high"] - known["share_low"]
    known = known[widths <= max(4 * widths.median(), known["share_low"].max())]
    top = min(known["share_high"].max(), 2 * known["share"].max())
    if "observed" in known:
        is_solid = rows["documents"] >= _FEW_DOCUMENTS * rows["documents"][rows["documents"] > 0].mean()
        top = max(top, rows["observed"][is_solid].max())
    return float(1.08 * top)


def _draw_panel(axes: "Axes", rows: pd.DataFrame) -> bool:
    """Draw a node's lines, and return whether a band had to be left out. Arrowheads mark what is above the panel."""
    top = _top_of(rows)
    is_vague = False
    for number, (name, line) in enumerate(rows.groupby("line", sort=False)):
        colour = f"C{number}"
        place = line["place"].to_numpy()
        share = line["share"].where(line["has_data"])
        is_clear = line["has_data"] & (line["share_high"] - line["share_low"] <= _WIDEST_BAND * top)
        axes.plot(place, share.where(is_clear), color=colour, label=f" {shown(name)}")
        bounds = line["share_low"], line["share_high"]
        axes.fill_between(place, *bounds, where=is_clear.to_numpy().tolist(), color=colour, alpha=0.22, linewidth=0)
        if (is_clear != line["has_data"]).any():
            axes.plot(place, share, color=colour, linestyle=":")
            is_vague = True
        is_cut = (share > top) | (is_clear & (line["share_high"] > top))
        if "observed" in line:
            is_cut |= line["observed"] > top
            sizes = 2 + 22 * line["documents"] / rows["documents"].max()
            axes.scatter(place, line["observed"], sizes, colour, alpha=0.55, linewidths=0, zorder=1)
        if is_cut.any():
            at_top = np.full(is_cut.sum(), top)
            axes.scatter(place[is_cut], at_top, 20, colour, marker="^", linewidths=0, clip_on=False)
    if "documents" in rows:
        documents = rows.groupby("place")["documents"].sum()
        axes.vlines(documents.index, -0.1 * top, (documents / documents.max() - 1) * 0.1 * top, "0.65", linewidth=2.5)
    axes.set_ylim(-0.11 * top * ("documents" in rows), top)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    _label_places(axes, rows["place"])
    return is_vague


def _label_places(axes: "Axes", places: pd.Series) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    if isinstance(places.iloc[0], pd.Timestamp):
        locator = AutoDateLocator(minticks=2, maxticks=6)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=bool(np.all(places % 1 == 0))))
