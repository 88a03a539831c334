"""Topic features as a column of a Hugging Face dataset."""

import hashlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.columns.mapping import ColumnMapping, choose, find_named
from ldta_lightning.data.corpus.source import join
from ldta_lightning.data.readers.hub import from_dataset, is_stream
from ldta_lightning.data.readers.records import value_at
from ldta_lightning.data.readers.sources import fingerprint
from ldta_lightning.nn.features import TopicFeatures
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    import datasets

Data = TypeVar("Data", bound="datasets.Dataset | datasets.IterableDataset | Mapping[str, object]")


def add_topic_features(
    dataset: Data,
    model: TopicModel,
    text_column: str | list[str] | None = None,
    column: str = "topic_features",
    **options: Any,
) -> Data:
    """Add a column of topic features to a Hugging Face dataset.

    Args:
        dataset: A ``Dataset`` or an ``IterableDataset``, or a dict of them.
        model: A fitted ``LDTAModule``.
        text_column: The column with the text, or several to join. By default the one that the model was fitted on.
        column: The name of the new column. Default: ``"topic_features"``.
        options: These are passed to ``TopicFeatures``.

    Returns:
        A new dataset of the same kind.

    Example:
        >>> from ldta_lightning import add_topic_features, examples
        >>> stories, model = examples.stories(), examples.model()
        >>> from datasets import Dataset
        >>> add_topic_features(Dataset.from_dict(stories), model).column_names
        ['id', 'text', 'label', 'topic_features']
    """
    if isinstance(dataset, Mapping):
        splits = {name: _with_column(split, model, text_column, column, options) for name, split in dataset.items()}
        return type(dataset)(splits)  # type: ignore[call-arg]
    return _with_column(dataset, model, text_column, column, options)  # type: ignore[no-any-return]


def _with_column(
    dataset: "datasets.Dataset | datasets.IterableDataset",
    model: TopicModel,
    text_column: str | list[str] | None,
    column: str,
    options: dict[str, Any],
) -> "datasets.Dataset | datasets.IterableDataset":
    import datasets
    import pandas as pd

    features = TopicFeatures(model, **options)
    table = from_dataset(dataset, "the dataset")
    if column in table.columns:
        raise LDTAError(f"the dataset already has a column {column!r}. Set column to another name.")
    wanted = ColumnMapping((text_column,) if isinstance(text_column, str) else tuple(text_column or ()))
    mapping = choose(table, find_named(table, wanted), False, model.vectorizer.text_columns)
    sources = list(mapping.words or mapping.text or [mapping.image])

    # A nested column is reached through the one that it is a part of.
    routes = [name.split(".") if name in table.nested else [name] for name in map(str, sources)]

    def compute(*tops: list[object]) -> dict[str, list[list[float]]]:
        values = [[value_at(cell, route[1:]) for cell in cells] for cells, route in zip(tops, routes, strict=True)]
        if mapping.words:
            documents = pd.DataFrame(dict(zip(sources, values, strict=True)))
        elif len(values) == 1:
            documents = list(values[0])
        else:
            documents = list(map(join, zip(*values, strict=True)))
        return {column: features(documents).detach().float().cpu().tolist()}

    extra: dict[str, object] = {}
    if dataset.features:
        vectors = datasets.List(datasets.Value("float32"), features.out_features)
        extra["features"] = datasets.Features({**dataset.features, column: vectors})
    if not is_stream(dataset):
        extra["new_fingerprint"] = _digest(model, [fingerprint(dataset), sources, column, options])
    return dataset.map(compute, input_columns=[route[0] for route in routes], batched=True, **extra)


def _digest(model: TopicModel, more: list[object]) -> str:
    """The cache of ``datasets`` cannot see into the model, so it is told."""
    core = model.core
    content = core.table.cpu().numpy().tobytes() + core.concentration.cpu().numpy().tobytes()
    rest = [
        model.settings.plain(),
        core.tree.parents,
        core.count_unit,
        core.min_initial_count,
        model.vectorizer.state(),
        more,
    ]
    return hashlib.sha256(content + json.dumps(rest, default=repr).encode()).hexdigest()[:32]
