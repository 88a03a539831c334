"""Sources in memory."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers import cells, columnar, counts, hub, records
from ldta_lightning.data.readers.base import Counts, Opened, Options, Table
from ldta_lightning.data.sparse import is_matrix, list_as_counts

_SAMPLED_RECORDS = 1024


def settled(source: Any) -> Any:
    """Return the source as something that can be read repeatedly, and of a kind that ``open_object`` knows."""
    library = type(source).__module__.partition(".")[0]
    if library == "polars":
        source = (source.collect() if hasattr(source, "collect") else source).to_arrow()
    if isinstance(source, pa.RecordBatchReader):
        return source.read_all()
    if isinstance(source, pa.RecordBatch):
        return pa.Table.from_batches([source])
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return pa.table({"text": source})
    is_column = library == "datasets" and type(source).__name__ == "Column"
    if is_column or hasattr(source, "__next__"):
        return list(source)
    return source


def open_object(source: Any, options: Options) -> Opened | Table:
    if isinstance(source, Counts | Table):
        return source
    if hub.is_dataset(source):
        return hub.from_dataset(source, "the dataset")
    if isinstance(source, Mapping) and source and all(map(hub.is_dataset, source.values())):
        return {str(split): hub.from_dataset(dataset, "the dataset") for split, dataset in source.items()}
    if is_matrix(source):
        return counts.named("the count matrix", source, options.vocabulary, options)
    if hasattr(source, "var_names"):
        return cells.from_anndata(source, options, "the AnnData object")
    if isinstance(source, pa.Table):
        return columnar.of_arrow("the table", source)
    if isinstance(source, pd.DataFrame):
        return columnar.of_frame("the table", source)
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        if any(isinstance(values, str) or not isinstance(values, Iterable) for _, values in source.items()):
            raise LDTAError("a dict must have a list for each column. For one document, give a list of one.")
        return Table.of_columns("the table", {name: list(values) for name, values in source.items()})
    if not isinstance(source, Iterable) or isinstance(source, bytes):
        raise LDTAError(f"a source is a path, hub id, dataset, list or count matrix, not {type(source).__name__}.")
    if hub.is_stream(source):
        return records.of_records("the stream", [lambda: source], looked_at=_SAMPLED_RECORDS)
    documents = list(source)
    matrix = list_as_counts(documents, len(options.vocabulary) if options.vocabulary else None)
    if matrix is not None:
        return counts.named("the corpus", matrix, options.vocabulary, options)
    if any(isinstance(document, dict) for document in documents[:_SAMPLED_RECORDS]):
        return records.of_records("the list", [lambda: documents])
    if isinstance(source, pd.Series):
        return columnar.of_frame("the list", source.to_frame("text"))
    return Table.of_columns("the list", {"text": documents})
