"""Labels in the forms that people have them, and as class numbers."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.arrow import is_missing
from ldta_lightning.data.columns import categories, label_sets
from ldta_lightning.data.columns.missing import is_marker
from ldta_lightning.data.readers.base import Shard, Table, find_column

_FRACTION = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
# A scale may have halves, but not more fractions than this.
_MOST_FRACTIONS = 20
_TICKED = ("1", "1.0", "true", "yes", "y", "x")
_NOT_TICKED = ("0", "0.0", "false", "no", "n")
_TICKS = dict.fromkeys(_TICKED, True) | dict.fromkeys(_NOT_TICKED, False)

Label = str | int | tuple[str | int, ...] | None


LABELS = "ldta_labels"


def clean(value: Any) -> Label:
    """Return None for a missing label, and a tuple for several."""
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(item for item in map(clean, value) if isinstance(item, str | int))
    if isinstance(value, np.generic):
        value = value.item()
    if is_missing(value):
        return None
    if isinstance(value, int | float) and value % 1 == 0:
        if isinstance(value, bool):
            return value
        return int(value)
    return str(value).strip() or None


class LabelReader(NamedTuple):
    """Reads the cells of one column, whose form is decided once from all its values.

    Attributes:
        separator: It parts the labels of a list that is written as text.
        is_multi_hot: Whether each cell has a zero or a one for every class.
        levels: The classes of a stored category, in their order.
    """

    separator: str | None = None
    is_multi_hot: bool = False
    levels: Sequence[Any] = ()

    @classmethod
    def of(cls, name: str, cells: Sequence[Any], levels: Sequence[Any] | None) -> "LabelReader":
        """``cells`` are the column's distinct values."""
        labels = {label for label in map(clean, cells) if label is not None}
        texts = [label for label in labels if isinstance(label, str)]
        reader = cls(levels=levels or ())
        if levels is None and texts and len(texts) == len(labels):
            reader = cls(separator=_separator_among(texts))
        if levels is None:
            _refuse_if_continuous(name, labels)

        rows = [label for label in map(reader.read, labels) if isinstance(label, tuple)]
        widths = set(map(len, rows))
        are_binary = bool(rows) and all(item in (0, 1) for row in rows for item in row)
        # Lists of the classes 0 and 1 differ in length, or never repeat one.
        if are_binary and len(widths) == 1 and any(len(set(row)) < len(row) or row[::-1] in rows for row in rows):
            return reader._replace(is_multi_hot=min(widths) > 1, levels=range(min(widths)))
        return reader

    def read(self, cell: Any) -> Label:
        label = clean(cell)
        if isinstance(label, str) and self.separator is not None:
            if is_marker(label):
                label = None
            else:
                label = _listed(label, self.separator)
        if isinstance(label, tuple) and self.is_multi_hot:
            return tuple(place for place, is_on in enumerate(label) if is_on)
        return label


def _separator_among(texts: list[str]) -> str | None:
    if all(label_sets.WRITTEN_LIST.fullmatch(text) or is_marker(text) for text in texts):
        return ","
    for separator in ";|":
        parts = {part.strip() for text in texts for part in text.split(separator)}
        if any(separator in text for text in texts) and len(parts) < sum(text.count(separator) + 1 for text in texts):
            has_hierarchy = len({text.count(separator) for text in texts}) == 1  # Such as "cards|lost".
            if not has_hierarchy or len(parts) < len(texts):
                return separator
    return label_sets.separator_of(texts)


def _listed(text: str, separator: str) -> tuple[str | int, ...]:
    """Read "a; b", or a list as Python, JSON or NumPy writes it."""
    match = label_sets.WRITTEN_LIST.fullmatch(text)
    if not match:
        return tuple(filter(None, map(str.strip, text.split(separator))))
    if "'" in match[1] or '"' in match[1]:
        return tuple(filter(None, map(str.strip, label_sets.split(text, separator))))
    if re.fullmatch(r"(?i)([\s,]|\d+(\.0*)?(?![\d.])|true|false)*", match[1]):
        numbers = re.findall(r"[^\s,]+", match[1].lower().replace("true", "1").replace("false", "0"))
        return tuple(int(float(number)) for number in numbers)
    return tuple(filter(None, map(str.strip, match[1].split(","))))


def _refuse_if_continuous(name: str, labels: set[Any]) -> None:
    items = {item for label in labels for item in (label if isinstance(label, tuple) else [label])}
    fractions = [item for item in items if isinstance(item, str) and _FRACTION.fullmatch(item)]
    others = [item for item in items if isinstance(item, str) and not re.fullmatch(r"[-+\d.eE]+", item)]
    if len(fractions) > _MOST_FRACTIONS and len(others) < len(fractions) / 10:
        raise LDTAError(
            f"column {name!r} is a continuous target, with {len(items):,} different numbers such as {min(fractions)}. "
            "A classifier needs classes: cut it into a few ranges first."
        )


