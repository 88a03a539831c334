"""An encoded corpus: flat arrays, held in memory or mapped from a folder. docs/data.md gives the layout."""

import io
import json
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import labels
from ldta_lightning.data.documents import Rows
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text import is_missing

FORMAT = 1


class Chunk(NamedTuple):
    """Encoded rows."""

    counts: Sparse
    numbers: np.ndarray
    splits: np.ndarray
    ids: list[Any] | None
    labels: list[labels.Label] | None
    embeddings: np.ndarray | None
    unknown: int = 0
    """Tokens that are not in the vocabulary."""

    @classmethod
    def of(cls, rows: Rows, counts: Sparse, unknown: int) -> "Chunk":
        ids = None if rows.ids is None else [_plain_id(value) for value in rows.ids]
        cleaned = None if rows.labels is None else [labels.clean(value) for value in rows.labels]
        embeddings = None if rows.embeddings is None else _stack(rows.embeddings, rows.numbers)
        return cls(counts, rows.numbers, rows.splits, ids, cleaned, embeddings, unknown)


def _plain_id(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if is_missing(value) else value if isinstance(value, str | int | float) else str(value)


def _stack(values: list[Any], numbers: np.ndarray) -> np.ndarray:
    """Whole numbers, such as a network's token ids, stay whole."""
    if not values:
        return np.zeros((0, 0), np.float32)
    vectors = [np.atleast_1d(value) for value in values]
    for number, vector in zip(numbers, vectors, strict=True):
        if vector.dtype.kind not in "biuf" or vector.shape != vectors[0].shape or not np.isfinite(vector).all():
            raise LDTAError(f"row {number}: embedding_column must hold finite numbers, as many in every row.")
    stacked = np.stack(vectors)
    return stacked.astype(np.int64 if stacked.dtype.kind in "iu" else np.float32)


class Corpus:
    """Every row of a source, in order."""

    def __init__(self, arrays: dict[str, np.ndarray], about: dict[str, Any]) -> None:
        self.arrays, self.about = arrays, about
        self.counts = Sparse(arrays["offsets"], arrays["words"], arrays["counts"], about["width"])
        self.splits = arrays["splits"]
        self.labels = [tuple(label) if isinstance(label, list) else label for label in about["labels"]]

    @cached_property
    def _matrix(self) -> csr_matrix | None:
        """scipy gathers rows several times faster, but past int32 offsets it would copy every word into memory."""
        counts = self.counts
        return (
            counts._replace(offsets=counts.offsets.astype(np.int32)).to_scipy() if len(counts.words) < 2**31 else None
        )

    def take(self, rows: np.ndarray, with_ids: bool = False) -> Chunk:
        counts = self.counts.take(rows) if self._matrix is None else Sparse.from_scipy(self._matrix[rows])
        arrays, ids = self.arrays, None
        if with_ids and "ids" in arrays:
            ends, text = arrays["id_offsets"], arrays["ids"].data
            ids = [json.loads(bytes(text[start:stop])) for start, stop in zip(ends[rows], ends[rows + 1], strict=True)]
        found = [self.labels[code] for code in arrays["labels"][rows].tolist()] if "labels" in arrays else None
        embeddings = arrays["embeddings"][rows] if "embeddings" in arrays else None
        return Chunk(counts, rows, self.splits[rows], ids, found, embeddings)

    @classmethod
    def open(cls, folder: Path) -> "Corpus":
        """Raises OSError or ValueError if the folder is not whole."""
        about = json.loads((folder / "corpus.json").read_text())
        arrays = {
            name: np.asarray(np.memmap(folder / f"{name}.bin", dtype, "r", shape=tuple(shape)))
            if all(shape)
            else np.zeros(shape, dtype)
            for name, (dtype, shape) in about["arrays"].items()
        }
        return cls(arrays, about)

    @classmethod
    def build(cls, chunks: Iterable[Chunk], folder: Path | None) -> "Corpus | None":
        """Append chunks to files in a new folder; or with no folder, give the corpus in memory."""
        files: dict[str, IO[bytes]] = {}
        shapes: dict[str, tuple[str, list[int]]] = {}
        about: dict[str, Any] = {"format": FORMAT, "arrays": shapes, "tokens": 0.0, "unknown": 0}
        codes: dict[labels.Label, int] = {}

        def append(name: str, values: np.ndarray) -> None:
            if name not in files:
                files[name] = stack.enter_context(open(folder / f"{name}.bin", "wb")) if folder else io.BytesIO()  # noqa: SIM115
                shapes[name] = values.dtype.str, [0, *values.shape[1:]]
            dtype, shape = shapes[name]
            if list(values.shape[1:]) != shape[1:] or not np.can_cast(values.dtype, dtype, "same_kind"):
                raise LDTAError(f"the {name} change their length or type after row {shape[0]}. Make them all alike.")
            files[name].write(np.ascontiguousarray(values, dtype).tobytes())
            shape[0] += len(values)

        def append_ragged(name: str, offsets_name: str, values: np.ndarray, offsets: np.ndarray) -> None:
            append(offsets_name, offsets[1:] + shapes[name][1][0] if name in shapes else offsets)
            append(name, values)

        with ExitStack() as stack:
            for chunk in chunks:
                append_ragged("words", "offsets", chunk.counts.words, chunk.counts.offsets)
                append("counts", chunk.counts.counts)
                append("splits", chunk.splits)
                if chunk.ids is not None:
                    ids = [json.dumps(value).encode() for value in chunk.ids]
                    ends = np.cumsum([0, *map(len, ids)], dtype=np.int64)
                    append_ragged("ids", "id_offsets", np.frombuffer(b"".join(ids), np.uint8), ends)
                if chunk.labels is not None:
                    append("labels", np.array([codes.setdefault(x, len(codes)) for x in chunk.labels], np.int32))
                if chunk.embeddings is not None:
                    append("embeddings", chunk.embeddings)
                about["width"] = chunk.counts.width
                about["tokens"] += float(chunk.counts.counts.sum(dtype=np.float64))
                about["unknown"] += chunk.unknown
        about["labels"] = list(codes)
        if folder:
            (folder / "corpus.json").write_text(json.dumps(about))
            return None
        buffers: Any = files
        return cls(
            {n: np.frombuffer(buffers[n].getvalue(), d).reshape(shape) for n, (d, shape) in shapes.items()}, about
        )
