"""A study as files: the checkpoints, the config, and ``study.zip`` with all else."""

import struct
import zipfile
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_regular_file
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.screening import COUNTED, REASONS
from ldta_lightning.model.io import loading
from ldta_lightning.model.io.plain import from_plain
from ldta_lightning.study import folder
from ldta_lightning.study.analyses.code_inputs import first_code
from ldta_lightning.study.archive import Archive, write_archive
from ldta_lightning.study.coding.cases import Cases
from ldta_lightning.study.coding.codebook import Codebook
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.documents import Documents, Provenance
from ldta_lightning.study.estimates import Estimates
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.results import MASKED, QUOTES, Results
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.topic_model import TopicModel

FORMAT = 4
"""The version of ``study.zip``. The folders of format 3 had none."""

Dataclass = TypeVar("Dataclass")
_DAMAGE = (
    zipfile.BadZipFile,
    pa.ArrowException,
    struct.error,
    ArithmeticError,
    AssertionError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


@dataclass
class _StoredTable:
    role: str
    column: str
    name: str
    attributes: dict


@dataclass
class _StoredStudy:
    """The JSON part. ``vocabulary`` and ``landmarks`` are the digests of what the counts are over."""

    format: int
    title: str
    config: str
    edits: list[dict]
    roles: dict
    provenance: dict
    warnings: list[str]
    warnings_of_estimates: list[str]
    vocabulary: str | None
    num_words: int
    landmarks: str | None
    num_landmarks: int
    unmeasured_words: list[int] | None
    fingerprint: float
    sampled: int
    notes: list[str]
    inseparable: list[int]
    tables: list[dict]
    is_later_file: bool
    was_searched: bool
    quotes: str
    has_coding: bool
    warnings_of_codes: list[str]
    doubt_of_codes: str | None


def load_model(path: Path) -> TopicModel:
    check_regular_file(path)
    return loading.load(TopicModel, loading.TOPIC_MODEL, path, {})


def write(results: Results, place: Path) -> None:
    documents = results.documents
    estimates = results.estimates
    later = results.later
    batch = documents.batch
    coding = results.coding
    results.model.save(place / folder.MODEL)
    if later is not None and later.extended is not None:
        later.extended.save(place / folder.EXTENDED)
    (place / folder.CONFIG).write_text(results.config, "utf-8")

    tables = {"rows": documents.rows, "columns": documents.columns, "documents": _documents_table(documents, later)}
    tables["left_out"] = pa.table({"reason": documents.left_out})
    if coding is not None:
        arrays = {"probabilities": _as_lists(coding.probabilities), "marks": _as_lists(coding.marks)}
        tables["coding"] = pa.table({"status": coding.status} | arrays)
    stored_tables: list[dict] = []
    for role, of_role in estimates.tables.items():
        for column, of_column in of_role.items():
            for name, table in of_column.items():
                tables[f"estimates/{len(stored_tables)}"] = pa.table({key: table[key] for key in table.columns})
                stored_tables.append(asdict(_StoredTable(role, column, name, table.attrs)))

    header = _StoredStudy(
        format=FORMAT,
        title=results.title,
        config=results.config,
        edits=results.edits,
        roles=asdict(results.roles),
        provenance=asdict(documents.provenance),
        warnings=results.warnings,
        warnings_of_estimates=results.warnings_of_estimates,
        vocabulary=batch.digest,
        num_words=batch.num_words,
        landmarks=batch.landmarks.digest if batch.landmarks else None,
        num_landmarks=batch.landmarks.num_words if batch.landmarks else 0,
        unmeasured_words=None if batch.measured is None else np.flatnonzero(~batch.measured.numpy()).tolist(),
        fingerprint=estimates.fingerprint,
        sampled=estimates.sampled,
        notes=estimates.notes,
        inseparable=estimates.inseparable,
        tables=stored_tables,
        is_later_file=later is not None,
        was_searched=later is not None and later.was_searched,
        quotes=results.quotes,
        has_coding=coding is not None,
        warnings_of_codes=[] if coding is None else coding.warnings,
        doubt_of_codes=None if coding is None else coding.doubt,
    )
    write_archive(place / folder.STUDY, asdict(header), tables)


def _as_lists(matrix: np.ndarray) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1])


