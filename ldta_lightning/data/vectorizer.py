"""Everything that was learned about turning documents into counts. It travels with the model."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from numbers import Number
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.data import images
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.sparse import Sparse, as_counts, from_pairs, is_matrix
from ldta_lightning.data.text import Analyzer
from ldta_lightning.data.tokenizers import Tokenizer

Documents: TypeAlias = Any
"""Strings, token lists, a count matrix of any library, a gensim corpus, AnnData, images or a ``Batch``."""


@runtime_checkable
class HasVectorizer(Protocol):
    """A fitted model, or a data module."""

    @property
    def vectorizer(self) -> "Vectorizer": ...


@dataclass(frozen=True, eq=False)
class Vectorizer:
    """A vocabulary, and the way from documents to counts of its words."""

    words: list[str] = field(repr=False)
    analyzer: Analyzer = field(default=Analyzer(), repr=False)
    named: bool = True
    """False for a bare count matrix, whose words are its column numbers."""
    source_width: int | None = None
    """A bare matrix's width before words were filtered out."""
    codebook: np.ndarray | None = field(default=None, repr=False)
    text_columns: tuple[str, ...] = ()
    """Where the training text was, and so where to look first in a new table."""

    @classmethod
    def numbered(cls, width: int) -> "Vectorizer":
        return cls([str(column) for column in range(width)], named=False)

    @property
    def vectorizer(self) -> "Vectorizer":
        """So that it can be given wherever a model's vocabulary can."""
        return self

    @cached_property
    def index(self) -> dict[str, int]:
        return {word: column for column, word in enumerate(self.words)}

    @cached_property
    def digest(self) -> str | None:
        """Equal for two vectorizers whose columns mean the same; None where they have no names."""
        codebook = b"" if self.codebook is None else self.codebook.tobytes()
        return hashlib.sha256(self._state["words"].encode() + codebook).hexdigest()[:32] if self.named else None

    def check(self, width: int, digest: str | None) -> None:
        """Refuse counts that were made under another vocabulary."""
        if digest and self.digest and digest != self.digest:
            raise LDTAError(
                f"the data was encoded under another vocabulary ({width:,} words) than the model's "
                f"({len(self.words):,}). Make it with LDTADataModule(..., vocabulary=model)."
            )
        if width != len(self.words):
            raise LDTAError(
                f"the counts have the wrong width: {width:,} columns, but the model's vocabulary has "
                f"{len(self.words):,} words. Give one column for each, in the order of model.vocabulary."
            )

    def encode(
        self, documents: Sequence[Any], rows: Iterable[int], analysed: dict[int, list[str]] | None = None
    ) -> tuple[Sparse, int]:
        """Count the words of strings, token lists or images. Also gives how many tokens were unknown."""
        if self.codebook is not None:
            found = [
                images.visual_words(image, row, self.codebook) for row, image in zip(rows, documents, strict=False)
            ]
            tokens = np.concatenate([np.zeros(0, np.int64), *found])
            return Sparse.from_tokens(tokens, list(map(len, found)), len(self.words)), 0
        if not self.named and len(documents):
            raise LDTAError("this model's words have no names, so it cannot read text. Give counts, or a vocabulary.")
        if analysed:
            words = [analysed.pop(row, []) or self.analyzer.words(d) for row, d in zip(rows, documents, strict=False)]
        else:
            words = list(map(self.analyzer.words, documents))
        lengths = list(map(len, words))
        tokens = np.fromiter(map(self.index.get, chain.from_iterable(words), repeat(-1)), np.int64, sum(lengths))
        return Sparse.from_tokens(tokens, lengths, len(self.words)), int(np.count_nonzero(tokens < 0))

    def align(self, matrix: csr_matrix, names: list[str] | None) -> Sparse:
        """Put a checked matrix's columns in our order: by name where both sides have names."""
        if names is None or not self.named:
            if matrix.shape[1] == self.source_width:
                matrix = matrix[:, [int(word) for word in self.words]]
            self.check(matrix.shape[1], None)
        elif names != self.words:
            columns = np.array([self.index.get(name, -1) for name in names])
            known = np.flatnonzero(columns >= 0)
            if 2 * len(known) < min(len(names), len(self.words)):
                raise LDTAError(
                    f"the data has another vocabulary: {len(known):,} of its {len(names):,} words ({some(names, 3)}) "
                    f"are among the model's {len(self.words):,} ({some(self.words, 3)}). Name them alike."
                )
            moves = csr_matrix(
                (np.ones(len(known), matrix.dtype), (known, columns[known])), (len(names), len(self.words))
            )
            matrix = (matrix @ moves).sorted_indices()
        return Sparse.from_scipy(matrix)

    def batch(self, documents: Documents) -> Batch:
        """From anything that ``transform`` takes."""
        if isinstance(documents, Batch):
            self.check(documents.num_words, documents.digest)
            documents.check()
            return documents
        counts = self._counts(documents)
        offsets, words, values, rows = map(torch.from_numpy, (*counts[:3], np.arange(len(counts.offsets) - 1)))
        return Batch(offsets, words, values, rows, counts.width, self.digest)

    def _counts(self, documents: Any) -> Sparse:
        if not isinstance(documents, list):
            if hasattr(documents, "var_names") or hasattr(documents, "columns"):
                return self._from_labelled(documents)
            if isinstance(documents, str | bytes | os.PathLike | dict) or not isinstance(documents, Iterable):
                raise LDTAError(f"give a list of documents, not one {type(documents).__name__}: [document].")
            if is_matrix(documents):
                return self.align(as_counts(documents), None)
            documents = list(documents)
        matrix = list_as_counts(documents, self.source_width or len(self.words)) if self.codebook is None else None
        if matrix is not None:
            return self.align(matrix, None)
        parts = [
            self.encode(documents[i : i + 4096], range(i, len(documents))) for i in range(0, len(documents) or 1, 4096)
        ]
        counts = parts[0][0] if len(parts) == 1 else Sparse.stack([part for part, _ in parts])
        if unknown := sum(unknown for _, unknown in parts):
            warn_if_unknown(unknown, float(counts.counts.sum()))
        return counts

    def _from_labelled(self, table: Any) -> Sparse:
        """An AnnData object, or a data frame with a column for each word."""
        if hasattr(table, "var_names"):
            from ldta_lightning.data.readers.cells import from_anndata

            cells = from_anndata(table, None, "the AnnData object")
            return self.align(cells.matrix, cells.words)
        if not is_matrix(values := np.asarray(table)):
            raise LDTAError(f"give one column of text, not a table ({some(table.columns)}).")
        named = all(isinstance(column, str) for column in table.columns)
        return self.align(as_counts(values), list(table.columns) if named else None)

    @cached_property
    def _state(self) -> dict[str, Any]:
        return {
            "words": json.dumps(self.words),
            "analyzer": self.analyzer.state(),
            "named": self.named,
            "source_width": self.source_width,
            "codebook": None if self.codebook is None else torch.from_numpy(self.codebook),
            "text_columns": list(self.text_columns),
        }

    def state(self) -> dict[str, Any]:
        """Builtins and tensors only."""
        return dict(self._state)

    def with_tokenizer(self, tokenizer: Tokenizer | None) -> "Vectorizer":
        return replace(self, analyzer=replace(self.analyzer, tokenizer=tokenizer))

    def is_stored_as(self, state: dict[str, Any] | None) -> bool:
        """If so, this one is better kept: it may hold a tokenizer that no state can."""
        same = ("words", "analyzer", "named", "source_width")
        return state is not None and self.codebook is None and all(state[key] == self._state[key] for key in same)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Vectorizer":
        codebook = None if state["codebook"] is None else state["codebook"].cpu().numpy()
        words, analyzer = json.loads(state["words"]), Analyzer.from_state(state["analyzer"])
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            raise LDTAError("the stored vocabulary is damaged: it is not a list of words.")
        if codebook is not None and len(codebook) != len(words):
            raise LDTAError("the stored vocabulary is damaged: it does not match its visual words.")
        return cls(words, analyzer, state["named"], state["source_width"], codebook, tuple(state["text_columns"]))


def list_as_counts(documents: list[Any], width: int | None) -> csr_matrix | None:
    """A list of rows of numbers, or a gensim corpus, as a matrix. None for a list of anything else."""
    filled = (d for d in documents if isinstance(d, str) or (isinstance(d, list | tuple | np.ndarray) and len(d)))
    item = next(filled, "")[:1]
    if len(item) and isinstance(item[0], tuple | list):
        return from_pairs(documents, width)
    if len(item) and isinstance(item[0], Number):
        try:
            rows = np.array(documents, float)
        except (TypeError, ValueError) as error:
            raise LDTAError("lists of numbers are rows of counts, and must all have one length.") from error
        return as_counts(rows)
    return None


def warn_if_unknown(unknown: float, known: float) -> None:
    if unknown > known:
        warn(
            "most of the text is unknown words, which are not in the model's vocabulary and are ignored. "
            "Is it the language and kind of text that the model was fitted on?"
        )
