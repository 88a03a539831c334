"""Telling the rows that are answers from those that are not: empty texts, stock replies, and rows that are filtered.

No row is dropped. One that is left out keeps its place, loses its text, and belongs to no split. Everything further on
therefore treats it as it treats an empty document.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, number_of, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.readers.base import Table
from ldta_lightning.data.text.boilerplate import strip_boilerplate
from ldta_lightning.data.text.stock_replies import are_stock_replies

REASONS = (None, "stock reply", "no text", "filtered")
COUNTED, STOCK_REPLY, NO_TEXT, FILTERED = range(len(REASONS))

_EXAMPLES = 3
_LONGEST_EXAMPLE = 60
# A text that this many of the answers have may be a placeholder that is not known here.
_SHARE_OF_A_PLACEHOLDER = 0.1
_FEWEST_OF_A_PLACEHOLDER = 30


class Screen(NamedTuple):
    """The settings of ``LDTADataModule`` that leave rows or parts of texts out."""

    where: tuple[str, ...] = ()
    skip_stock_replies: bool = False
    strip_boilerplate: bool = False
    skip_copies: bool = False


@dataclass
class Screening:
    """What was left out of R rows, each of which has an answer to each of Q questions. Usually Q is one.

    Attributes:
        reasons: ``(R, Q)`` places in ``REASONS``.
        is_copy: ``(R,)``: whether a row repeats an earlier one. It is not trained on, but keeps its text.
        answers: For each question, the columns that together hold the answer.
        stripped: The columns that had boilerplate, without it.
        stock_replies: How many answers have each, in its usual spelling.
        boilerplate: How many texts each run was taken out of.
    """

    where: tuple[str, ...]
    answers: Sequence[Sequence[str]]
    reasons: np.ndarray
    is_copy: np.ndarray
    stripped: dict[str, pa.Array] = field(default_factory=dict)
    stock_replies: Counter[str] = field(default_factory=Counter)
    boilerplate: Counter[str] = field(default_factory=Counter)
    num_stripped: int = 0

    @classmethod
    def of_nothing(cls, num_rows: int) -> "Screening":
        return cls((), [()], np.full((num_rows, 1), COUNTED, np.uint8), np.zeros(num_rows, bool))

    def with_empty_rows(self, is_empty: np.ndarray) -> "Screening":
        """Return the same, with some more rows left out for having no text."""
        return replace(self, reasons=np.where(is_empty[:, None] & (self.reasons == COUNTED), NO_TEXT, self.reasons))

    @property
    def reasons_of_rows(self) -> np.ndarray:
        """A row is counted if any of its answers is."""
        return np.asarray(self.reasons.min(1))

    def applied_to(self, table: Table, first_row: int) -> Table:
        """Return one of the source's tables without what was left out."""

        def read(wanted: list[str]) -> Iterator[pa.Table]:
            start = first_row
            for block in table.blocks(wanted):
                yield self._applied_to_block(block, slice(start, start + len(block)))
                start += len(block)

        return replace(table, shards=[read])

    def _applied_to_block(self, block: pa.Table, rows: slice) -> pa.Table:
        for names, reasons in zip(self.answers, self.reasons[rows].T, strict=True):
            for name in set(names).intersection(block.column_names):
                if name in self.stripped:
                    column = self.stripped[name][rows]
                else:
                    column = arrow.whole(block[name])
                block = block.set_column(block.column_names.index(name), name, _blanked(column, reasons != COUNTED))
        return block

    def sentences(self) -> list[str]:
        """Say what was left out, if anything."""
        sentences = []
        rows = len(self.reasons)
        if self.where:
            kept = np.count_nonzero(self.reasons_of_rows != FILTERED)
            sentences.append(f"Only the {kept:,} of {rows:,} rows with {' and '.join(self.where)} are read.")

        counts = np.bincount(self.reasons.ravel(), minlength=len(REASONS))
        total = counts.sum() - counts[FILTERED]
        unit = "rows" if self.reasons.shape[1] == 1 else "answers"
        if counts[NO_TEXT]:
            sentences.append(f"{_part(counts[NO_TEXT], total, unit, 'has', 'have')} no text.")
        if counts[STOCK_REPLY]:
            part = _part(counts[STOCK_REPLY], total, unit, "is a stock reply", "are stock replies")
            sentences.append(f"{part}, such as {_examples(self.stock_replies)}.")
        if self.boilerplate:
            sentences.append(
                "Signatures, footers or quotations that recur were taken out of "
                f"{number_of(self.num_stripped, 'text')}, such as {_examples(self.boilerplate)}."
            )
        return sentences


def _part(count: int, total: int, unit: str, singular: str, plural: str) -> str:
    if 100 * count >= total:
        share = f" ({count / total:.0%})"
    else:
        share = ""
    return f"{count:,} of {total:,} {unit}{share} {singular if count == 1 else plural}"


