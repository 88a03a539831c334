"""Codes that people have typed into a study's own workbook, which the next write would replace."""

import zipfile
from contextlib import suppress
from pathlib import Path

from ldta_lightning.analysis.coding.sample import SHEET_TO_CODE
from ldta_lightning.analysis.coding.sample_file import CodedSample
from ldta_lightning.common.errors import LDTAError, number_of, silencing_warnings
from ldta_lightning.data.cache import Cache
from ldta_lightning.study.coding.coding import Coding

_LARGEST_LIST_OF_SHEETS = 2**20


def check_nothing_is_lost(workbook: Path, coding: Coding | None) -> None:
    """Refuse to go on if the workbook has codes for rows that the study does not have as coded."""
    typed = _coded_numbers(workbook)
    if typed and coding is not None:
        numbers = coding.cases.documents.batch.rows.numpy()[coding.cases.firsts[coding.is_coded]]
        typed -= set(map(str, numbers.tolist()))
    if typed:
        raise LDTAError(
            f"the sheet {SHEET_TO_CODE!r} of {workbook} has codes for {number_of(len(typed), 'row')}, which would be "
            f"lost. Take them in by ldta revise {workbook.parent} --codes {workbook}, or move the file."
        )


def _coded_numbers(workbook: Path) -> set[str]:
    """A workbook that is not there, or cannot be read, has none."""
    with suppress(LDTAError, OSError, KeyError, zipfile.BadZipFile), silencing_warnings():
        if not workbook.is_file():
            return set()
        with zipfile.ZipFile(workbook) as archive, archive.open("xl/workbook.xml") as sheets:
            if f'name="{SHEET_TO_CODE}"'.encode() not in sheets.read(_LARGEST_LIST_OF_SHEETS):
                return set()
        sample = CodedSample.read(workbook, None, Cache.default())
        pairs = zip(sample.keys.to_pylist(), sample.codes.to_pylist(), strict=True)
        return {str(key) for key, code in pairs if str(code or "").strip()}
    return set()
