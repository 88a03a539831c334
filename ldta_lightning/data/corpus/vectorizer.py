"""Everything that was learned about turning documents into counts. It travels with the model."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.corpus.reading import Reading
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.landmarks import Landmarks
from ldta_lightning.data.embedding.settings import Embedding
from ldta_lightning.data.readers import images
from ldta_lightning.data.readers.base import Counts
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text import Analyzer
from ldta_lightning.data.text.counting import Bag
from ldta_lightning.data.text.tokenizers import Tokenizer

Documents: TypeAlias = Any
"""Strings, token lists, a table or dataset, a count matrix, AnnData, images, a ``Batch`` or a data module."""
UNKNOWN_TEXT = (
    "most of the text is unknown words, which are not in the model's vocabulary and are ignored. "
    "Is it the language and kind of text that the model was fitted on?"
)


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
    coverage: float = 1.0
    """The share of the training text's words that are in the vocabulary, where that is known."""
    source_columns: tuple[int, ...] = field(default=(), repr=False)
    """Where named words stood in that matrix."""
    reading: Reading = field(default=Reading(), repr=False)
    landmarks: Landmarks | None = field(default=None, repr=False)

    @classmethod
    def numbered(cls, width: int) -> "Vectorizer":
        return cls([str(column) for column in range(width)], named=False)

    @property
    def vectorizer(self) -> "Vectorizer":
        """So that it can be given wherever a model's vocabulary can."""
        return self

    @cached_property
    def index(self) -> dict[str, int]:
        """Arrow cannot hold half an emoji, so a word with one is also found as Arrow has it."""
        columns = {word: column for column, word in enumerate(self.words)}
        return {whole_characters(word): column for word, column in columns.items() if not word.isascii()} | columns

    @cached_property
    def terms(self) -> pa.StringArray:
        return pa.array(list(map(whole_characters, self.words)), pa.string())

    @cached_property
    def digest(self) -> str | None:
        """Equal for two vectorizers whose columns mean the same; None where they have no names."""
        if self.codebook is None:
            codebook = b""
        else:
            codebook = self.codebook.tobytes()
        if not self.named:
            return None
        return hashlib.sha256(self._state["words"].encode() + codebook).hexdigest()[:32]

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

    def check_reads_text(self) -> None:
        if not self.named:
            raise LDTAError("this model's words have no names, so it cannot read text. Give counts, or a vocabulary.")

    def encode(self, documents: Sequence[Any], rows: Iterable[int]) -> tuple[Sparse, float]:
        """Count the words of a few strings, token lists or images. Also gives how many tokens were unknown."""
        if self.codebook is not None:
            visual_words = [
                images.visual_words(image, row, self.codebook) for row, image in zip(rows, documents, strict=False)
            ]
            tokens = np.concatenate([np.zeros(0, np.int64), *visual_words])
            return Sparse.from_tokens(tokens, list(map(len, visual_words)), len(self.words)), 0
        if len(documents):
            self.check_reads_text()
        words = list(map(self.analyzer.words, documents))
        if len(words) == 1:  # Python counts one short text sooner than numpy gets started.
            counts = Counter(map(self.index.get, words[0], repeat(-1)))
            unknown = counts.pop(-1, 0)
            known = sorted(counts)
            arrays = np.array(known, np.int32), np.array([counts[word] for word in known], np.float32)
            return Sparse(np.array([0, len(known)], np.int64), *arrays, len(self.words)), unknown
        lengths = list(map(len, words))
        tokens = np.fromiter(map(self.index.get, chain.from_iterable(words), repeat(-1)), np.int64, sum(lengths))
        return Sparse.from_tokens(tokens, lengths, len(self.words)), int(np.count_nonzero(tokens < 0))

    def encode_bag(self, bag: Bag) -> tuple[Sparse, float]:
        """Do the same for words that have already been counted."""
        assert bag.terms is not None
        counts = self._moved(bag.counts, pc.index_in(bag.terms, self.terms).fill_null(-1).to_numpy())
        return counts, float(bag.counts.data.sum(dtype=np.float64) - counts.counts.sum(dtype=np.float64))

    def _moved(self, matrix: csr_matrix, columns: np.ndarray) -> Sparse:
        """Move each column to its int32 place, or leave it out for -1.

        Going by columns leaves each row's words sorted.
        """
        known = np.flatnonzero(columns >= 0)
        known = known[np.argsort(columns[known])]
        kept = matrix.tocsc()[:, known].tocsr()
        return Sparse(kept.indptr.astype(np.int64), columns[known][kept.indices], kept.data, len(self.words))

    def warn_if_unknown(self, unknown: float, known: float) -> None:
        if known < self.coverage * (known + unknown) / 2:
            warn(UNKNOWN_TEXT)

    def names_of(self, counts: Counts) -> list[str] | None:
        """Return whichever of the columns' two kinds of names we know more of."""
        if counts.words is None or counts.other_names is None:
            return counts.words
        return max(counts.words, counts.other_names, key=lambda names: sum(name in self.index for name in names))

    def knows(self, width: int, names: list[str] | None) -> bool:
        """Return whether a matrix's columns can be aligned with our words."""
        if names is None or not self.named:
            return width in (len(self.words), self.source_width)
        return 2 * sum(name in self.index for name in names) >= min(len(names), len(self.words))

    def measured_in(self, counts: Counts) -> np.ndarray | None:
        """Return which of our words an assay has measured, or None if no word may be present without being counted."""
        names = self.names_of(counts)
        is_of_text = bool(self.text_columns) or self.analyzer.clean
        if names is None or not self.named or is_of_text or not (counts.is_assay or self.reading.is_assay):
            return None
        measured = np.zeros(len(self.words), bool)
        measured[[self.index[name] for name in names if name in self.index]] = True
        if measured.all():
            return None
        return measured

    def align(self, matrix: csr_matrix, names: list[str] | None) -> Sparse:
        """Put a checked matrix's columns in our order: by name where both sides have names."""
        if names is None or not self.named:
            if matrix.shape[1] == self.source_width and (self.source_columns or not self.named):
                matrix = matrix[:, list(self.source_columns) if self.named else [int(word) for word in self.words]]
            self.check(matrix.shape[1], None)
        elif names != self.words:
            if not self.knows(len(names), names):
                known = sum(name in self.index for name in names)
                raise LDTAError(
                    f"the data has another vocabulary: {known:,} of its {len(names):,} words ({first_few(names, 3)}) "
                    f"are among the model's {len(self.words):,} ({first_few(self.words, 3)}). Name them alike."
                )
            if len(set(names)) < len(names):
                raise LDTAError("the data has more than one column for a word. Give each word one column.")
            return self._moved(matrix, np.array([self.index.get(name, -1) for name in names], np.int32))
        return Sparse.from_scipy(matrix)

    @cached_property
    def _state(self) -> dict[str, Any]:
        return {
            "words": json.dumps(self.words),
            "analyzer": self.analyzer.state(),
            "named": self.named,
            "source_width": self.source_width,
            "codebook": None if self.codebook is None else torch.from_numpy(self.codebook),
            "text_columns": list(self.text_columns),
            "coverage": self.coverage,
            "source_columns": json.dumps(self.source_columns),
            "reading": self.reading.state(),
        } | ({"landmarks": self.landmarks.state()} if self.landmarks else {})

    def state(self) -> dict[str, Any]:
        """Return builtins and tensors only."""
        return dict(self._state)

    def with_tokenizer(self, tokenizer: Tokenizer | None) -> "Vectorizer":
        return replace(self, analyzer=replace(self.analyzer, tokenizer=tokenizer))

    def with_encoder(self, encoder: Encoder | None) -> "Vectorizer":
        if encoder is None or self.landmarks is None:
            return self
        return replace(self, landmarks=replace(self.landmarks, encoder=encoder))

    def with_given_encoder(self, embedding_model: object) -> "Vectorizer":
        """Apply the setting that the user gives on loading."""
        if self.landmarks is None:
            raise LDTAError("embedding_model cannot be applied: the model was fitted without embeddings. Leave it out.")
        return self.with_encoder(Embedding.of(embedding_model, None).encoder_for(self.landmarks))

    def check_landmarks(self, digest: str | None) -> None:
        if self.landmarks and digest and digest != self.landmarks.digest:
            raise LDTAError(
                "the data was embedded under other landmarks than the model's. "
                "Make it with LDTADataModule(..., vocabulary=model)."
            )

    def is_stored_as(self, state: dict[str, Any] | None) -> bool:
        """Return whether a state is this vectorizer's.

        If so, this one is kept, as it may hold a tokenizer or an encoder that no state can.
        """
        if state is None or self.codebook is not None:
            return False
        stored = None
        if state.get("landmarks"):
            stored = Landmarks.from_state(state["landmarks"], len(self.words)).digest
        if stored != (self.landmarks.digest if self.landmarks else None):
            return False
        # An earlier format lacks the settings that have been added since.
        state = state | {"analyzer": Analyzer.from_state(state["analyzer"]).state()}
        state.setdefault("reading", Reading().state())
        return all(state[key] == self._state[key] for key in ("words", "analyzer", "named", "source_width", "reading"))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Vectorizer":
        codebook = None
        if state["codebook"] is not None:
            codebook = state["codebook"].cpu().numpy()
        words = json.loads(state["words"])
        analyzer = Analyzer.from_state(state["analyzer"])
        if not isinstance(words, list) or not all(isinstance(word, str) for word in words):
            raise LDTAError("the stored vocabulary is damaged: it is not a list of words.")
        if codebook is not None and len(codebook) != len(words):
            raise LDTAError("the stored vocabulary is damaged: it does not match its visual words.")
        columns = tuple(state["text_columns"])
        coverage = float(state.get("coverage", 1.0))
        is_typed = isinstance(state["named"], bool) and isinstance(state["source_width"], int | None)
        if not is_typed or not all(isinstance(column, str) for column in columns):
            raise LDTAError("the stored vocabulary is damaged: it has values of the wrong kind.")
        places = tuple(map(int, json.loads(state.get("source_columns", "[]"))))
        if not all(0 <= place < (state["source_width"] or 0) for place in places):
            raise LDTAError("the stored vocabulary is damaged: its words lie outside its matrix.")
        reading = Reading.from_state(state.get("reading", {}))
        landmarks = None
        if state.get("landmarks"):
            landmarks = Landmarks.from_state(state["landmarks"], len(words))
        named = state["named"]
        width = state["source_width"]
        return cls(words, analyzer, named, width, codebook, columns, coverage, places, reading, landmarks)