def _examples(counts: Counter[str]) -> str:
    examples = []
    telling_first = sorted(counts.most_common(), key=lambda pair: not any(map(str.isalpha, pair[0])))
    for text, count in telling_first[:_EXAMPLES]:
        if len(text) > _LONGEST_EXAMPLE:
            text = text[:_LONGEST_EXAMPLE] + "…"
        examples.append(f"“{text}” ({count:,})")
    return ", ".join(examples)


def screen(
    settings: Screen, table: pa.Table, answers: Sequence[Sequence[str]], is_wanted: np.ndarray, are_texts: bool
) -> Screening:
    """Screen a whole source.

    Args:
        table: The columns of the answers, and with ``skip_copies`` all its other columns too.
        answers: For each question, the columns that together hold the answer.
        is_wanted: Which rows meet the conditions.
    """
    reasons = np.where(is_wanted, COUNTED, FILTERED).astype(np.uint8)[:, None].repeat(len(answers), 1)
    if settings.skip_copies and are_texts:
        is_copy = _are_copies(table)
    else:
        is_copy = np.zeros(len(is_wanted), bool)
    screening = Screening(settings.where, answers, reasons, is_copy)

    for names, reasons_of_question in zip(answers, reasons.T, strict=True):
        columns = {name: _blanked(arrow.whole(table[name]), ~is_wanted) for name in names}
        if are_texts and settings.strip_boilerplate:
            columns = {name: _stripped(name, column, screening) for name, column in columns.items()}
        if are_texts and settings.skip_stock_replies:
            texts = _joined(list(columns.values()))
            is_stock = are_stock_replies(texts)
            reasons_of_question[is_wanted & pc.equal(texts, "").to_numpy(zero_copy_only=False)] = NO_TEXT
            reasons_of_question[is_stock] = STOCK_REPLY
            screening.stock_replies += _usual_spellings(texts.filter(is_stock))
            _warn_of_placeholder(texts.filter(reasons_of_question == COUNTED))

    if not (reasons == COUNTED).any():
        raise LDTAError(f"no row is left to read. {' '.join(screening.sentences())}")
    return screening


def _blanked(column: pa.Array, is_left_out: np.ndarray) -> pa.Array:
    if not is_left_out.any():
        return column
    return column.take(pa.array(np.arange(len(column)), mask=is_left_out))


def _stripped(name: str, column: pa.Array, screening: Screening) -> pa.Array:
    if not arrow.is_string(column.type):
        return column
    stripped = strip_boilerplate(column)
    if stripped.num_changed:
        screening.stripped[name] = stripped.texts
    screening.boilerplate += stripped.removed
    screening.num_stripped += stripped.num_changed
    return stripped.texts


def _joined(columns: list[pa.Array]) -> pa.Array:
    """Return one string for each row, without spaces at its ends."""
    space = pa.scalar(" ", pa.large_string())
    parts = []
    for column in columns:
        if arrow.is_list(column.type):
            column = pa.array([" ".join(map(str, tokens or ())) for tokens in column.to_pylist()], pa.large_string())
        parts.append(column.cast(pa.large_string()).fill_null(""))
    return pc.utf8_trim_whitespace(pc.binary_join_element_wise(*parts, space))


def _usual_spellings(texts: pa.Array) -> Counter[str]:
    """Count texts that differ only in case or in a final stop together, under the commonest spelling."""
    counts: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for text, count in sorted(
        Counter(" ".join(text.split()) for text in texts.to_pylist()).items(), key=lambda pair: (-pair[1], pair[0])
    ):
        counts[spellings.setdefault(text.casefold().rstrip(".! "), text)] += count
    return counts


def _warn_of_placeholder(texts: pa.Array) -> None:
    counts = pc.value_counts(texts)
    if len(counts) < _FEWEST_OF_A_PLACEHOLDER:
        return
    commonest = counts[int(counts.field("counts").to_numpy().argmax())].as_py()
    if commonest["counts"] >= max(_FEWEST_OF_A_PLACEHOLDER, _SHARE_OF_A_PLACEHOLDER * len(texts)):
        warn(
            f"{commonest['counts']:,} of {len(texts):,} texts are {commonest['values']!r:.80}. If that stands for no "
            "answer, leave those rows out by where, as in 'COLUMN!=TEXT'."
        )


def _are_copies(table: pa.Table) -> np.ndarray:
    """Return which rows equal an earlier one in every column. Each column is looked at only where others agree."""
    suspects = np.arange(len(table))
    keys = np.zeros(len(table), np.int64)
    for column in table.columns:
        places = 1 + categories.places_of(column.take(suspects))
        _, keys, sizes = np.unique(keys * (places.max(initial=0) + 1) + places, return_inverse=True, return_counts=True)
        is_repeated = sizes[keys] > 1
        suspects = suspects[is_repeated]
        keys = keys[is_repeated]

    is_copy = np.zeros(len(table), bool)
    is_copy[suspects] = True
    is_copy[suspects[np.unique(keys, return_index=True)[1]]] = False
    return is_copy
