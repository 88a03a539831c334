"""Hugging Face datasets: objects, folders and hub ids."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.base import CHUNK, Columns, Options, Table


def is_dataset(source: Any) -> bool:
    return any(kind.__module__.startswith("datasets.") for kind in type(source).__mro__)


def is_stream(source: Any) -> bool:
    """An ``IterableDataset`` of Hugging Face's or of torch's, or a dict of them."""
    return any(kind.__name__.startswith("IterableDataset") for kind in type(source).__mro__)


def load(source: str, options: Options) -> Any:
    """Load a hub id, a local dataset repository, or a folder from ``save_to_disk``."""
    import datasets

    local = os.path.isdir(source)
    counting = datasets.config.HF_UPDATE_DOWNLOAD_COUNTS
    # The library reports every load to the hub, that of local files too.
    datasets.config.HF_UPDATE_DOWNLOAD_COUNTS = counting and not local
    try:
        if any(os.path.isfile(os.path.join(source, name)) for name in ("state.json", "dataset_dict.json")):
            return datasets.load_from_disk(source)
        return datasets.load_dataset(source, options.subset, streaming=options.streaming)
    except Exception as error:
        what = "the dataset folder cannot be loaded" if local else "no such file or folder, and the hub did not give it"
        raise LDTAError(f"{source}: {what} ({str(error).partition(chr(10))[0][:300]}).") from error
    finally:
        datasets.config.HF_UPDATE_DOWNLOAD_COUNTS = counting


def with_class_names(table: Table, features: Mapping[str, Any]) -> Table:
    """Give ``ClassLabel`` columns by name. Their -1 stands for a missing label."""
    kinds = {column: getattr(feature, "feature", feature) for column, feature in features.items()}
    names = {column: kind.names for column, kind in kinds.items() if type(kind).__name__ == "ClassLabel"}

    def name(value: Any, column: str) -> Any:
        if isinstance(value, list):
            return [name(item, column) for item in value]
        return value if isinstance(value, str) else None if value is None or value < 0 else names[column][value]

    def chunks(wanted: list[str]) -> Iterator[Columns]:
        for chunk in table.chunks(wanted):
            yield chunk | {column: [name(value, column) for value in chunk[column]] for column in names.keys() & wanted}

    return table._replace(chunks=chunks)


def from_dataset(dataset: Any, name: str) -> Table:
    streamed = is_stream(dataset)
    columns = dataset.column_names or list(next(iter(dataset), {}))

    def chunks(wanted: list[str]) -> Iterator[Columns]:
        if not streamed:
            return (part.to_pydict() for part in dataset.select_columns(wanted).with_format("arrow").iter(CHUNK))
        parts = (dataset.select_columns(wanted) if dataset.features else dataset).with_format(None).iter(CHUNK)
        return ({column: part[column] for column in wanted} for part in parts)

    return with_class_names(Table(name, columns, chunks, None if streamed else len(dataset)), dataset.features or {})