def _documents_table(documents: Documents, later: LaterFile | None) -> pa.Table:
    def lists(offsets: torch.Tensor, values: torch.Tensor) -> pa.Array:
        return pa.LargeListArray.from_arrays(offsets.long().numpy(), values.numpy())

    batch = documents.batch
    columns = {
        "row": documents.row_numbers,
        "number": batch.rows.numpy(),
        "key": documents.keys,
        "id": documents.ids,
        "proportions": _as_lists(documents.proportions),
        "words": lists(batch.offsets, batch.words),
        "words_counts": lists(batch.offsets, batch.counts),
    }
    if documents.texts is not None:
        columns["text"] = documents.texts
    if batch.landmarks is not None:
        columns["landmarks"] = lists(batch.landmarks.offsets, batch.landmarks.words)
        columns["landmarks_counts"] = lists(batch.landmarks.offsets, batch.landmarks.counts)
    if later is not None:
        columns["novelty"] = later.novelty
    if later is not None and later.extended is not None:
        columns["new_shares"] = _as_lists(later.new_shares)
    return pa.table(columns)


def read(place: Path) -> Results:
    """If ``model.ckpt`` has been edited meanwhile, the study follows it."""
    path = place / folder.STUDY
    try:
        with closing(Archive(path)) as archive:
            header = archive.header()
            if header["format"] > FORMAT:
                raise _NewerFormat(header["format"])
            results = _read(archive, _typed(_StoredStudy, header), place)
        results = results.under(results.model, {})
        _check_estimates(results)
    except _NewerFormat as error:
        raise LDTAError(
            f"{path} has format version {error}, newer than the {FORMAT} that this release reads. "
            "Upgrade ldta-lightning."
        ) from error
    except _DAMAGE as error:
        raise LDTAError(
            f"the study in {place} is damaged, or its files do not belong together: {str(error)[:300].rstrip('.')}. "
            f"If {folder.MODEL} is sound, make the rest again by ldta analyze SOURCE --model {place / folder.MODEL}."
        ) from error
    return results


class _NewerFormat(Exception):
    pass


def _typed(kind: type[Dataclass], values: object) -> Dataclass:
    try:
        return from_plain(kind, values)
    except LDTAError as error:
        raise ValueError("its header has unknown or wrong values") from error


def _read(archive: Archive, header: _StoredStudy, place: Path) -> Results:
    model = load_model(place / folder.MODEL)
    model.vectorizer.check(header.num_words, header.vocabulary)
    table = archive.table("documents")
    columns = archive.table("columns")
    batch = _batch(table, "words", header.num_words, header.vocabulary)
    batch = batch._replace(metadata=columns if columns.num_columns else None)
    if header.num_landmarks:
        batch = batch._replace(landmarks=_batch(table, "landmarks", header.num_landmarks, header.landmarks))
    if header.unmeasured_words is not None:
        measured = np.ones(header.num_words, bool)
        measured[header.unmeasured_words] = False
        batch = batch._replace(measured=torch.from_numpy(measured))
    batch = model.encode(batch)  # It refuses counts that are not sound, or not the model's.

    documents = Documents(
        provenance=_typed(Provenance, header.provenance),
        rows=archive.table("rows"),
        row_numbers=table["row"].cast(pa.int64()).to_numpy(),
        keys=table["key"].cast(pa.uint64()).to_numpy(),
        left_out=archive.table("left_out")["reason"].cast(pa.uint8()).to_numpy(),
        batch=batch,
        texts=arrow.whole(table["text"].cast(pa.large_string())) if "text" in table.column_names else None,
        ids=arrow.whole(table["id"].cast(pa.large_string())),
        proportions=_matrix(table["proportions"]),
    )
    _check_documents(documents)

    estimates = Estimates(header.fingerprint, header.sampled, {}, header.notes, header.inseparable)
    for number, values in enumerate(header.tables):
        stored = _typed(_StoredTable, values)
        frame = pd.DataFrame(archive.table(f"estimates/{number}").replace_schema_metadata().to_pandas())
        frame.attrs = stored.attributes
        estimates.tables.setdefault(stored.role, {}).setdefault(stored.column, {})[stored.name] = frame

    later = None
    if header.is_later_file:
        novelty = table["novelty"].cast(pa.float64()).to_numpy()
        later = LaterFile(novelty, header.was_searched, None, np.zeros((len(table), 0), np.float32))
    if later is not None and "new_shares" in table.column_names:
        later = later._replace(extended=load_model(place / folder.EXTENDED), new_shares=_matrix(table["new_shares"]))

    return Results(
        model=model,
        documents=documents,
        roles=_typed(Roles, header.roles),
        estimates=estimates,
        later=later,
        title=header.title,
        config=header.config,
        warnings=header.warnings,
        warnings_of_estimates=header.warnings_of_estimates,
        edits=header.edits,
        coding=_read_coding(archive, header, model, documents) if header.has_coding else None,
        quotes=header.quotes if header.quotes in QUOTES else MASKED,
    )


