"""Writing what a Trainer predicts to a file."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import torch.distributed
from lightning.pytorch import Callback, LightningModule, Trainer

from ldta_lightning.analysis.nodes import Node, NodeColumns
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.tables import Column, Columns, Table, check_table, table_writer
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.topic_model import TopicModel


class PredictionWriter(Callback):
    """Write what ``Trainer.predict`` gives to one CSV or Parquet file, in input order, from any number of ranks.

    Args:
        path: A file or an fsspec URL. It is written whole or not at all.
        nodes: Write a topic model's ``proportion_table`` for these names or numbers, or "topics" for all of those, in
            the place of the numbered columns.

    Example:
        >>> from pathlib import Path
        >>> from ldta_lightning import LDTADataModule, PredictionWriter, examples
        >>> stories, trainer, model = examples.stories(), examples.trainer(), examples.model()
        >>> trainer.callbacks.append(PredictionWriter("topics.csv"))
        >>> _ = trainer.predict(model, LDTADataModule(stories))
        >>> Path("topics.csv").read_text("utf-8").splitlines()[0]
        'id,topic_0,topic_1,topic_2,topic_3'
    """

    def __init__(self, path: PathLike, nodes: Sequence[Node] | str | None = None) -> None:
        check_table(path)
        self.path = path
        self.nodes = nodes
        self._named: NodeColumns | None = None
        self._open_files = ExitStack()
        self._table: Table | None = None
        self._has_rows = False

    def on_predict_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._has_rows = False
        if self.nodes is not None:
            if not isinstance(module, TopicModel):
                raise LDTAError("nodes are a topic model's, and this is a classifier. Leave them out.")
            self._named = NodeColumns.of(module, None if self.nodes == "topics" else self.nodes)
        if trainer.is_global_zero:
            self._table = self._open_files.enter_context(table_writer(self.path))

    def on_predict_batch_end(  # type: ignore[override]
        self, trainer: Trainer, module: LightningModule, outputs: object, batch: object, *_: int, **__: int
    ) -> None:
        columns: Columns = module.prediction_columns(outputs)  # type: ignore[operator]
        if self._named is not None and isinstance(module, TopicModel):
            has_words = np.diff(module.encode(batch).offsets.numpy(force=True)) > 0
            columns = self._named.columns(np.stack([np.asarray(values) for values in columns.values()], 1), has_words)
        if isinstance(batch, Batch) and batch.ids is not None:
            name = _name_of_ids(trainer)
            free = next(choice for choice in (name, "id", "source id", f"source {name}") if choice not in columns)
            columns = {free: batch.ids, **columns}
        if trainer.world_size > 1:
            columns = _from_all_ranks(trainer, batch, columns)
        if self._table is not None:
            self._table.append(columns)
        self._has_rows = True

    def on_predict_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not self._has_rows:
            raise LDTAError(f"there was nothing to predict, so {self.path} is not written.")
        self._table = None
        self._open_files.close()

    def on_exception(self, trainer: Trainer, module: LightningModule, exception: BaseException) -> None:
        self._table = None
        self._open_files.__exit__(type(exception), exception, exception.__traceback__)


def _name_of_ids(trainer: Trainer) -> str:
    """Return the name of the ids' column, unless it is a saved index without one."""
    loaders = trainer.predict_dataloaders
    if isinstance(loaders, list | tuple):
        loader = loaders[0]
    else:
        loader = loaders
    name = None
    if isinstance(loader, Loader):
        name = loader.builder.mapping.id
    if name and not name.startswith("__index_level_"):
        return name
    return "id"


def _from_all_ranks(trainer: Trainer, batch: object, columns: Columns) -> Columns:
    """Return the whole step's rows in order, on rank 0."""
    if not isinstance(batch, Batch):
        raise LDTAError(
            "PredictionWriter cannot put a plain DataLoader's rows in order on several ranks. Use an LDTADataModule."
        )
    of_this_rank = batch.rows.cpu().numpy(), columns
    shares = [of_this_rank] * trainer.world_size
    torch.distributed.gather_object(of_this_rank, shares if trainer.is_global_zero else None)
    order = np.argsort(np.concatenate([rows for rows, _ in shares]))
    return {name: _merge([share[name] for _, share in shares], order) for name in columns}


def _merge(parts: list[Column], order: np.ndarray) -> Column:
    if isinstance(parts[0], np.ndarray):
        merged: np.ndarray = np.concatenate(parts)[order]  # type: ignore[arg-type]
        return merged
    values = [value for part in parts for value in part]
    return [values[place] for place in order]