def from_indicators(block: pa.Table, names: Sequence[str]) -> pa.Array:
    """Return each row's list of the columns that are ticked. A row in which all are blank has no label."""
    ticks = np.zeros((len(block), len(names)), bool)
    is_labelled = np.zeros(len(block), bool)
    for place, name in enumerate(names):
        values, places = categories.labels(block[name])
        for value in values:
            if value.casefold() not in _TICKS and not is_marker(value):
                raise LDTAError(f"column {name!r} has {value!r:.40}, but a column for one label has 1, 0 or nothing.")
        ticks[:, place] = np.array([*(_TICKS.get(value.casefold(), False) for value in values), False])[places]
        is_labelled |= np.array([*(value.casefold() in _TICKS for value in values), False])[places]
    offsets = np.r_[0, ticks.sum(1).cumsum()].astype(np.int32)
    return pa.ListArray.from_arrays(offsets, pa.array(names).take(ticks.nonzero()[1]), mask=pa.array(~is_labelled))


def rows_to_keep(labels: Sequence[Label], is_training: np.ndarray, is_held_out: np.ndarray) -> list[int]:
    """Return a few of the rows that are held out, without which training would lack some class."""

    def names_in(label: Label) -> set[Any]:
        if isinstance(label, tuple):
            return set(label)
        return {label} - {None}

    seen = {name for label in {labels[row] for row in np.flatnonzero(is_training).tolist()} for name in names_in(label)}
    kept = []
    for row in np.flatnonzero(is_held_out).tolist():
        if not names_in(labels[row]) <= seen:
            seen |= names_in(labels[row])
            kept.append(row)
    return kept


class Classes(NamedTuple):
    names: list[Any]
    multilabel: bool

    @classmethod
    def of(cls, labels: Iterable[Label], levels: Sequence[Any] = ()) -> "Classes":
        """The ``levels`` of a stored category come first, in their own order."""
        distinct = set(labels) - {None}
        names = {name for label in distinct for name in (label if isinstance(label, tuple) else (label,))}
        several = any(isinstance(label, tuple) for label in distinct)
        by_text = {str(name): name for name in names}
        if names:
            ordered = [by_text.get(str(level), level) for level in levels]
        else:
            ordered = []
        return cls(ordered + sorted(names - set(ordered), key=lambda name: (isinstance(name, str), name)), several)

    def encode(self, labels: Sequence[Label]) -> np.ndarray:
        """Return ``(M,)`` numbers or ``(M, C)`` zeros and ones, with -1 for no label. 1 and "1" are one class."""
        numbers = {str(name): number for number, name in enumerate(self.names)}
        codes = np.full((len(labels), len(self.names)) if self.multilabel else len(labels), -1)
        for row, label in enumerate(labels):
            if label is None:
                continue
            if self.multilabel and isinstance(label, str) and label not in numbers:
                label = _listed(label, next((mark for mark in ";|" if mark in label), ","))
            names = [str(name) for name in (label if isinstance(label, tuple) else (label,))]
            unseen = [name for name in names if name not in numbers]
            if unseen:
                raise LDTAError(
                    f"the label {unseen[0]!r} was not seen in training, whose classes are: {first_few(self.names)}. "
                    "Add training documents with it, or leave it empty."
                )
            if self.multilabel:
                codes[row] = 0
                codes[row, [numbers[name] for name in names]] = 1
            elif len(names) > 1:
                raise LDTAError(f"a document has the labels {first_few(names)}, but training had one label for each.")
            elif names:
                codes[row] = numbers[names[0]]
        return codes


def with_label_lists(table: Table, wanted: Sequence[str]) -> Table:
    """The column ``LABELS`` takes the place of the indicators. Its levels are their names, in the order given."""
    names = [find_column(table, name, "label_column") for name in wanted]

    def read(shard: Shard, columns: list[str]) -> Iterator[pa.Table]:
        if LABELS not in columns:
            yield from shard(columns)
            return
        others = [name for name in columns if name != LABELS]
        for block in shard([*others, *names]):
            yield block.append_column(LABELS, from_indicators(block, names)).select(columns)

    return replace(
        table,
        columns=[*(name for name in table.columns if name not in names), LABELS],
        shards=[partial(read, shard) for shard in table.shards],
        levels=lambda name: names if name == LABELS else table.levels(name),
    )
