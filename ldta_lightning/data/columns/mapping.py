"""Which of a table's columns play which part."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
from statistics import median
from typing import Any, NamedTuple

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids
from ldta_lightning.data.readers.base import FEATURE_HEADINGS, Table, find_column, plain

_SAMPLED_CELLS_PER_COLUMN = 200
_SAMPLED_CELLS_PER_TABLE = 200_000
_BLOCKS_FOR_EMPTY_COLUMNS = 64
_MANY_NUMBERS = 10
"""A table of texts seldom has more columns of numbers than this."""
_NUMBER = re.compile(r"\s*[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_NAME_OF_WORDS = re.compile("word|term|token|lemma|(item|product)(name|description)?")
_NAME_OF_AN_ID = re.compile(r".+([ _.-](?i:id)|[a-z]I[dD])")

FirstValues = dict[str, list[Any]]
"""Each column's first values that are not empty."""


class SeveralTexts(LDTAError):
    """Any of several columns could hold the documents. ``analyze`` catches this, and chooses."""

    def __init__(self, table: Table, columns: list[str], message: str) -> None:
        super().__init__(message)
        self.table = table
        self.columns = columns

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return LDTAError, self.args


class ColumnMapping(NamedTuple):
    """Column names: as the user gave them, or after ``choose`` as the table spells them."""

    text: tuple[str, ...] = ()
    image: str | None = None
    id: str | None = None
    label: str | None = None
    split: str | None = None
    embedding: str | None = None
    carried: tuple[str, ...] = ()  # The columns that are included in each batch
    words: tuple[str, ...] = ()  # The columns of a table of counts
    word: str | None = None  # In a long table, which has a row for each word of each document
    count_column: str | None = None  # In a long table

    def content(self) -> list[str]:
        if self.image:
            return [self.image]
        return list(self.text)

    def renamed(self, names: dict[str, str]) -> "ColumnMapping":
        def new(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(new, value))
            return names.get(value, value)

        return ColumnMapping(*map(new, self))._replace(carried=self.carried)

    def metadata_columns(self) -> list[str]:
        named = self.id, self.label, self.split, self.embedding, *self.carried
        return list(dict.fromkeys(column for column in named if column is not None))


def find_named(table: Table, wanted: ColumnMapping) -> ColumnMapping:
    """Find the columns that the user named. By default ``id`` is the first that could be one."""

    def find(column: str | None, setting: str) -> str | None:
        if column is None:
            return None
        return find_column(table, column, setting)

    return ColumnMapping(
        text=tuple(find_column(table, column, "text_column") for column in wanted.text),
        image=find(wanted.image, "image_column"),
        id=next(iter(ids.candidates(table)), None) if wanted.id is None else find(wanted.id, "id_column"),
        label=find(wanted.label, "label_column"),
        split=find(wanted.split, "split_column"),
        embedding=find(wanted.embedding, "embedding_column"),
        carried=tuple(find_column(table, column, "batch_columns") for column in wanted.carried),
        word=find(wanted.word, "word_column"),
        count_column=find(wanted.count_column, "count_column"),
    )


