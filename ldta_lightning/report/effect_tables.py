"""What the plots read off a table of effects, changes or outcomes."""

import math
import textwrap
from collections.abc import Iterable
from numbers import Real

import pandas as pd

from ldta_lightning.analysis.effects.prevalence import fingerprint
from ldta_lightning.analysis.effects.values import spelled
from ldta_lightning.analysis.nodes import Node, listed_nodes, number_of
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.report.figures import literal
from ldta_lightning.topic_model import TopicModel

_LONGEST_VALUE = 40
_COLUMNS = {"effects": "effect_low", "change_table": "change_low", "outcome_table": "mean_low"}


def nodes_of(model: TopicModel, table: pd.DataFrame, nodes: Iterable[Node] | Node | None, method: str) -> list[int]:
    """Check that a table is from a method of this model. By default the nodes are all of its, in the tree's order."""
    if not isinstance(table, pd.DataFrame) or not {"node", _COLUMNS[method]} <= set(table.columns):
        raise LDTAError(f"give the table that model.{method} returned.")
    present = set(table["node"])
    of_model = fingerprint(model)
    is_own = math.isclose(table.attrs.get("model", of_model), of_model, rel_tol=0, abs_tol=1e-5)
    if not is_own or max(present, default=0) >= model.tree.num_branches:
        raise LDTAError(f"the table is of another model's nodes. Call {method} on this model.")
    if nodes is None:
        chosen = [node for node, _ in model.tree.walk() if node in present]
    else:
        chosen = [number_of(model.tree, node) for node in listed_nodes(model, nodes)]
    if not chosen or not set(chosen) <= present:
        raise LDTAError("the table lacks some of these nodes.")
    return chosen


def is_ordered(value: object) -> bool:
    """Return whether a value is a place on an axis, or an interaction's value with one such part."""
    parts = value if isinstance(value, tuple) else (value,)
    return sum(isinstance(part, Real | pd.Timestamp) and not isinstance(part, bool) for part in parts) == 1


def baseline_of(table: pd.DataFrame) -> object:
    """Return the value that the others are compared with, or the first if the table lacks it."""
    is_baseline = (table[["effect", "effect_low", "effect_high"]] == 0).all(axis=1)
    return table["value"].iloc[int(is_baseline.to_numpy().argmax())]


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(shown, value))
    text = " ".join(spelled(value).split())
    if len(text) > _LONGEST_VALUE:
        at_a_word = textwrap.shorten(text, _LONGEST_VALUE, placeholder="…").lstrip("…")
        text = at_a_word or text[: _LONGEST_VALUE - 1] + "…"
    return literal(text)


def intervals(table: pd.DataFrame) -> str:
    if "level" not in table.attrs:
        return "intervals"
    return f"{100 * table.attrs['level']:g}% intervals"
