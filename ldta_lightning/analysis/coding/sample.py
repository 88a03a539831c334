"""A random sample of the documents as a file for people to code. It does not show what the model thinks."""

import os

import numpy as np

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.tables import Column, table_writer
from ldta_lightning.common.workbooks import MOST_ROWS, workbook
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.model.protocol import Model

ID, ROW, TEXT, CODE = "id", "row", "text", "code"
SHEET, NO_THEME = "Sample", "no theme"


def write_sample(model: Model, documents: Input, path: PathLike, size: int, seed: int) -> int:
    """Write the sample in a random order, so that any first part of it is a random sample too. Return its size."""
    check_number("size", size, 1, MOST_ROWS, whole=True)
    check_number("seed", seed, 0, whole=True)
    if not documents.pipeline.has_text():
        raise LDTAError(f"{documents.pipeline.open().name} has no text for people to read and code.")
    ids, total = [], 0
    for batch in documents.batches():
        ids += batch.ids or []
        total += batch.num_documents
    rows = np.random.default_rng(seed).permutation(total)[:size].tolist()
    wanted = set(rows)
    texts = {row: as_text(content) for row, content in enumerate(documents.contents()) if row in wanted}
    has_ids = bool(ids) and None not in ids and len(set(ids)) == total
    key: dict[str, Column] = {ID: [ids[row] for row in rows]} if has_ids else {ROW: rows}
    columns: dict[str, Column] = key | {TEXT: [texts[row] for row in rows], CODE: [None] * len(rows)}
    if os.path.splitext(path)[1].lower() != ".xlsx":
        with table_writer(path) as table:
            table.append(columns)
        return len(rows)
    codebook = _codebook(model)
    with workbook(path) as book:
        sheet = book.add(SHEET, columns, {CODE: "@"}, [TEXT])
        sheet.set_column(2, 2, 30)
        # The list only offers the names, since a cell may hold several.
        source = f"=Codebook!$A$2:$A${len(codebook) + 1}"
        sheet.data_validation(1, 2, len(rows), 2, {"validate": "list", "source": source, "show_error": False})
        book.add("Codebook", {"name": list(codebook), "meaning": list(codebook.values())}, wrapped=["meaning"])
    return len(rows)


def _codebook(model: Model) -> dict[str, str]:
    """Return the names that coders can use: the most specific ones that the user gave, or else the topics'."""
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

    meanings = {name: given[name] if name in given else words(node) for node in nodes for name in [tree.name(node)]}
    return meanings | {NO_THEME: "None of the above. For several themes, put ; between them. Empty means not coded."}


def ancestors(model: Model, node: int) -> list[int]:
    """Return the groups above a node, without the root."""
    tree, found = model.tree, []
    while node < tree.num_branches and (node := tree.parents[node]) < tree.num_branches:
        found.append(node)
    return found
