"""Columns that the user adds to a source, with a row for each of its documents."""

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import Opened


class Metadata:
    """A table in memory, which is joined to the source by position."""

    def __init__(self, opened: Opened) -> None:
        if not isinstance(opened, dict) or len(opened) != 1:
            raise LDTAError("metadata must be one table with named columns: a data frame, a dict of lists or a file.")
        (table,) = opened.values()
        self.columns = [column for column in table.columns if column not in table.media]
        self.untyped = self.columns if table.untyped else []
        self.index = table.index
        blocks = list(table.blocks(self.columns)) if self.columns else []
        self._table = arrow.concatenate(blocks) if blocks else pa.table({})

    @property
    def size(self) -> int:
        return len(self._table)

    def check_size(self, documents: int, source: str) -> None:
        if len(self._table) != documents:
            raise LDTAError(
                f"metadata has {len(self._table):,} rows, but {source} has {documents:,} documents. "
                "Give one row for each, in their order."
            )

    def add_to(self, columns: dict[str, arrow.Column], start: int, size: int, source: str) -> dict[str, arrow.Column]:
        """A column that both have must agree, which shows that the rows are in the same order."""
        if start + size > len(self._table):
            raise LDTAError(
                f"metadata has {len(self._table):,} rows, but {source} has more documents. Give one row for each."
            )
        own = self._table.slice(start, size)
        for name in set(self.columns) & set(columns):
            pairs = zip(own[name].to_pylist(), columns[name].to_pylist(), strict=True)
            for row, (ours, theirs) in enumerate(pairs, start):
                if ours != theirs and str(ours) != str(theirs) and (ours or theirs):
                    raise LDTAError(
                        f"column {name!r} is {ours!r} in row {row} of metadata, but {theirs!r} in {source}. "
                        "Put the rows in the same order, or rename the column."
                    )
        return dict(zip(self.columns, own.columns, strict=True)) | columns
