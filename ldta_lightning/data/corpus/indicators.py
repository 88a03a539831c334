"""A table with a column for each label, as one with a list of labels in each row."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from ldta_lightning.data.columns.labels import from_indicators
from ldta_lightning.data.readers.base import Shard, Table, find_column

LABELS = "ldta_labels"


def with_label_lists(table: Table, wanted: Sequence[str]) -> Table:
    """The column ``LABELS`` takes the place of the indicators. Its levels are their names, in the order given."""
    names = [find_column(table, name, "label_column") for name in wanted]

    def read(shard: Shard, columns: list[str]) -> Iterator[pa.Table]:
        if LABELS not in columns:
            yield from shard(columns)
            return
        others = [name for name in columns if name != LABELS]
        for block in shard([*others, *names]):
            yield block.append_column(LABELS, from_indicators(block, names)).select(columns)

    return replace(
        table,
        columns=[*(name for name in table.columns if name not in names), LABELS],
        shards=[partial(read, shard) for shard in table.shards],
        levels=lambda name: names if name == LABELS else table.levels(name),
    )
