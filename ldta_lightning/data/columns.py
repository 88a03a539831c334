"""Which of a table's columns play which part."""

import os
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.data.readers.base import Table, find_column, plain
from ldta_lightning.data.text import is_missing


class Roles(NamedTuple):
    """Column names: as the user gave them, or after ``choose`` as the table spells them."""

    text: tuple[str, ...] = ()
    image: str | None = None
    id: str | None = None
    label: str | None = None
    split: str | None = None
    embedding: str | None = None
    words: tuple[str, ...] = ()
    """The columns of a table of counts."""

    def beside_content(self) -> list[str]:
        return list(dict.fromkeys(c for c in (self.id, self.label, self.split, self.embedding) if c is not None))


def _is_number(value: Any, untyped: bool) -> bool:
    if not isinstance(value, str):
        return isinstance(value, Number)
    try:
        float(value.replace(",", ""))
    except ValueError:
        return False
    return untyped


def _kind(values: Sequence[Any], untyped: bool) -> str:
    """What a column mostly holds: "number", "image", "text", "empty" or "other"."""
    values = [value for value in values[:200] if not is_missing(value) and not (isinstance(value, str) and not value)]
    if not values:
        return "empty"
    if sum(_is_number(value, untyped) for value in values) > len(values) / 2:
        return "number"
    first = values[0]
    if (
        isinstance(first, bytes | os.PathLike)
        or hasattr(first, "getbands")
        or (isinstance(first, dict) and "bytes" in first)
    ):
        return "image"
    tokens = (
        item for value in values if hasattr(value, "__len__") and not isinstance(value, dict) for item in value[:1]
    )
    return "text" if isinstance(next(tokens, None), str) else "other"


def find_others(name: str, columns: Sequence[str], wanted: Roles) -> Roles:
    """Find the named columns. An ``id`` or ``barcode`` column, or a saved index, is the id unless another is named."""

    def find(column: str | None, setting: str) -> str | None:
        return None if column is None else find_column(name, columns, column, setting)

    default_id = next((c for usual in ("id", "barcode", "", "unnamed:0") for c in columns if plain(c) == usual), None)
    return Roles(
        text=tuple(find_column(name, columns, column, "text_column") for column in wanted.text),
        image=find(wanted.image, "image_column"),
        id=default_id if wanted.id is None else find(wanted.id, "id_column"),
        label=find(wanted.label, "label_column"),
        split=find(wanted.split, "split_column"),
        embedding=find(wanted.embedding, "embedding_column"),
    )


def choose(table: Table, wanted: Roles, usual_text: tuple[str, ...] = ()) -> Roles:
    """Settle the roles. ``usual_text`` is where the model's training text was."""
    first = next(table.chunks(table.columns), None) if table.columns else None
    if first is None:
        raise LDTAError(f"{table.name} has no documents.")
    roles = find_others(table.name, table.columns, wanted)
    kinds = {column: _kind(values, table.untyped) for column, values in first.items()}
    for column in roles.text:
        if kinds[column] == "image" or (kinds[column] == "number" and not table.untyped):
            raise LDTAError(f"column {column!r} of {table.name} holds {kinds[column]}s, not text. Set text_column.")
    if roles.text or roles.image:
        return roles
    if usual_text and all(kinds.get(column) == "text" for column in usual_text):
        return roles._replace(text=usual_text)

    free = [column for column in table.columns if column not in roles.beside_content()]
    texts, numbers = ([column for column in free if kinds[column] == kind] for kind in ("text", "number"))
    called_text = [
        column for column in free if plain(column) == "text" and (column not in numbers or len(numbers) == 1)
    ]
    if called_text and kinds[called_text[0]] != "image":
        return roles._replace(text=(find_column(table.name, called_text, "text", "text_column"),))
    if len(pictures := [column for column in free if kinds[column] == "image"]) == 1:
        return roles._replace(image=pictures[0])
    if not texts and len(numbers) > 1:
        # In a table of counts, a column of numbers called "id" may be the word or the id.
        if wanted.id is None and plain(roles.id) == "id" and len(set(first[roles.id or ""])) < len(first[free[0]]):
            return roles._replace(id=None, words=tuple(c for c in table.columns if c in free or c == roles.id))
        return roles._replace(words=tuple(free))
    if len(texts) == 1:
        single_words = all(isinstance(v, str | None) and " " not in (v or "").strip() for v in first[texts[0]])
        if len(numbers) > 1 and single_words:
            if len(numbers) > 10 and roles.id is None and texts[0] == table.columns[0]:
                return roles._replace(id=texts[0], words=tuple(column for column in free if column != texts[0]))
            raise LDTAError(
                f"{table.name} may hold counts of words, or text in {texts[0]!r}. Set id_column={texts[0]!r} "
                f"(or label_column) for the first, or text_column={texts[0]!r} for the second."
            )
        return roles._replace(text=(texts[0],))
    found = f"{len(texts)} text columns ({some(texts)})" if texts else "no text column"
    raise LDTAError(f"{table.name} has {found}; its columns are: {some(table.columns, 40)}. Set text_column.")