def _sample(table: Table, columns: list[str]) -> tuple[FirstValues, dict[str, str]]:
    """Return some values of each column, and what it mostly holds: "number", "image", "text", "empty" or "other"."""
    most = max(10, min(_SAMPLED_CELLS_PER_COLUMN, _SAMPLED_CELLS_PER_TABLE // len(columns)))
    sample: FirstValues = {column: [] for column in columns}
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
    if untyped:
        written = sum(isinstance(value, str) and bool(_NUMBER.fullmatch(value)) for value in values)
    else:
        written = 0
    if arrow.is_number(column.type) or written > len(values) / 2:
        return "number"
    if isinstance(values[0], list):
        first = values[0][0]
    else:
        first = values[0]
    if isinstance(first, str):
        return "text"
    return "other"


def _usual_length(values: Sequence[Any]) -> float:
    """Return the usual length of some texts, in words."""
    return median(len(value.split() if isinstance(value, str) else value) for value in values)


def choose(
    table: Table,
    mapping: ColumnMapping,
    id_is_given: bool,
    usual_text: tuple[str, ...] = (),
    transpose: bool | None = None,
) -> ColumnMapping:
    """Settle where the documents are. ``usual_text`` is where the model's training text was."""
    if not table.columns:
        raise LDTAError(f"{table.name} has no documents.")
    if mapping.content():
        _check_text(table, mapping)
        return mapping
    taken = {mapping.id, mapping.label, mapping.split, mapping.embedding, table.index}
    free = [column for column in table.columns if column not in taken]
    called_text = [column for column in free if plain(column) == "text"]
    for columns in (usual_text, table.text, called_text[:1]):
        if (
            columns
            and set(columns) <= set(table.columns)
            and set(_sample(table, list(columns))[1].values()) == {"text"}
        ):
            return mapping._replace(text=tuple(find_column(table, column, "text_column") for column in columns))

    sample, kinds = _sample(table, [column for column in table.columns if column not in table.media] or table.columns)
    kinds |= dict.fromkeys(table.media, "image")
    free = [column for column in free if column not in mapping.carried]
    texts, numbers, pictures = ([c for c in free if kinds[c] == kind] for kind in ("text", "number", "image"))
    if called_text and (kinds[called_text[0]] == "empty" or numbers == called_text):
        return mapping._replace(text=(called_text[0],))
    first = table.columns[0]
    has_words_as_rows = FEATURE_HEADINGS.fullmatch(plain(first)) or (transpose and kinds[first] == "text")
    if has_words_as_rows and transpose is not False and not id_is_given and 2 * len(numbers) > len(free) > 1:
        return mapping._replace(id=first, words=tuple(column for column in numbers if column != first))
    if len(pictures) == 1:
        return mapping._replace(image=pictures[0])
    # Among nested fields, only prose is a rival to a plain column: a tweet has dozens of names and codes.
    texts = [column for column in texts if column not in table.nested or _usual_length(sample[column]) > 3] or texts
    if not texts and len(numbers) > 1 and not table.nested:
        return _with_counts(table, mapping, id_is_given, sample)
    if len(texts) != 1:
        advice = f"its columns are: {first_few(table.columns, 40)}. Set text_column.{_long_table_advice(free)}"
        if not texts:
            raise LDTAError(f"{table.name} has no text column; {advice}")
        raise SeveralTexts(table, texts, f"{table.name} has {len(texts)} text columns ({first_few(texts)}); {advice}")
    if len(numbers) > 1 and _may_name_counts(table, texts[0], numbers, sample):
        are_names = all(isinstance(name, str) and " " not in name.strip() for name in sample[texts[0]])
        has_other_id = mapping.id is not None and (id_is_given or kinds[mapping.id] != "number")
        if are_names and len(numbers) > _MANY_NUMBERS and texts[0] == table.columns[0] and not has_other_id:
            return _with_counts(table, mapping._replace(id=texts[0]), True, sample)
        raise LDTAError(
            f"{table.name} may hold counts of words, or text in {texts[0]!r}. Set id_column={texts[0]!r} "
            f"(or label_column) for the first, or text_column={texts[0]!r} for the second.{_long_table_advice(free)}"
        )
    if (
        len(table.columns) > 1
        and _long_table_advice(texts)
        and len(set(map(str, sample[texts[0]]))) < len(sample[texts[0]])
    ):
        warn(
            f"each row of {table.name} is read as a document, with its text in {texts[0]!r}.{_long_table_advice(texts)}"
        )
    return mapping._replace(text=(texts[0],))


def _long_table_advice(columns: list[str]) -> str:
    """Return advice for a table that may have a row for each word of each document."""
    word = next((column for column in columns if _NAME_OF_WORDS.fullmatch(plain(column))), None)
    if not word:
        return ""
    return f" If a document has many rows, set id_column and word_column={word!r}."


def _check_text(table: Table, mapping: ColumnMapping) -> None:
    for column, kind in _sample(table, list(dict.fromkeys(mapping.content())))[1].items():
        if not mapping.image and (kind == "image" or (kind == "number" and not table.untyped)):
            raise LDTAError(f"column {column!r} of {table.name} holds {kind}s, not text. Set text_column.")


def _may_name_counts(table: Table, text: str, numbers: list[str], sample: FirstValues) -> bool:
    """Return whether the one column of text may be the names of the rows, and the numbers counts of words."""
    if not all(isinstance(value, str) for value in sample[text]):
        return False
    if all(" " not in value.strip() for value in sample[text]):
        return True
    with_zeros = sum(_zeros(sample[column]) > 0 for column in numbers)
    is_like_a_name = text == table.columns[0] and _usual_length(sample[text]) <= 4
    return with_zeros > len(numbers) / 2 and len(numbers) > (2 if is_like_a_name else 2 * _MANY_NUMBERS)


def _zeros(values: Sequence[Any]) -> int:
    return sum(value in (0, "0", "0.0") for value in values)


def _with_counts(table: Table, mapping: ColumnMapping, id_is_given: bool, sample: FirstValues) -> ColumnMapping:
    """A column of numbers called "id" is the word if it repeats a value, and one like user_id if it has zeros."""
    if mapping.id is not None:
        values = sample.get(mapping.id, [])
    else:
        values = []
    if not id_is_given and mapping.id != table.index and plain(mapping.id) == "id" and len(set(values)) < len(values):
        mapping = mapping._replace(id=table.index)
    are_ids = (name for name in table.columns if _NAME_OF_AN_ID.fullmatch(name) and _zeros(sample.get(name, [])) < 2)
    others = {*mapping.metadata_columns(), table.index, *are_ids}
    words = tuple(column for column in table.columns if column not in others)
    first = [str(value) for value in sample[words[0]]]
    if len(first) > 4 and all(map(str.isdecimal, first)) and all(int(a) < int(b) for a, b in pairwise(first)):
        warn(
            f"column {words[0]!r} of {table.name} rises from row to row like an id, but is read as the counts of a "
            f"word. If it is none, set id_column={words[0]!r}."
        )
    return mapping._replace(words=words)
