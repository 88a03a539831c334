"""A source whose rows are the passages of another's texts, or the answers to its several questions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids
from ldta_lightning.data.columns.metadata import Metadata
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.dataset import DOCUMENT, PASSAGE, QUESTION
from ldta_lightning.data.corpus.parallel import in_threads
from ldta_lightning.data.corpus.screening import COUNTED
from ldta_lightning.data.corpus.source import RowSettings, Source, WordCounter
from ldta_lightning.data.readers.base import Counts, Opened, Options
from ldta_lightning.data.readers.splits import OTHER
from ldta_lightning.data.text.passages import cut


def rows_of_passages(names: arrow.Column) -> np.ndarray:
    """Return the source's row of each passage, from all their names in order. Every row has a first passage."""
    is_first = pc.ends_with(arrow.whole(names), "#1").to_numpy(zero_copy_only=False)
    return np.asarray(np.cumsum(is_first) - 1)


class Passages(Source):
    """Each passage has its text's columns and split, ``document`` with the text's id, and ``passage`` with its own.

    Where there are several questions, it also has ``question``. An answer that is not cut is one passage.
    """

    def __init__(
        self, opened: Opened, settings: RowSettings, options: Options, metadata: Metadata | None = None
    ) -> None:
        self._is_cut = False
        if settings.has_questions:
            self._added = [PASSAGE, DOCUMENT, QUESTION]
        else:
            self._added = [PASSAGE, DOCUMENT]
        # A source's own columns make way for those that are added.
        self._renamed = renamed = {name: f"source_{name}" for name in self._added}
        if not isinstance(opened, Counts) and any(set(renamed) & set(table.columns) for table in opened.values()):
            opened = {split: table.renamed(renamed) for split, table in opened.items()}
            settings = replace(settings, mapping=settings.mapping.renamed(renamed))
            metadata = metadata and metadata.renamed(renamed)
        super().__init__(opened, settings, options, metadata)
        if not self.mapping.text or self.encoded is not None:
            raise LDTAError(f"passages are cut from text, and {self.name} has none. Leave it out.")
        self.text_id = super().choose_id(must_be_unique=True)
        self.document_column = DOCUMENT
        self._is_cut = True

    def choose_id(self, read: Callable[[str], arrow.Column] | None = None, must_be_unique: bool = False) -> str:
        return PASSAGE

    @property
    def labels(self) -> Any:
        if self._is_cut:
            return None
        return super().labels

    @property
    def size(self) -> int | None:
        if self._is_cut:
            return None
        return super().size

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self._added, *super().columns]))

    def levels(self, column: str) -> Sequence[str] | None:
        if column == QUESTION and self.settings.has_questions:
            return self._questions
        if column in self._added:
            return None
        return super().levels(column)

    @property
    def _questions(self) -> list[str]:
        originals = {new: name for name, new in self._renamed.items()}
        return [originals.get(name, name) for name in self.mapping.text]

    def are_counted(self, numbers: np.ndarray) -> np.ndarray:
        """What is left out is known by row. Its passages have no text, which is enough."""
        return np.ones(len(numbers), bool)

    def is_shared_by(self, group: ProcessGroup) -> bool:
        return False

    def read(
        self,
        columns: list[str],
        split: int | None = None,
        counter: WordCounter | None = None,
        group: ProcessGroup = SINGLE_PROCESS,
    ) -> Iterator[Block[Any]]:
        if not self._is_cut:
            return super().read(columns, split, counter, group)

        def counted(block: Block[Any]) -> Block[Any]:
            bag = counter.count(block.columns) if counter else None
            return replace(block, columns=block.columns.select(list(dict.fromkeys(columns))), counts=bag)

        blocks = self._cut(columns, split)
        if counter and counter.is_thread_safe:
            return in_threads(counted, blocks)
        return map(counted, blocks)

    def _names_of_texts(self, block: Block[None]) -> list[object]:
        """Return each text's id. One that is blank gives way to the row's number, so that no two texts share one."""
        rows = block.numbers.tolist()
        if self.text_id is None:
            return list(rows)
        names = block.columns[self.text_id].to_pylist()
        keys = ids.keys(block.columns[self.text_id]).to_pylist()
        for place, key in enumerate(keys):
            if key is None or arrow.is_missing(names[place]):
                names[place] = f"row {rows[place]}"
        return list(names)

    def _passages(self, block: Block[None]) -> list[list[tuple[int, Any]]]:
        """Return each row's passages, each with the number of its question."""
        length = self.settings.passages
        rows: list[list[tuple[int, Any]]] = [[] for _ in block.numbers]
        for question, names in enumerate(self.answers):
            for row, answer in zip(rows, self.contents(block.columns, names).to_pylist(), strict=True):
                row += [(question, passage) for passage in (cut(answer, length) if length else [answer])]
        return rows

    def _cut(self, columns: list[str], split: int | None) -> Iterator[Block[None]]:
        text = self.mapping.text
        wanted = [name for name in (*columns, *text, self.text_id) if name is not None and name not in self._added]
        start = 0
        for block in super().read(wanted, split):
            rows = self._passages(block)
            owners = np.repeat(np.arange(len(rows)), list(map(len, rows)))
            questions = np.array([question for row in rows for question, _ in row], int)
            names = self._names_of_texts(block)

            cells = {name: block.columns[name].take(owners) for name in block.columns.column_names if name not in text}
            # The first of several text columns holds the passage.
            cells |= dict.fromkeys(text, pa.nulls(len(owners)))
            cells[text[0]] = arrow.to_arrow([passage for row in rows for _, passage in row])
            cells[DOCUMENT] = arrow.to_arrow(names).take(owners)
            cells[PASSAGE] = pa.array(
                [f"{name}#{n + 1}" for name, row in zip(names, rows, strict=True) for n in range(len(row))],
                pa.string(),
            )
            if self.settings.has_questions:
                cells[QUESTION] = pa.array(self._questions).take(questions)

            splits = block.splits[owners]
            if self.screening is not None:
                splits[self.screening.reasons[block.numbers[owners], questions] != COUNTED] = OTHER
            passages: Block[None] = Block(np.arange(start, start + len(owners)), splits, pa.table(cells), None)
            yield passages if split is None else passages.take(np.flatnonzero(splits == split))
            start += len(owners)
