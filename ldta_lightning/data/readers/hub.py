"""Hugging Face datasets: objects, folders and hub ids."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.readers import columnar, records
from ldta_lightning.data.readers.base import Options, Table, rows_in_a_block

_STREAMED_ROWS = 1024
_ROW_BY_ROW = {
    *("ExamplesIterable", "ArrowExamplesIterable", "RebatchedArrowExamplesIterable", "FormattedExamplesIterable"),
    *("SelectColumnsIterable", "MappedExamplesIterable", "FilteredExamplesIterable"),
}
"""These steps of a stream give the same rows shard by shard. ``take``, ``skip`` and ``shuffle`` do not."""
_LONGEST_REASON = 600


def is_dataset(source: object) -> bool:
    kinds = [kind for kind in type(source).__mro__ if kind.__module__.startswith("datasets.")]
    return any(kind.__name__ in ("Dataset", "IterableDataset") for kind in kinds)


def is_stream(source: object) -> bool:
    """Return whether this is an ``IterableDataset`` (Hugging Face's or torch's), a dict of them, or a column of one."""
    return any(kind.__name__.startswith(("IterableDataset", "IterableColumn")) for kind in type(source).__mro__)


@contextmanager
def _loading(source: str) -> Iterator[Any]:
    import datasets

    local = os.path.isdir(source)
    counting = datasets.config.HF_UPDATE_DOWNLOAD_COUNTS
    # The library reports every load to the hub, that of local files too.
    datasets.config.HF_UPDATE_DOWNLOAD_COUNTS = counting and not local
    try:
        yield datasets
    except Exception as error:
        reason = " ".join(str(error).partition("Example of usage")[0].split())[:_LONGEST_REASON]
        if "config" in reason.lower() and "available" in reason.lower():
            raise LDTAError(f"{source}: set subset to one of its subsets. {reason}") from error
        if local:
            what = "the dataset folder cannot be loaded"
        else:
            what = "no such file or folder, and the hub did not give it"
        raise LDTAError(f"{source}: {what} ({reason}).") from error
    finally:
        datasets.config.HF_UPDATE_DOWNLOAD_COUNTS = counting


def is_saved(folder: Path) -> bool:
    """Return whether ``save_to_disk`` made it."""
    has_one_split = (folder / "state.json").is_file() and (folder / "dataset_info.json").is_file()
    return has_one_split or (folder / "dataset_dict.json").is_file()


def load(source: str, options: Options) -> Any:
    """Load a hub id, a local dataset repository, or a folder from ``save_to_disk``."""
    with _loading(source) as datasets:
        if is_saved(Path(source)):
            return datasets.load_from_disk(source)
        chosen = {"split": options.split, "revision": options.revision}
        given = {name: value for name, value in chosen.items() if value is not None}
        loaded = datasets.load_dataset(source, options.subset, streaming=options.streaming, **given)
    if options.split is None:
        return loaded
    return {options.split: loaded}


def csv_files(folder: Path, options: Options) -> tuple[dict[str, list[Path]], str | None] | None:
    """Return a local repository's files by split, and their separator, if they are CSV.

    The library's reader loses cells.
    """
    with _loading(str(folder)) as datasets:
        builder = datasets.load_dataset_builder(str(folder), options.subset)
    if builder.name != "csv":
        return None
    separator = builder.config.delimiter or builder.config.sep
    files = {str(split): [Path(file) for file in files] for split, files in builder.config.data_files.items()}
    return files, None if separator == "," else separator


def from_dataset(dataset: Any, name: str) -> Table:
    """Only the wanted columns are read, and no image or sound is decoded."""
    if is_stream(dataset):
        return _from_stream(dataset, name)
    if dataset.format["type"] == "custom":
        return records.of_records(name, [partial(_transformed, dataset)], looked_at=_STREAMED_ROWS)
    schema = dataset.features.arrow_schema
    rows = rows_in_a_block(dataset.data.nbytes, len(dataset.data), len(schema))

    def shard(places: list[int]) -> Iterator[pa.Table]:
        names = [schema.names[place] for place in places]
        return (block.select(names) for block in dataset.select_columns(names).with_format("arrow").iter(rows))

    return columnar.of_schema(name, schema, [shard], len(dataset), description=dataset.info.description or "")


def _transformed(dataset: Any) -> Iterator[dict[str, Any]]:
    for block in dataset.iter(_STREAMED_ROWS):
        if len(set(map(len, block.values()))) > 1:
            raise LDTAError(f"the dataset's transform gives columns of different lengths: {first_few(block)}.")
        yield from (dict(zip(block, row, strict=True)) for row in zip(*block.values(), strict=True))


def _from_stream(stream: Any, name: str) -> Table:
    count = stream.num_shards if _can_be_sharded(stream) else 1
    parts = [partial(stream.shard, count, number) if count > 1 else lambda: stream for number in range(count)]
    if not stream.features:
        shards = [partial(lambda part: part().with_format(None), part) for part in parts]
        return records.of_records(name, list(shards), looked_at=_STREAMED_ROWS)
    schema = stream.features.arrow_schema

    def shard(part: Any, places: list[int]) -> Iterator[pa.Table]:
        names = [schema.names[place] for place in places]
        return (block.select(names) for block in part().select_columns(names).with_format("arrow").iter(_STREAMED_ROWS))

    table = columnar.of_schema(name, schema, [partial(shard, part) for part in parts], None)
    return replace(table, description=stream.info.description or "")


def _can_be_sharded(stream: Any) -> bool:
    """The library has no public way to tell. A step that is not known here makes the stream one shard."""
    step = getattr(stream, "_ex_iterable", None)
    if step is None or getattr(stream, "_distributed", None):
        return False
    while step is not None:
        if type(step).__name__ not in _ROW_BY_ROW or getattr(step, "with_indices", False):
            return False
        step = getattr(step, "ex_iterable", None)
    return True
