"""Writing results as CSV or Parquet."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import torch.distributed
from lightning.pytorch import Callback, Trainer

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, atomic, check_writable
from ldta_lightning.data.batch import Batch

Columns = dict[str, Sequence[Any] | np.ndarray]


def check_table(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".parquet"):
        raise LDTAError(f"cannot tell what to write to {path}. End its name in .csv or .parquet.")
    check_writable(path)


def as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = isinstance(cell, str) and re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", cell)
    return f"'{cell}" if formula and not re.fullmatch(r"-[0-9]+(\.[0-9]+)?", cell) else cell


@contextmanager
def table_writer(path: PathLike) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that appends rows. The file appears when the block ends well."""
    with atomic(path) as partial, ExitStack() as stack:
        writer: Any = None

        def append_csv(columns: Columns) -> None:
            nonlocal writer
            if writer is None:
                writer = csv.writer(
                    stack.enter_context(open(partial, "w", encoding="utf-8", errors="replace", newline=""))
                )
                writer.writerow(map(as_text, columns))
            cells = (values if isinstance(values, np.ndarray) else map(as_text, values) for values in columns.values())
            writer.writerows(zip(*cells, strict=True))

        def append_parquet(columns: Columns) -> None:
            nonlocal writer
            if writer is None:
                schema = pa.schema({name: _arrow_type(values) for name, values in columns.items()})
                writer = stack.enter_context(pq.ParquetWriter(partial, schema))
            for field in writer.schema:
                if field.type == pa.string():
                    columns = columns | {field.name: [None if v is None else str(v) for v in columns[field.name]]}
            try:
                writer.write_table(pa.table(columns, writer.schema))
            except (pa.ArrowException, OverflowError) as error:
                raise LDTAError(
                    f"a column changes its type ({error}), which Parquet cannot hold. Write CSV."
                ) from error

        yield append_csv if Path(path).suffix.lower() == ".csv" else append_parquet


def _arrow_type(values: Any) -> Any:
    try:
        kind = pa.array(values).type
    except (pa.ArrowException, OverflowError):
        return pa.string()
    return pa.string() if kind == pa.null() else pa.list_(pa.string()) if kind == pa.list_(pa.null()) else kind


class PredictionWriter(Callback):
    """Write what ``Trainer.predict`` gives to one CSV or Parquet file, in input order, from any number of ranks."""

    def __init__(self, path: PathLike) -> None:
        check_table(path)
        self.path = path

    def on_predict_start(self, trainer: Trainer, module: Any) -> None:
        self._stack = ExitStack()
        if trainer.is_global_zero:
            self._append = self._stack.enter_context(table_writer(self.path))

    def on_predict_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Batch, *_: Any) -> None:  # type: ignore[override]
        columns = module.prediction_columns(outputs)
        if batch.ids is not None:
            name = getattr(getattr(trainer, "datamodule", None), "id_column", None) or "id"
            columns = {"id" if name in columns else name: batch.ids} | columns
        if trainer.world_size > 1:
            shares: Any = [None] * trainer.world_size if trainer.is_global_zero else None
            torch.distributed.gather_object((batch.rows.cpu().numpy(), columns), shares)
            if not trainer.is_global_zero:
                return
            order = np.argsort(np.concatenate([rows for rows, _ in shares]))
            columns = {name: _merge([share[name] for _, share in shares], order) for name in columns}
        self._append(columns)

    def on_predict_end(self, trainer: Trainer, module: Any) -> None:
        self._stack.close()
        del self._stack
        vars(self).pop("_append", None)

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "_stack"):
            self._stack.__exit__(type(exception), exception, exception.__traceback__)


def _merge(parts: list[Any], order: np.ndarray) -> Any:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)[order]
    values = [value for part in parts for value in part]
    return [values[place] for place in order]