def _read_coding(archive: Archive, header: _StoredStudy, model: TopicModel, documents: Documents) -> Coding:
    codebook = Codebook.of(model)
    if codebook is None or documents.texts is None:
        raise ValueError("it has codes, and its model has no codebook")
    table = archive.table("coding")
    cases = Cases(documents, codebook.is_of_rows)
    probabilities = _matrix(table["probabilities"])
    marks = _matrix(table["marks"]) > 0
    if not probabilities.shape == marks.shape == (len(cases), len(codebook.names)):
        raise ValueError("its codes are not those of its model's codebook")
    status = table["status"].cast(pa.int64()).to_numpy()
    return Coding(codebook, cases, status, probabilities, marks, header.warnings_of_codes, header.doubt_of_codes)


def _batch(table: pa.Table, name: str, width: int, digest: str | None) -> Batch:
    words = arrow.whole(table[name])
    counts = arrow.whole(table[f"{name}_counts"])
    offsets, words, counts = (
        torch.from_numpy(values.to_numpy().copy()) for values in (words.offsets, words.flatten(), counts.flatten())
    )
    numbers = torch.from_numpy(table["number"].cast(pa.int64()).to_numpy().copy())
    return Batch(offsets, words, counts, numbers, width, digest)


def _matrix(column: pa.ChunkedArray) -> np.ndarray:
    values = arrow.whole(column).flatten().cast(pa.float32()).to_numpy().reshape(len(column), -1)
    if not ((values >= 0) & (values <= 1.001)).all():
        raise ValueError("it has shares that are not between 0 and 1")
    return np.asarray(values)


def _check_documents(documents: Documents) -> None:
    counted = np.flatnonzero(documents.left_out == COUNTED)
    is_in_order = (np.diff(documents.row_numbers) >= 0).all()
    if not (len(counted) and is_in_order and np.array_equal(np.unique(documents.row_numbers), counted)):
        raise ValueError("its documents are not in the order of its rows")
    if documents.left_out.max() >= len(REASONS):
        raise ValueError("it leaves rows out for no known reason")
    assert documents.rows is not None
    if documents.rows.num_columns and len(documents.rows) != len(documents.left_out):
        raise ValueError("its documents and its rows differ in number")
    if documents.texts is not None and documents.texts.null_count:
        raise ValueError("it lacks some texts")


def _check_estimates(results: Results) -> None:
    """Whatever is wrong with them shows when they are worded."""
    if results.documents.proportions.shape[1] != results.model.num_topics:
        raise ValueError("its shares are of other topics")
    known = set(range(results.model.tree.num_branches))
    if results.coding is not None:
        known.update(first_code(results.model) + code for code in range(len(results.coding.names)))
    sheets = [sheet for section in results.sections for sheet in section.sheets.values()]
    nodes = {node for sheet in sheets for node in sheet.get("node", ())}
    if not known.issuperset([*nodes, *results.estimates.inseparable]):
        raise ValueError("its estimates are of other topics")
