"""Reading ``codes=``: one column, a column for each code, or a coded sample."""

import os
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.analysis.coding.sample import NO_THEME
from ldta_lightning.analysis.coding.sample_file import FILE_ENDINGS, CodedSample
from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.labels import LabelReader, from_indicators
from ldta_lightning.data.readers.base import Table, find_columns
from ldta_lightning.study.coding.cases import Cases
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles.record import as_spelled

MOST_CODES = 300
FEWEST_CODED = 10
_LONGEST_NAME = 200
_WORDS_FOR_NO_CODE = (NO_THEME, "no code", "none")

CodeSet = frozenset[str] | None
"""A case's codes. It is None if nobody has coded the case, and empty if they found that no code applies."""


class GivenCodes(NamedTuple):
    """The codes as they were given, before they are matched with the documents.

    Attributes:
        names: All the codes, in the order in which they are shown.
        sets: Those of each row of the source, or of the ``sample``.
        columns: The source's columns that hold them.
    """

    names: list[str]
    sets: list[CodeSet]
    columns: list[str]
    sample: CodedSample | None

    def of_cases(self, cases: Cases) -> dict[int, frozenset[str]]:
        """Return the codes of each case that has been coded."""
        documents = cases.documents
        case_of_row = np.full(len(documents.left_out), -1)
        case_of_row[documents.row_numbers] = cases.of_documents
        places = case_of_row
        if self.sample is not None:
            places = _places_of_sample(self.sample, cases, case_of_row)

        coded = [(place, codes) for place, codes in zip(places.tolist(), self.sets, strict=True) if codes is not None]
        by_case = {place: codes for place, codes in coded if place >= 0}
        left_out = sum(place < 0 for place, _ in coded)
        if left_out:
            warn(
                f"{left_out:,} of the {len(coded):,} coded rows are left out of the study, as having no text, stock "
                "replies or filtered. Their codes are not used."
            )
        return by_case


def asks_for_none(codes: object) -> bool:
    return isinstance(codes, str | list | tuple) and not codes


def columns_named_by(codes: object, available: list[str]) -> list[str]:
    """Return the source's columns that ``codes`` stands for. A coded sample stands for none."""
    if isinstance(codes, list | tuple) and all(isinstance(name, str) for name in codes):
        return as_spelled({"codes": list(dict.fromkeys(codes))}, available)["codes"]
    if isinstance(codes, str):
        is_a_column = bool(find_columns(Table("the documents", available, []), [codes]))
        if is_a_column or not codes.lower().endswith(FILE_ENDINGS):
            return as_spelled({"codes": [codes]}, available)["codes"]
    if isinstance(codes, str | os.PathLike) or hasattr(codes, "columns"):
        return []
    raise LDTAError(
        f"codes must be a column's name, a list of them, or a coded sample as a file or data frame, not {codes!r:.60}."
    )


def read_codes(codes: object, rows: pa.Table, id_column: str | None, cache: Cache) -> GivenCodes:
    """``rows`` are the source's, as they were written. This needs no model."""
    columns = columns_named_by(codes, rows.column_names)
    if columns and not isinstance(codes, str):
        lists = from_indicators(rows, columns).to_pylist()
        given = GivenCodes(columns, [None if names is None else frozenset(names) for names in lists], columns, None)
    elif columns:
        given = GivenCodes(*_read_cells(columns[0], rows[columns[0]]), columns, None)
    else:
        sample = CodedSample.read(codes, id_column, cache)
        given = GivenCodes(*_read_cells("code", sample.codes), [], sample)
        _warn_of_gaps(given.sets)

    if all(codes is None for codes in given.sets):
        where = first_few(list(map(repr, columns)), 3) or "the sample's column 'code'"
        raise LDTAError(f"no row has a code in {where}. Code a random sample of a few hundred: see ldta sample.")
    if len(given.names) > MOST_CODES or max(map(len, given.names), default=0) > _LONGEST_NAME:
        raise LDTAError(
            f"there are {len(given.names):,} different codes, such as {max(given.names, key=len)!r:.60}. A codebook "
            f"may have {MOST_CODES} short names. Put ; between several codes in a cell."
        )
    return given


def _warn_of_gaps(sets: list[CodeSet]) -> None:
    """Coders work from the top down, so a blank above a coded row may mean that no code applied."""
    coded = [place for place, codes in enumerate(sets) if codes is not None]
    if not coded:
        return
    gaps = coded[-1] + 1 - len(coded)
    if gaps:
        warn(
            f"{gaps:,} rows of the sample were skipped, and count as not coded. If no code applies to them, write "
            f"{NO_THEME!r} there, or the shares will be too high."
        )


