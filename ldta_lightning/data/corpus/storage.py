"""An encoded corpus: counts beside the source's other columns, in memory or mapped from the cache."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_matrix

from ldta_lightning.data import arrow
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.dataset import COLUMNS_FILE, COUNTS, COUNTS_FILE, SPLIT, WORDS, stored_name
from ldta_lightning.data.readers.splits import SPLITS, TRAIN
from ldta_lightning.data.sparse import Sparse

_FACTS = b"ldta"


class Corpus:
    """Every row of a source, in order.

    Attributes:
        columns: by their stored names.
        tokens: the sum of the counts.
        entry: the folder that it is mapped from, if any.
    """

    def __init__(
        self,
        counts: Sparse,
        splits: np.ndarray,
        columns: pa.Table,
        tokens: float,
        unknown: float = 0,
        entry: Path | None = None,
    ) -> None:
        self.counts = counts
        self.splits = splits
        self.columns = columns
        self.tokens = tokens
        self.unknown = unknown
        self.entry = entry

    @classmethod
    def of(cls, block: Block[Sparse]) -> "Corpus":
        """Return a corpus in memory. It keeps no columns, since its source has them."""
        return cls(
            block.counts, block.splits, pa.table({}), float(block.counts.counts.sum(dtype=np.float64)), block.unknown
        )

    @cached_property
    def _matrix(self) -> csr_matrix | None:
        """scipy gathers rows several times faster, but past int32 offsets it would copy every word into memory."""
        if len(self.counts.words) >= 2**31:
            return None
        return self.counts._replace(offsets=self.counts.offsets.astype(np.int32)).to_scipy()

    def take(self, rows: np.ndarray, columns: pa.Table) -> Block[Sparse]:
        """Return some rows, with their part of some whole columns."""
        if self._matrix is None:
            counts = self.counts.take(rows)
        else:
            counts = Sparse.from_scipy(self._matrix[rows])
        return Block(rows, self.splits[rows], arrow.take(columns, rows) if columns.num_columns else columns, counts)

    @classmethod
    def open(cls, entry: Path) -> "Corpus":
        """Open an entry. This raises OSError or ValueError if the folder is incomplete."""
        lists, columns = (_mapped(entry / name) for name in (COUNTS_FILE, COLUMNS_FILE))
        facts = json.loads(lists.schema.metadata[_FACTS])
        if len(lists) != facts["rows"] or (columns.num_columns and len(columns) != facts["rows"]):
            raise ValueError(f"{entry} is cut short")
        words = lists[WORDS].chunk(0)
        counts = lists[COUNTS].chunk(0)
        arrays = (values.to_numpy() for values in (words.offsets, words.values, counts.values))
        splits = np.full(len(lists), TRAIN, np.uint8)
        if SPLIT in columns.column_names:
            splits = pc.index_in(columns[SPLIT], pa.array(SPLITS)).cast(pa.uint8()).to_numpy()
        return cls(Sparse(*arrays, facts["width"]), splits, columns, facts["tokens"], facts["unknown"], entry)  # type: ignore[call-arg]


def _mapped(path: Path) -> pa.Table:
    return pa.ipc.open_stream(pa.memory_map(str(path))).read_all()


def write_corpus(entry: Path, blocks: Iterable[Block[Sparse]], has_splits: bool) -> None:
    """Write blocks whose columns have the same types.

    The counts are one Arrow batch, so that their lists are one CSR matrix, from which any rows are quickly gathered.
    """
    facts = {"rows": 0, "tokens": 0.0, "unknown": 0.0}
    with ExitStack() as stack:
        lengths, words, counts = (stack.enter_context(_growing(entry / name)) for name in ("lengths", WORDS, COUNTS))
        writer = None
        for block in blocks:
            columns = dict(zip(map(stored_name, block.columns.column_names), block.columns.columns, strict=True))
            table = pa.table(columns | ({SPLIT: pa.array(SPLITS).take(block.splits)} if has_splits else {}))
            writer = writer or stack.enter_context(pa.ipc.new_stream(str(entry / COLUMNS_FILE), table.schema))
            writer.write_table(table)
            lengths.append(np.diff(block.counts.offsets))
            words.append(block.counts.words)
            counts.append(block.counts.counts)
            facts["rows"] += len(block.numbers)
            facts["tokens"] += float(block.counts.counts.sum(dtype=np.float64))
            facts["unknown"] += block.unknown
            facts["width"] = block.counts.width
        offsets = np.concatenate([[0], lengths.whole().cumsum()])
        lists = {
            name: pa.LargeListArray.from_arrays(offsets, array.whole())
            for name, array in ((WORDS, words), (COUNTS, counts))
        }
        batch = pa.record_batch(lists, metadata={_FACTS: json.dumps(facts)})
        options = pa.ipc.IpcWriteOptions(allow_64bit=True)
        with pa.ipc.new_stream(str(entry / COUNTS_FILE), batch.schema, options=options) as file:
            file.write_batch(batch)
        del lists, batch  # Windows deletes no file that is still mapped.


class _GrowingArray:
    """An array on disk. It becomes float64 if it is given any."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._dtype: np.dtype | None = None
        path.touch()

    def append(self, values: np.ndarray) -> None:
        if self._dtype is not None and values.dtype.itemsize > self._dtype.itemsize:
            np.fromfile(self._path, self._dtype).astype(values.dtype).tofile(self._path)
            self._dtype = None
        self._dtype = self._dtype or values.dtype
        with open(self._path, "ab") as file:
            file.write(np.ascontiguousarray(values, self._dtype).data)

    def whole(self) -> np.ndarray:
        dtype = self._dtype or np.dtype(np.int32)
        if self._path.stat().st_size:
            return np.asarray(np.memmap(self._path, dtype, "r"))
        return np.zeros(0, dtype)


@contextmanager
def _growing(path: Path) -> Iterator[_GrowingArray]:
    try:
        yield _GrowingArray(path)
    finally:
        path.unlink(missing_ok=True)
