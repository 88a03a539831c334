"""What the plots share: figures, colours, labels, and text that stays text."""

import textwrap
from typing import TYPE_CHECKING, Any

from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.errors import require
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.prior.tree import Tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def subplots(*shape: int, **options: Any) -> tuple["Figure", Any]:
    return require("matplotlib.pyplot", "plots").subplots(*shape, layout="constrained", **options)  # type: ignore[no-any-return]


def literal(text: str) -> str:
    """Dollar signs would start mathematics."""
    return whole_characters(text).replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """Return a name on up to three lines."""
    return literal(textwrap.fill(text, width, max_lines=3, placeholder="…"))


def topic_order(tree: Tree) -> list[int]:
    """Return topics as the tree lists them, so that groups stand together."""
    return [node for node, _ in tree.walk() if node < tree.num_topics]


def colours_of(tree: Tree) -> dict[int, str]:
    """Return a colour for each group that has topics of its own, and grey for the rest."""
    colours = {tree.num_branches: "0.45"}
    used = 0
    for node, _ in tree.walk()[1:]:
        has_topics = any(child < tree.num_topics for child in tree.children.get(node, []))
        if has_topics:
            colours[node] = f"C{(0, 1, 2, 3, 4, 5, 6, 9, 8)[used % 9]}"
        else:
            colours[node] = colours[tree.parents[node]]
        used += has_topics
    return colours


def topic_labels(overview: Overview, words: int) -> list[str]:
    names = overview.tree.names
    return [literal(f"{names.get(k, k)}  {overview.label(k, words)}") for k in range(len(overview.topics))]