def check_can_teach(sets: Sequence[CodeSet]) -> None:
    """Refuse codes from which no first codebook can be learned."""
    coded = [codes for codes in sets if codes is not None]
    if len(coded) < FEWEST_CODED:
        raise LDTAError(f"only {len(coded)} rows are coded. Code a random sample of a few hundred.")
    if len(set(coded)) < 2:
        codes = first_few(sorted(coded[0])) or "none"
        raise LDTAError(
            f"all the coded rows have the same codes ({codes}), so there is nothing to tell apart. A blank means "
            "that a row is not coded: write 0 or 'no theme' where no code applies."
        )


def _read_cells(heading: str, column: pa.ChunkedArray) -> tuple[list[str], list[CodeSet]]:
    """Return the names, and each cell's codes. Names that differ only in case take their commonest spelling."""
    cells = column.to_pylist()
    reader = LabelReader.of(heading, cells, None)
    if any(isinstance(cell, str) and ";" in cell for cell in cells):
        reader = reader._replace(separator=";")
    has_blanks = any(cell in (None, "") for cell in cells)
    lists = [_codes_in(cell, reader, has_blanks) for cell in cells]

    uses = Counter(code for codes in lists for code in codes or ())
    alone = {code.casefold() for code in uses}
    parts_of = {code: _parts_at_commas(code, alone) for code in uses}
    spellings: dict[str, str] = {}
    for code, _ in uses.most_common():
        for part in parts_of[code]:
            spellings.setdefault(part.casefold(), part)

    def named(codes: list[str]) -> frozenset[str]:
        folded = {part.casefold() for code in codes for part in parts_of[code]}
        return frozenset(spellings[code] for code in folded if code not in _WORDS_FOR_NO_CODE)

    sets = [None if codes is None else named(codes) for codes in lists]
    names = sorted({name for codes in sets for name in codes or ()}, key=categories.natural_order)
    numbers = [name for name in names if name.isdecimal()]
    if numbers:
        warn(
            f"the codes {first_few(numbers, 5)} are numbers. They are taken as names from your own codebook, and "
            "not as the numbers of topics. Words in their place would read better, and would help the classifier."
        )
    return names, sets


def _codes_in(cell: object, reader: LabelReader, has_blanks: bool) -> list[str] | None:
    # Python writes a missing value as None, so that word is a coder's only beside empty cells.
    if isinstance(cell, str) and (missing.is_marker(cell.strip()) or (cell == "None" and not has_blanks)):
        return None
    label = reader.read(cell)
    parts = label if isinstance(label, tuple) else [label]
    codes = [whole_characters(categories.spelled(str(part))) for part in parts if part is not None]
    return [code for code in codes if code] or None


def _parts_at_commas(code: str, alone: set[str]) -> Sequence[str]:
    """A name may have commas in it. They part several codes only if each of those is a number, or also stands alone."""
    parts = [part.strip() for part in code.split(",") if part.strip()]
    if parts and all(part.isdecimal() or part.casefold() in alone for part in parts):
        return parts
    return [code]


def _places_of_sample(sample: CodedSample, cases: Cases, case_of_row: np.ndarray) -> np.ndarray:
    """Return the case of each of a sample's rows, or -1 where the study leaves the row out."""
    documents = cases.documents
    if documents.provenance.document_column is None:
        places = case_of_row[sample.places_among(_ids_of_rows(documents), np.arange(len(case_of_row)))]
    else:
        ids = None
        if documents.ids.null_count != len(documents):
            ids = documents.ids
        places = cases.of_documents[sample.places_among(ids, documents.batch.rows.numpy())]
    sample.check_texts([None if place < 0 else cases.texts[place] for place in places])
    return np.asarray(places)


def _ids_of_rows(documents: Documents) -> pa.Array | None:
    """Return the ids of all the rows, also of those that are left out, where each row is one document."""
    ids: list[str | None] = [None] * len(documents.left_out)
    column = documents.provenance.id_column
    if documents.rows is not None and column in documents.rows.column_names:
        ids = [None if value is None else str(value) for value in documents.rows[column].to_pylist()]
    for row, document_id in zip(documents.row_numbers.tolist(), documents.ids.to_pylist(), strict=True):
        ids[row] = document_id
    if not any(ids):
        return None
    return pa.array(ids, pa.large_string())
