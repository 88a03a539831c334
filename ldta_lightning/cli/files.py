"""The files that the commands without a Trainer read and write."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from ldta_lightning.common.files import atomic
from ldta_lightning.common.terminal import printable
from ldta_lightning.model.io import loading
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Changes: TypeAlias = dict[str, object]
"""The model's settings that flags and configs have given."""


def loaded(settings: Changes, path: str | None) -> TopicModel:
    return loading.load(TopicModel, loading.TOPIC_MODEL, str(path), settings)


def write_table(table: "pd.DataFrame", path: str) -> None:
    from ldta_lightning.common.tables import table_writer

    columns: dict[str, list[object]] = {}
    for name, column in table.items():
        values = column.astype(object).where(column.notna(), None).tolist()
        # The value of an interaction is a tuple.
        columns[name] = [", ".join(map(str, value)) if isinstance(value, tuple) else value for value in values]
    with table_writer(path) as file:
        file.append(columns)


def save_figure(figure: "Figure", path: str) -> None:
    with atomic(path) as partial:
        figure.savefig(partial, format=Path(path).suffix[1:] or "png")
    print(printable(f"Plot: {path}"))
