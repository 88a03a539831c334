"""The labels of a source's splits."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.data.columns.labels import Classes, Label
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.readers.splits import TRAIN


def _column(data: Pipeline, split: int | None) -> pa.ChunkedArray:
    splits = data.encode().splits
    name = str(data.open().mapping.label)
    column = data.columns().read([name])[name]
    if split is None:
        return column
    return column.filter(splits == split)


def labels(data: Pipeline, split: int | None) -> list[Label]:
    return list(map(data.open().label_reader.read, _column(data, split).to_pylist()))


def are_labelled(data: Pipeline) -> np.ndarray:
    return np.array([label is not None for label in labels(data, None)], bool)


def distinct_labels(data: Pipeline, split: int | None) -> set[Label]:
    name = str(data.open().mapping.label)
    distinct = set[Label]()
    blocks = (block.columns[name] for block in data.open().read([name], split))
    for values in blocks if data.is_streamed() else _column(data, split).chunks:
        cells = (values if pa.types.is_nested(values.type) else pc.unique(values)).to_pylist()
        distinct.update(map(data.open().label_reader.read, cells))
    return distinct


def classes(data: Pipeline) -> Classes:
    """Return the labels of the training split, which are found once."""
    if "classes" not in data.stages:
        data.stages["classes"] = Classes.of(distinct_labels(data, TRAIN), data.open().label_reader.levels)
    return data.stages["classes"]  # type: ignore[no-any-return]
