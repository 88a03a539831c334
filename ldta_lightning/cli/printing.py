"""Tables in a terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.terminal import printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_VALUES = 6
_FINDING = 0.05


def print_table(table: "pd.DataFrame", formats: dict[str, str]) -> None:
    import pandas as pd

    def shown(name: str, value: object) -> str:
        if value is False or (not isinstance(value, tuple) and pd.isna(value)):
            return ""
        if value is True:
            return "yes"
        return printable(formats.get(name, "{}").format(value))

    columns = {printable(name): [shown(name, value) for value in column.tolist()] for name, column in table.items()}
    print(pd.DataFrame(columns).to_string(index=False))


def _names(overview: Overview, nodes: Iterable[int]) -> list[str]:
    names = [f"{overview.tree.name(node)}: {overview.label(node, 3)}" for node in nodes]
    return [name.ljust(max(map(len, names))) for name in names]


def _marks(q_values: Iterable[float]) -> list[str]:
    return ["*" if q_value < _FINDING else " " for q_value in q_values]


def _with_intervals(table: "pd.DataFrame", column: str, form: str, factor: float = 1) -> list[str]:
    rows = factor * table[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    return [f"{estimate:{form}} ({low:{form}} to {high:{form}})" for estimate, low, high in rows]


def print_effects(overview: Overview, table: "pd.DataFrame") -> None:
    """Print each node's shares in the tree's order, and where there are two values, their difference."""
    import numpy as np
    import pandas as pd

    from ldta_lightning.analysis.effects.values import has_data, spelled
    from ldta_lightning.report.effect_tables import baseline_of

    starts = table.reset_index(drop=True).drop_duplicates("node")
    places = dict(zip(starts["node"], starts.index, strict=True))
    nodes = [node for node, _ in overview.tree.walk() if node in places]
    firsts = np.array([places[node] for node in nodes])
    values = table["value"][table["node"] == nodes[0]].tolist()
    baseline = baseline_of(table)
    columns = {"": _names(overview, nodes)}
    known = np.flatnonzero(has_data(table["documents"].to_numpy()[: len(values)]))
    for place in known[np.unique(np.linspace(0, len(known) - 1, _MOST_VALUES).round().astype(int))]:
        rows = table.iloc[firsts + place]
        columns[f"{spelled(values[place])} "] = list(map("{:.1%}{}".format, rows["share"], _marks(rows["q_value"])))
    if len(values) == 2:
        rows = table.iloc[firsts + 1 - values.index(baseline)]
        columns["difference"] = _with_intervals(rows, "effect", "+.1f", 100)
    print(printable(f"Shares by {table.attrs['of']}, fitted as {table.attrs['shape']}."))
    print(printable(f"A * differs from the share at {spelled(baseline)}, with a q-value under {_FINDING}."))
    print_table(pd.DataFrame(columns), {})
    if len(values) > 2:
        print(f"--output writes all {len(values)} values, with their intervals.")


def print_changes(overview: Overview, table: "pd.DataFrame") -> None:
    from ldta_lightning.report.effect_tables import spelled

    since = table.attrs["since"].removesuffix(" 00:00:00")
    print(printable(f"Shares before and since {since}. A * marks a change with a q-value under {_FINDING}."))
    changes = map(str.__add__, _with_intervals(table, "change", "+.1f", 100), _marks(table["q_value"]))
    shown = table[["before", "after"]].assign(change=list(changes), peak=list(map(spelled, table["peak"])))
    shown.insert(0, "", _names(overview, table["node"]))
    print_table(shown, {"before": "{:.1%}", "after": "{:.1%}"})


def print_outcomes(overview: Overview, table: "pd.DataFrame") -> None:
    print(
        printable(
            f"The mean {table.attrs['column']} of the text about each node. Overall it is {table.attrs['overall']:.3g}."
        )
    )
    print("The impact is how much the overall mean would rise without that text.")
    table = table.sort_values("impact", ascending=False, kind="stable")
    shown = table[["share"]].assign(mean=_with_intervals(table, "mean", "#.3g"), impact=table["impact"])
    shown.insert(0, "", _names(overview, table["node"]))
    print_table(shown, {"share": "{:.1%}", "impact": "{:+.3g}"})


def print_validation(table: "pd.DataFrame") -> None:
    print(
        f"The model against {table.attrs['coded']:,} coded documents. The true share is in percent, with its interval."
    )
    shown = table[["name", "coded", "precision", "recall", "f1", "model_share"]]
    formats = dict.fromkeys(["precision", "recall", "f1"], "{:.2f}") | {"model_share": "{:.1%}"}
    print_table(shown.assign(share=_with_intervals(table, "share", ".1f", 100)), formats)


def print_wording(overview: Overview, table: "pd.DataFrame") -> None:
    for node, rows in table.groupby("node", sort=False):
        if node == overview.tree.num_branches:
            label = ""
        else:
            label = f": {overview.label(node, 4)}"
        print(printable(rows["name"].iloc[0] + label))
        for value, words in rows.groupby("value", sort=False)["word"]:
            print(printable(f"  {value:<{table['value'].str.len().max()}}  {' '.join(words)}"))
    if not (table["node"] < overview.tree.num_branches).any():
        print("No topic has a wording of its own." if len(table) else "No difference of wording was found.")
