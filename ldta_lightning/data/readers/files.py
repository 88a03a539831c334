"""Which reader a file or a folder needs."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data.readers import (
    bibliographies,
    cells,
    columnar,
    counts,
    folders,
    grids,
    hub,
    lines,
    objects,
    pages,
    records,
    workbooks,
)
from ldta_lightning.data.readers.base import Counts, Opened, Options, Table
from ldta_lightning.data.readers.decoding import suffix
from ldta_lightning.data.readers.splits import files_by_split

Reader = Callable[[Path, Options], Table | Counts]
_TABLES: dict[str, tuple[Reader, str]] = {
    "parquet": (columnar.read_parquet, ".parquet .pq"),
    "feather": (columnar.read_feather, ".feather .arrow .ipc"),
    "stata": (columnar.read_stata, ".dta"),
    "csv": (grids.read_delimited, ".csv .tsv .tab .psv"),
    "tsv": (grids.read_tab_separated, ""),
    "xlsx": (workbooks.read_workbook, ".xlsx .xlsm"),
    "xls": (workbooks.read_workbook, ".xls .xlsb"),
    "ods": (workbooks.read_workbook, ".ods"),
    "json": (records.read_json, ".json"),
    "jsonl": (records.read_json_lines, ".jsonl .ndjson"),
    "medline": (bibliographies.read_tagged, ".nbib"),
    "ris": (bibliographies.read_tagged, ".ris"),
    "wos": (bibliographies.read_tagged, ".ciw"),
    "bibtex": (bibliographies.READERS["bibtex"], ".bib .bibtex"),
    "scopus": (bibliographies.read_scopus, ""),
    "mallet": (lines.read_mallet, ""),
}
_TEXTS: dict[str, tuple[Reader, str]] = {
    "text": (lines.read_text, ".txt .text .md .cor"),
    "document": (pages.read_page, ".markdown .html .htm .xhtml .pdf .docx"),
}
_MATRICES: dict[str, tuple[Reader, str]] = {
    "ldac": (counts.read_ldac, ".ldac .lda-c .dat"),
    "uci": (counts.read_uci, ".uci"),
    "mtx": (counts.read_market, ".mtx .mm"),
    "npz": (counts.read_npz, ".npz"),
    "svmlight": (counts.read_svmlight, ".svmlight .svm .libsvm"),
    "svmlight0": (counts.read_svmlight, ""),
    "svmlight1": (counts.read_svmlight, ""),
    "10x": (cells.read_tenx_h5, ".h5 .hdf5"),
    "h5ad": (cells.read_h5ad, ".h5ad"),
}
FORMATS = _TABLES | _TEXTS | _MATRICES
"""Each format has its reader, and the endings that indicate it."""
_BY_SUFFIX = {ending: name for name, (_, endings) in FORMATS.items() for ending in endings.split()}
_PACKAGES_BY_SUFFIX = {".pdf": "pypdf", ".docx": "docx"}


def format_of(path: Path) -> str | None:
    if "docword" in path.name.lower():
        return "uci"
    return _BY_SUFFIX.get(suffix(path))


def open_path(path: Path, options: Options) -> Opened | Table:
    if path.is_dir():
        return _open_folder(path, options)
    return _open_file(path, options)


def _open_file(path: Path, options: Options) -> Table | Counts:
    name = options.format or format_of(path)
    if name is None:
        raise LDTAError(f"the name {path} does not tell its format. Set format to one of: {first_few(FORMATS, 40)}.")
    if name == "mtx" and (sample := cells.sample_of(path)) is not None:
        return cells.read_tenx_folder(path.parent, options, sample)
    if name in bibliographies.READERS:
        options = options._replace(format=name)
    reader, _ = FORMATS[name]
    return reader(path, options)


def is_repository(folder: Path) -> bool:
    """A Hugging Face repository has a card with a YAML head, beside its tables. Notes in Markdown may have one too."""
    card = folder / "README.md"
    if not card.is_file() or not (content := card.read_bytes().removeprefix(b"\xef\xbb\xbf")).startswith(b"---"):
        return False
    kinds = [format_of(file) for file in folders.list_files(folder)]
    is_mostly_tables = 2 * sum(kind in ("parquet", "json", "jsonl", "feather") for kind in kinds) > len(kinds)
    return is_mostly_tables or b"\nconfigs:" in content or (b"\ndataset_info:" in content and "csv" not in kinds)


def _open_repository(folder: Path, options: Options) -> Opened | Table:
    if hub.is_saved(folder) or (csv_files := hub.csv_files(folder, options)) is None:
        return objects.open_object(hub.load(str(folder), options), options)
    splits, separator = csv_files
    options = options._replace(separator=options.separator or separator, format="csv")
    return {split: _open_tables(folder, files, options) for split, files in splits.items()}


def _open_tables(folder: Path, files: list[Path], options: Options) -> Table:
    if all((options.format or format_of(file)) == "json" for file in files):
        return records.read_json_files(str(folder), files, options)
    tables = [_open_file(file, options) for file in files]
    return folders.concatenate(str(folder), [table for table in tables if isinstance(table, Table)])


def _open_folder(folder: Path, options: Options) -> Opened | Table:
    if hub.is_saved(folder) or is_repository(folder):
        return _open_repository(folder, options)
    files = folders.list_files(folder)
    if any(suffix(file) == ".arrow" for file in files):
        files = [file for file in files if file.name != "dataset_info.json"]
    samples = sorted({file.parent for file in files if file.name.removesuffix(".gz").endswith("barcodes.tsv")})
    if samples:
        samples = [sample for sample in samples if sample.name == options.genome] or samples
        if len(samples) > 1:
            raise LDTAError(f"{folder} holds several 10x folders: {first_few(samples)}. Give one of them.")
        return cells.read_tenx_folder(samples[0], options)

    is_delimited = options.separator is not None or options.header_row is not None
    kinds = {file: options.format or format_of(file) for file in files}
    tables = [file for file in files if kinds[file] in _TABLES or (kinds[file] == "text" and is_delimited)]
    matrices = [file for file in files if kinds[file] in _MATRICES]
    texts = [file for file in files if kinds[file] in _TEXTS or not suffix(file)]
    pictures = [file for file in files if file.suffix.lower() in folders.IMAGES]
    if len(matrices) == 1 and len(files) <= 3:
        return _open_file(matrices[0], options)
    texts = [
        file
        for file in texts
        if suffix(file) not in _PACKAGES_BY_SUFFIX or find_spec(_PACKAGES_BY_SUFFIX[suffix(file)])
    ] or texts
    used = max(tables, pictures, texts, key=len)
    if not files:
        raise LDTAError(f"{folder} has no tables, text files or images.")
    if not used:
        raise LDTAError(f"{folder} has no tables, text files or images, only {first_few(files, 5)}.")
    others = sorted(set(files) - set(used))
    if others:
        hint = ""
        if used is texts and any(suffix(path) in _PACKAGES_BY_SUFFIX for path in others):
            hint = " PDF and Word files need the extra [documents]."
        warn(f"{folder}: files of another kind are not read: {first_few([path.name for path in others], 5)}.{hint}")
    if used is not tables:
        return folders.read_files(folder, used, "text" if used is texts else "image", options)
    return {split: _open_tables(folder, members, options) for split, members in files_by_split(folder, tables).items()}
