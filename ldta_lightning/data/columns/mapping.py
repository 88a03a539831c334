"""Which of a table's columns play which part."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
from statistics import median
from typing import Any, NamedTuple

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import Table, find_column, plain

_SAMPLED_VALUES = 200
_SAMPLED_CELLS = 200_000
"""Of each column, and of the whole table."""
_BLOCKS_FOR_EMPTY_COLUMNS = 64
_MANY_NUMBERS = 10
"""More columns of numbers than a table of texts tends to have."""
_NUMBER = re.compile(r"\s*[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")

Sample = dict[str, list[Any]]
"""Each column's first values that are not empty."""


class Roles(NamedTuple):
    """Column names: as the user gave them, or after ``choose`` as the table spells them."""

    text: tuple[str, ...] = ()
    image: str | None = None
    id: str | None = None
    label: str | None = None
    split: str | None = None
    embedding: str | None = None
    carried: tuple[str, ...] = ()
    """Those that travel in each batch."""
    words: tuple[str, ...] = ()
    """The columns of a table of counts."""

    def content(self) -> list[str]:
        return [self.image] if self.image else list(self.text)

    def beside_content(self) -> list[str]:
        named = self.id, self.label, self.split, self.embedding, *self.carried
        return list(dict.fromkeys(column for column in named if column is not None))


def find_named(table: Table, wanted: Roles) -> Roles:
    """Find the columns that the user named. By default the id is the ``id`` or ``barcode`` column, or a saved index."""

    def find(column: str | None, setting: str) -> str | None:
        return None if column is None else find_column(table, column, setting)

    usual = (column for name in ("id", "barcode") for column in table.columns if plain(column) == name)
    return Roles(
        text=tuple(find_column(table, column, "text_column") for column in wanted.text),
        image=find(wanted.image, "image_column"),
        id=next(usual, table.index) if wanted.id is None else find(wanted.id, "id_column"),
        label=find(wanted.label, "label_column"),
        split=find(wanted.split, "split_column"),
        embedding=find(wanted.embedding, "embedding_column"),
        carried=tuple(find_column(table, column, "batch_columns") for column in wanted.carried),
    )


