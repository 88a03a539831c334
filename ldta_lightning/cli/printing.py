"""Tables in a terminal."""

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
        return "yes" if value is True else printable(formats.get(name, "{}").format(value))

    columns = {printable(name): [shown(name, value) for value in column.tolist()] for name, column in table.items()}
    print(pd.DataFrame(columns).to_string(index=False))


def print_effects(overview: Overview, table: "pd.DataFrame") -> None:
    """Print a line for each node in the tree's order, with its shares and, where there are two values, their
    difference.
    """
    import numpy as np
    import pandas as pd

    nodes = [node for node, _ in overview.tree.walk()[1:]]
    values = table["value"][table["node"] == 0].tolist()
    by_node = {name: table[name].to_numpy().reshape(-1, len(values))[nodes] for name in table.columns[3:]}
    names = [f"{overview.tree.name(node)}: {overview.label(node, 3)}" for node in nodes]
    columns = {"": [name.ljust(max(map(len, names))) for name in names]}
    for place in np.unique(np.linspace(0, len(values) - 1, _MOST_VALUES).round().astype(int)):
        value = values[place].tz_localize(None) if isinstance(values[place], pd.Timestamp) else values[place]
        heading = f"{value:.4g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
        marks = np.where(by_node["q_value"][:, place] < _FINDING, "*", " ")
        columns[f"{heading} "] = [
            f"{share:.1%}{mark}" for share, mark in zip(by_node["share"][:, place], marks, strict=True)
        ]
    if len(values) == 2:
        parts = (100 * by_node[name][:, 1] for name in ("effect", "effect_low", "effect_high"))
        columns["difference"] = ["{:+.1f} ({:+.1f} to {:+.1f})".format(*row) for row in zip(*parts, strict=True)]
    print(
        printable(
            f"Shares by {table.attrs['of']}. A * differs from the first value's, with a q-value under {_FINDING}."
        )
    )
    print_table(pd.DataFrame(columns), {})
    if len(values) > 2:
        print(f"--output writes all {len(values)} values, with their intervals.")
