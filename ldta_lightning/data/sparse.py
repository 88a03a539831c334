"""Count matrices: checking what users give, and a CSR form that is cheap to make and can lie on disk."""

from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.limits import MAX_TOKENS, check_shape


class Sparse(NamedTuple):
    """Documents by words, as int64 offsets, int32 words and float counts."""

    offsets: np.ndarray
    words: np.ndarray
    counts: np.ndarray
    width: int

    @classmethod
    def from_tokens(cls, tokens: np.ndarray, lengths: Sequence[int], width: int) -> "Sparse":
        """Count int64 word numbers, ``lengths[i]`` of which are document i's. Negative ones are left out."""
        starts = np.arange(0, (len(lengths) + 1) * width, width)
        keys = (starts[:-1].repeat(lengths) + tokens)[tokens >= 0]
        keys.sort()
        edges = np.empty(len(keys) + 1, bool)
        edges[0] = edges[-1] = True
        np.not_equal(keys[1:], keys[:-1], out=edges[1:-1])
        places = edges.nonzero()[0]
        keys = keys[places[:-1]]
        counts = (places[1:] - places[:-1]).astype(np.float32)
        return cls(keys.searchsorted(starts), (keys % width).astype(np.int32), counts, width)

    @classmethod
    def from_scipy(cls, matrix: scipy.sparse.csr_matrix) -> "Sparse":
        return cls(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data, matrix.shape[1]
        )

    @classmethod
    def stack(cls, parts: Sequence["Sparse"]) -> "Sparse":
        offsets = np.concatenate([np.zeros(1, np.int64), *(np.diff(part.offsets) for part in parts)]).cumsum()
        words = np.concatenate([p.words for p in parts])
        counts = np.concatenate([p.counts for p in parts])
        return cls(offsets, words, counts, parts[0].width)

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        return scipy.sparse.csr_matrix((self.counts, self.words, self.offsets), (len(self.offsets) - 1, self.width))

    def take(self, rows: np.ndarray) -> "Sparse":
        offsets, index = gather(self.offsets, rows)
        return Sparse(offsets, self.words.take(index), self.counts.take(index), self.width)


def gather(offsets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets of some rows of a ragged array, and the places of their items."""
    starts = offsets[rows]
    lengths = offsets[rows + 1] - starts
    taken = np.concatenate([[0], lengths.cumsum()])
    return taken, np.repeat(starts - taken[:-1], lengths) + np.arange(taken[-1])


def is_matrix(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufc"
    return isinstance(value, torch.Tensor) or scipy.sparse.issparse(value)


def as_counts(matrix: Any, name: str = "the count matrix") -> scipy.sparse.csr_matrix:
    """Return a checked copy in canonical CSR: float32, or float64 where that would change a count."""
    if isinstance(matrix, torch.Tensor):
        matrix = _from_torch(matrix.detach().cpu())
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise LDTAError(f"{name} must be real numbers, documents by words, not {matrix.dtype} of shape {matrix.shape}.")
    check_shape(name, matrix.shape[0], matrix.shape[1], matrix.size)
    if hasattr(matrix, "check_format"):
        try:
            matrix.copy().check_format(full_check=True)
        except ValueError as error:
            raise LDTAError(f"{name} is a broken sparse matrix: {error}.") from error
    counts = scipy.sparse.csr_matrix(matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix, copy=True)
    counts = counts.astype(np.float32 if counts.dtype == np.float32 else np.float64, copy=False)
    for problem, bad in (("non-finite", ~np.isfinite(counts.data)), ("negative", counts.data < 0)):
        if bad.any():
            place = int(bad.argmax())
            row = int(np.searchsorted(counts.indptr, place, "right")) - 1
            raise LDTAError(
                f"{name} has a {problem} count: {counts.data[place]} in row {row}, column {counts.indices[place]}. "
                "Give raw counts."
            )
    counts.sum_duplicates()
    counts.eliminate_zeros()
    if counts.data.sum(dtype=np.float64) > MAX_TOKENS and (tokens := counts.sum(1)).max() > MAX_TOKENS:
        raise LDTAError(f"row {tokens.argmax()} of {name} has {tokens.max():.3g} tokens; the limit is {MAX_TOKENS:,}.")
    single = counts.data.astype(np.float32)
    if np.array_equal(single, counts.data):
        counts.data = single
    return counts


def _from_torch(tensor: torch.Tensor) -> Any:
    if tensor.element_size() < 4:
        tensor = tensor.float()
    if tensor.layout == torch.strided or tensor.ndim != 2:
        return tensor.to_dense().numpy()
    entries = tensor.to_sparse_coo().coalesce()
    return scipy.sparse.coo_matrix((entries.values().numpy(), tuple(entries.indices().numpy())), tuple(tensor.shape))


def from_pairs(documents: Sequence[Any], width: int | None) -> scipy.sparse.csr_matrix:
    """Convert gensim's form, in which each document is a list of ``(word number, count)``."""
    try:
        pairs = np.array([pair for document in documents for pair in document], float).reshape(-1, 2)
        offsets = np.cumsum([0, *map(len, documents)])
    except (TypeError, ValueError) as error:
        raise LDTAError(f"each document of a gensim corpus must be a list of (word number, count): {error}") from error
    words = pairs[:, 0].astype(np.int64)
    width = width or int(words.max(initial=0)) + 1
    wrong = pairs[(words != pairs[:, 0]) | (words < 0) | (words >= width), 0]
    if len(wrong):
        raise LDTAError(f"the corpus has word number {wrong[0]:g}, but the vocabulary's are 0 to {width - 1}.")
    return as_counts(scipy.sparse.csr_matrix((pairs[:, 1], words, offsets), (len(documents), width)), "the corpus")


def list_as_counts(documents: list[Any], width: int | None) -> scipy.sparse.csr_matrix | None:
    """Return a list of rows of numbers, or a gensim corpus, as a matrix. For a list of anything else, return None."""
    filled = (d for d in documents if isinstance(d, str) or (isinstance(d, list | tuple | np.ndarray) and len(d)))
    item = next(filled, "")[:1]
    if len(item) and isinstance(item[0], tuple | list):
        return from_pairs(documents, width)
    if len(item) and isinstance(item[0], Number):
        try:
            rows = np.array(documents, float)
        except (TypeError, ValueError) as error:
            raise LDTAError(
                "lists that begin with a number are rows of counts, which must be all numbers and of one length. "
                "For (id, text) pairs, give the texts alone, or a table with named columns."
            ) from error
        return as_counts(rows)
    return None
