"""Which reader a source needs, and what identifies its content for the cache."""

import hashlib
import os
import pickle
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.data.readers import cells, counts, folders, grids, hub, records
from ldta_lightning.data.readers.base import Counts, Options, Table
from ldta_lightning.data.readers.decoding import suffix
from ldta_lightning.data.sparse import is_matrix
from ldta_lightning.data.vectorizer import list_as_counts

Opened = dict[str, Table] | Counts
"""Tables by the name of their split, or a matrix."""

FORMATS: dict[str, tuple[Callable[[Path, Options], Table | Counts], str]] = {
    "parquet": (records.read_parquet, ".parquet .pq"),
    "csv": (grids.read_delimited, ".csv .tsv .tab .psv"),
    "xlsx": (grids.read_excel, ".xlsx .xlsm"),
    "json": (records.read_json, ".json"),
    "jsonl": (records.read_json_lines, ".jsonl .ndjson"),
    "text": (records.read_text, ".txt .text .md .cor"),
    "ldac": (counts.read_ldac, ".ldac .lda-c .dat"),
    "uci": (counts.read_uci, ".uci"),
    "mtx": (counts.read_market, ".mtx .mm"),
    "npz": (counts.read_npz, ".npz"),
    "10x": (cells.read_tenx_h5, ".h5 .hdf5"),
    "h5ad": (cells.read_h5ad, ".h5ad"),
}
_BY_SUFFIX = {ending: name for name, (_, endings) in FORMATS.items() for ending in endings.split()}
_TABLES = {"parquet", "csv", "xlsx", "json", "jsonl"}


def _format(path: Path) -> str | None:
    return "uci" if "docword" in path.name.lower() else _BY_SUFFIX.get(suffix(path))


def fetch(source: Any, options: Options) -> Any:
    """Turn a name into a path that exists, or into the dataset of that id on the hub."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    if path.exists() and source != "":
        return path
    looks_like_an_id = isinstance(source, str) and re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", source) and not _format(path)
    if not looks_like_an_id or Path(path.parts[0]).exists():
        raise LDTAError(f"{source}: no such file or folder.")
    return hub.load(str(source), options)


def open_source(source: Any, options: Options) -> Opened:
    """Open what ``fetch`` gave."""
    if isinstance(source, Path):
        opened = _open_folder(source, options) if source.is_dir() else _open_file(source, options)
    else:
        opened = _open_object(source, options)
    return {"train": opened} if isinstance(opened, Table) else opened


def _open_file(path: Path, options: Options) -> Table | Counts:
    name = options.format or _format(path)
    if name is None:
        raise LDTAError(f"the name {path} does not tell its format. Set format to one of: {some(FORMATS)}.")
    if name == "mtx" and path.name.startswith("matrix.mtx") and cells.tenx_file(path.parent, "barcodes.tsv"):
        return cells.read_tenx_folder(path.parent, options)
    return FORMATS[name][0](path, options)


def _open_folder(folder: Path, options: Options) -> Opened | Table:
    files = folders.list_files(folder)
    if samples := sorted({file.parent for file in files if file.name.removesuffix(".gz").endswith("barcodes.tsv")}):
        samples = [sample for sample in samples if sample.name == options.genome] or samples
        if len(samples) > 1:
            raise LDTAError(f"{folder} holds several 10x folders: {some(samples)}. Give one of them.")
        return cells.read_tenx_folder(samples[0], options)
    kinds = {file: options.format or _format(file) for file in files}
    card = folder / "README.md"
    has_card = card.is_file() and card.read_bytes().startswith(b"---") and "csv" not in kinds.values()
    if has_card or any(suffix(file) == ".arrow" for file in files):
        return _open_object(hub.load(str(folder), options), options)

    tables = [file for file in files if kinds[file] in _TABLES]
    matrices = [file for file in files if kinds[file] and kinds[file] not in {*_TABLES, "text"}]
    texts = [file for file in files if kinds[file] == "text" or not suffix(file)]
    pictures = [file for file in files if file.suffix.lower() in folders.IMAGES]
    if len(matrices) == 1 and len(files) <= 3:
        return _open_file(matrices[0], options)
    used = max(tables, pictures, texts, key=len)
    if not used:
        raise LDTAError(f"{folder} has no tables, text files or images{f', only {some(files, 5)}' * bool(files)}.")
    folders.warn_of_others(folder, files, used)
    if used is not tables:
        return folders.read_files(folder, used, "text" if used is texts else "image", options)
    splits: dict[str, list[Any]] = {}
    for file in tables:
        splits.setdefault(folders.split_in_name(file.relative_to(folder)), []).append(_open_file(file, options))
    return {split: folders.concatenate(str(folder), members) for split, members in splits.items()}


def _open_object(source: Any, options: Options) -> Opened | Table:
    if hub.is_dataset(source):
        splits = source if isinstance(source, Mapping) else {"train": source}
        if hasattr(next(iter(splits.values()), None), "features"):
            return {str(split): hub.from_dataset(dataset, "the dataset") for split, dataset in splits.items()}
    if is_matrix(source):
        return counts.named("the count matrix", source, options.vocabulary)
    if hasattr(source, "var_names"):
        return cells.from_anndata(source, options.layer, "the AnnData object")
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        columns = {str(name): list(values) for name, values in source.items()}
        if len(columns) != len(source.keys()):
            raise LDTAError("the table has more than one column of the same name. Rename all but one.")
        return Table.of_columns("the table", columns)
    if not isinstance(source, Iterable):
        raise LDTAError(f"a source is a path, hub id, dataset, list or count matrix, not {type(source).__name__}.")
    if hub.is_stream(source):
        return records.from_iterable(source)
    documents = list(source)
    matrix = list_as_counts(documents, len(options.vocabulary) if options.vocabulary else None)
    if matrix is not None:
        return counts.named("the corpus", matrix, options.vocabulary)
    if documents and isinstance(documents[0], dict) and "bytes" not in documents[0]:
        names = dict.fromkeys(name for record in documents for name in record)
        return Table.of_columns("the list", {name: [record.get(name) for record in documents] for name in names})
    return Table.of_columns("the list", {"text": documents})


def fingerprint(source: Any) -> str | None:
    """Changes whenever what ``fetch`` gave does. None for a matrix in memory, which there is no point in caching."""
    if isinstance(source, Path):
        files = [*folders.list_files(source), *source.glob("README.md")] if source.is_dir() else [source]
        stats = [(file.resolve(), file.stat()) for file in files if file.exists()]
        content: Any = [(str(file), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats]
    elif is_matrix(source) or hasattr(source, "var_names"):
        return None
    elif hub.is_dataset(source) and (isinstance(source, Mapping) or hasattr(source, "_fingerprint")):
        splits = source if isinstance(source, Mapping) else {"train": source}
        content = [(str(split), dataset._fingerprint) for split, dataset in splits.items()]
    else:
        content = source if isinstance(source, Mapping) or hasattr(source, "columns") else list(source)
    try:
        return hashlib.sha256(pickle.dumps(content)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