def _sample(table: Table, columns: list[str]) -> tuple[Sample, dict[str, str]]:
    """Some values of each column, and what it mostly holds: "number", "image", "text", "empty" or "other"."""
    most = max(10, min(_SAMPLED_VALUES, _SAMPLED_CELLS // len(columns)))
    sample: Sample = {column: [] for column in columns}
    kinds = dict.fromkeys(columns, "empty")
    has_rows = False
    for block in islice(table.blocks(columns), _BLOCKS_FOR_EMPTY_COLUMNS):
        has_rows |= len(block) > 0
        for column, values in zip(block.column_names, block.columns, strict=True):
            if not sample[column]:
                sample[column] = _filled(values, most)
                kinds[column] = _kind(values, sample[column], table.untyped)
        if all(sample.values()):
            break
    if not has_rows:
        raise LDTAError(f"{table.name} has no documents.")
    return sample, kinds


def _filled(column: arrow.Column, most: int) -> list[Any]:
    parts = (column.slice(start, most).to_pylist() for start in range(0, len(column), most))
    return list(islice((value for part in parts for value in part if value not in (None, "", [])), most))


def _kind(column: arrow.Column, values: Sequence[Any], untyped: bool) -> str:
    if not values:
        return "empty"
    if arrow.is_media(column.type):
        return "image"
    written = sum(isinstance(value, str) and bool(_NUMBER.fullmatch(value)) for value in values) if untyped else 0
    if arrow.is_number(column.type) or written > len(values) / 2:
        return "number"
    first = values[0][0] if isinstance(values[0], list) else values[0]
    return "text" if isinstance(first, str) else "other"


def _usual_length(values: Sequence[Any]) -> float:
    """In words."""
    return median(len(value.split() if isinstance(value, str) else value) for value in values)


def choose(table: Table, roles: Roles, id_is_given: bool, usual_text: tuple[str, ...] = ()) -> Roles:
    """Settle where the documents are. ``usual_text`` is where the model's training text was."""
    if not table.columns:
        raise LDTAError(f"{table.name} has no documents.")
    if roles.content():
        _check_text(table, roles)
        return roles
    taken = {roles.id, roles.label, roles.split, roles.embedding, table.index}
    free = [column for column in table.columns if column not in taken]
    called_text = [column for column in free if plain(column) == "text"]
    for columns in (usual_text, table.text, called_text[:1]):
        if (
            columns
            and set(columns) <= set(table.columns)
            and set(_sample(table, list(columns))[1].values()) == {"text"}
        ):
            return roles._replace(text=tuple(find_column(table, column, "text_column") for column in columns))

    sample, kinds = _sample(table, [column for column in table.columns if column not in table.media] or table.columns)
    kinds |= dict.fromkeys(table.media, "image")
    free = [column for column in free if column not in roles.carried]
    texts, numbers, pictures = ([c for c in free if kinds[c] == kind] for kind in ("text", "number", "image"))
    if called_text and (kinds[called_text[0]] == "empty" or numbers == called_text):
        return roles._replace(text=(called_text[0],))
    if len(pictures) == 1:
        return roles._replace(image=pictures[0])
    # Among nested fields, only prose is a rival to a plain column: a tweet has dozens of names and codes.
    texts = [column for column in texts if column not in table.nested or _usual_length(sample[column]) > 3] or texts
    if not texts and len(numbers) > 1 and not table.nested:
        return _with_counts(table, roles, id_is_given, sample)
    if len(texts) != 1:
        found = f"{len(texts)} text columns ({some(texts)})" if texts else "no text column"
        raise LDTAError(f"{table.name} has {found}; its columns are: {some(table.columns, 40)}. Set text_column.")
    if len(numbers) > 1 and _may_name_counts(table, texts[0], numbers, sample):
        are_names = all(isinstance(name, str) and " " not in name.strip() for name in sample[texts[0]])
        has_other_id = roles.id is not None and (id_is_given or kinds[roles.id] != "number")
        if are_names and len(numbers) > _MANY_NUMBERS and texts[0] == table.columns[0] and not has_other_id:
            return _with_counts(table, roles._replace(id=texts[0]), True, sample)
        raise LDTAError(
            f"{table.name} may hold counts of words, or text in {texts[0]!r}. Set id_column={texts[0]!r} "
            f"(or label_column) for the first, or text_column={texts[0]!r} for the second."
        )
    return roles._replace(text=(texts[0],))


def _check_text(table: Table, roles: Roles) -> None:
    for column, kind in _sample(table, list(dict.fromkeys(roles.content())))[1].items():
        if not roles.image and (kind == "image" or (kind == "number" and not table.untyped)):
            raise LDTAError(f"column {column!r} of {table.name} holds {kind}s, not text. Set text_column.")


def _may_name_counts(table: Table, text: str, numbers: list[str], sample: Sample) -> bool:
    """Whether the one column of text may be the names of the rows, and the numbers counts of words."""
    if not all(isinstance(value, str) for value in sample[text]):
        return False
    if all(" " not in value.strip() for value in sample[text]):
        return True
    with_zeros = sum(any(value in (0, "0", "0.0") for value in sample[column]) for column in numbers)
    is_like_a_name = text == table.columns[0] and _usual_length(sample[text]) <= 4
    return with_zeros > len(numbers) / 2 and len(numbers) > (2 if is_like_a_name else 2 * _MANY_NUMBERS)


def _with_counts(table: Table, roles: Roles, id_is_given: bool, sample: Sample) -> Roles:
    """A column of numbers called "id" is the word if it repeats a value."""
    ids = sample.get(roles.id, []) if roles.id is not None else []
    if not id_is_given and roles.id != table.index and plain(roles.id) == "id" and len(set(ids)) < len(ids):
        roles = roles._replace(id=table.index)
    others = {*roles.beside_content(), table.index}
    words = tuple(column for column in table.columns if column not in others)
    first = [str(value) for value in sample[words[0]]]
    if len(first) > 4 and all(map(str.isdecimal, first)) and all(int(a) < int(b) for a, b in pairwise(first)):
        warn(
            f"column {words[0]!r} of {table.name} rises from row to row like an id, but is read as the counts of a "
            f"word. If it is none, set id_column={words[0]!r}."
        )
    return roles._replace(words=words)
