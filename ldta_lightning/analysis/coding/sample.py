"""A random sample of the documents as a file for people to code. It does not show what the model thinks."""

import os
from typing import Any

import numpy as np

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.files import PathLike, atomic
from ldta_lightning.common.tables import Column, table_writer
from ldta_lightning.common.workbooks import HEADING_COLOUR, MOST_ROWS, cell_value, width_of
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.model.protocol import Model

ID = "id"
ROW = "row"
TEXT = "text"
CODE = "code"
SHEET = "Sample"
SHEET_TO_CODE = "To code"
NO_THEME = "no theme"


def write_sample(model: Model, documents: Input, path: PathLike, size: int, seed: int) -> int:
    """Write the sample in a random order, so that any first part of it is a random sample too. Return its size.

    Rows without text are not drawn, nor are those that the data settings leave out.
    """
    check_number("size", size, 1, MOST_ROWS, whole=True)
    check_number("seed", seed, 0, whole=True)
    if not documents.pipeline.has_text():
        raise LDTAError(f"{documents.pipeline.open().name} has no text for people to read and code.")
    ids = []
    total = 0
    for batch in documents.batches():
        ids += batch.ids or []
        total += batch.num_documents
    has_text = np.array([bool(as_text(content).strip()) for content in documents.contents()], bool)
    order = np.random.default_rng(seed).permutation(total)
    rows = order[has_text[order]][:size].tolist()
    wanted = set(rows)
    texts = {row: as_text(content) for row, content in enumerate(documents.contents()) if row in wanted}
    has_ids = bool(ids) and None not in ids and len(set(ids)) == total
    key: dict[str, Column] = {ID: [ids[row] for row in rows]} if has_ids else {ROW: rows}
    columns: dict[str, Column] = key | {TEXT: [texts[row] for row in rows], CODE: [None] * len(rows)}
    if os.path.splitext(path)[1].lower() != ".xlsx":
        with table_writer(path) as table:
            table.append(columns)
        return len(rows)
    _write_workbook(path, columns, _codebook(model))
    return len(rows)


def _write_workbook(path: PathLike, columns: dict[str, Column], codebook: dict[str, str]) -> None:
    """The cells for the codes offer the codebook's names, for which ``write_sheets`` has no way."""
    import xlsxwriter

    with atomic(path) as partial, open(partial, "wb") as file, xlsxwriter.Workbook(file) as book:
        sheet = _add_sheet(book, SHEET, columns)
        sheet.set_column(2, 2, 30, book.add_format({"num_format": "@", "valign": "top"}))
        # The list only offers the names, since a cell may hold several.
        offer = {"validate": "list", "source": f"=Codebook!$A$2:$A${len(codebook) + 1}", "show_error": False}
        sheet.data_validation(1, 2, len(columns[CODE]), 2, offer)
        _add_sheet(book, "Codebook", {"name": list(codebook), "meaning": list(codebook.values())})


def _add_sheet(book: Any, name: str, columns: dict[str, Column]) -> Any:
    sheet = book.add_worksheet(name)
    heading_format = book.add_format({"bold": True, "bg_color": HEADING_COLOUR})
    cell_format = book.add_format({"text_wrap": True, "valign": "top"})
    for place, (heading, values) in enumerate(columns.items()):
        sheet.set_column(place, place, width_of(heading, values), cell_format)
        sheet.write_string(0, place, heading, heading_format)
        for row, value in enumerate(map(cell_value, values), 1):
            if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                sheet.write_string(row, place, value + " ")  # XlsxWriter would take it for the markup of rich text.
            elif isinstance(value, str):
                sheet.write_string(row, place, value)
            elif value is not None:
                sheet.write_number(row, place, value)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, max(map(len, columns.values())), len(columns) - 1)
    return sheet


def _codebook(model: Model) -> dict[str, str]:
    """Return the names that coders can use: a study's codes, the most specific themes, or else the topics'."""
    no_theme = {NO_THEME: "None of the above. For several themes, put ; between them. Empty means not coded."}
    if model.record.codebook is not None:
        return dict.fromkeys(map(str, model.record.codebook.get("names", ())), "") | no_theme
    tree = model.tree
    given = {
        theme.name: "; ".join(text for text in theme.descriptions + theme.keywords if text != theme.name)
        for theme in model.settings.all_themes
    }
    above = {ancestor for node in tree.names for ancestor in ancestors(model, node)}
    nodes = [node for node in sorted(tree.names) if node not in above] or list(range(tree.num_topics))
    topics = model.topics.numpy(force=True)

    def words(node: int) -> str:
        return ", ".join(model.vectorizer.words[word] for word in np.argsort(-topics[tree.leaves(node)].sum(0))[:8])

    meanings = {}
    for node in nodes:
        name = tree.name(node)
        meanings[name] = given[name] if name in given else words(node)
    return meanings | no_theme


def ancestors(model: Model, node: int) -> list[int]:
    """Return the groups above a node, without the root."""
    tree = model.tree
    root = tree.num_branches
    groups = []
    while node != root and tree.parents[node] != root:
        node = tree.parents[node]
        groups.append(node)
    return groups
