"""A source's embeddings, from its texts or from the user's vectors, and their counts at the landmarks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack
from tqdm import tqdm

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.hashing import distinct_keys, scramble
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns.vectors import with_gaps
from ldta_lightning.data.corpus import encoding
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.sampling import sample_of
from ldta_lightning.data.corpus.source import Source
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.corpus.whole_columns import BLOCKS_OF_AN_ENDLESS_STREAM
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.landmarks import Landmarks
from ldta_lightning.data.embedding.passages import Chunk, as_text, chunks
from ldta_lightning.data.embedding.settings import Embedding
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text import languages
from ldta_lightning.data.text.segmenting import word_count

_VECTORS_FOR_LANDMARKS = 32_768
_TEXTS_FOR_LANGUAGES = 20_000
_SEED_OF_THE_BUDGET = 1


class Vectors(NamedTuple):
    """Some ``(n, E)`` vectors, with the row of each one's document and, if they are needed, its counts of words."""

    rows: np.ndarray
    vectors: np.ndarray
    words: csr_matrix | None

    def take(self, places: np.ndarray) -> "Vectors":
        return Vectors(self.rows[places], self.vectors[places], None if self.words is None else self.words[places])

    def present(self) -> "Vectors":
        """A row of the user's that is all NaN or all zero is a document without a vector."""
        is_missing = np.isnan(self.vectors).all(1) | ~self.vectors.any(1)
        is_wrong = ~is_missing & ~np.isfinite(self.vectors).all(1)
        if is_wrong.any():
            raise LDTAError(f"row {self.rows[is_wrong.argmax()]} of embeddings has a number that is not finite.")
        return self.take(np.flatnonzero(~is_missing))


def of_documents(
    texts: Sequence[Any] | None, words: csr_matrix, landmarks: Landmarks, embedding: Embedding
) -> Sparse | None:
    """Count a few documents that have no columns, without the cache."""
    rows = np.arange(words.shape[0])
    embedding.check_size(len(rows), "the input")
    if isinstance(embedding.vectors, str):
        raise LDTAError(f"embeddings={embedding.vectors!r} names a column, and these documents have none.")
    if embedding.vectors is not None:
        return _counted([Vectors(rows, embedding.vectors, words).present()], landmarks, len(rows))
    if texts is None or (encoder := embedding.encoder_for(landmarks)) is None:
        _warn_of_words_alone(landmarks)
        return None
    vectors = (
        Vectors(chunk.places, chunk.vectors(encoder, None), words[chunk.places]) for chunk in chunks(texts, rows)
    )
    return _counted(vectors, landmarks, len(rows))


def _warn_of_words_alone(landmarks: Landmarks) -> None:
    if landmarks.encoder is None:
        way = "Give embeddings"
    else:
        way = "Give texts or embeddings"
    warn(
        "the model was fitted with embeddings, and these documents have none, so only their words are read. "
        f"{way}, or say so by use_embeddings=False."
    )


def _counted(embedded: Iterable[Vectors], landmarks: Landmarks, size: int | None) -> Sparse:
    """Return ``(size, L)`` counts by row. Without a size, they end at the last row that has any."""
    parts: list[tuple[np.ndarray, ...]] = [(np.zeros(0, np.float32), np.zeros(0, np.int64), np.zeros(0, np.int32))]
    for rows, vectors, words in filter(lambda part: len(part.rows), embedded):
        distinct, owners = np.unique(rows, return_inverse=True)
        counts = landmarks.count(landmarks.space.points(vectors, words), owners, len(distinct)).tocoo()
        parts.append((counts.data, distinct[counts.row], counts.col))
    data, rows, columns = (np.concatenate(part) for part in zip(*parts, strict=True))
    shape = rows.max(initial=-1) + 1 if size is None else size, len(landmarks)
    return Sparse.from_scipy(csr_matrix((data, (rows, columns)), shape))


def _sample(embedded: Iterable[Vectors], keys: np.ndarray | None) -> Vectors | None:
    """Return a deterministic bottom-k sample, by hashed position or key. The hashes take the place of the rows."""

    def lowest(parts: list[Vectors]) -> Vectors:
        priorities, vectors, words = zip(*parts, strict=True)
        joined = Vectors(
            np.concatenate(priorities), np.vstack(vectors), None if words[0] is None else vstack(words, "csr")
        )
        return joined.take(np.argsort(joined.rows)[:_VECTORS_FOR_LANDMARKS])

    parts = []
    seen = 0
    for part in filter(lambda part: len(part.rows), embedded):
        if keys is None:
            priorities = scramble(np.arange(seen, seen + len(part.rows)))
        else:
            priorities = distinct_keys(keys[part.rows])
        parts.append(part._replace(rows=priorities))
        seen += len(part.rows)
        if sum(len(part.rows) for part in parts) > 2 * _VECTORS_FOR_LANDMARKS:
            parts = [lowest(parts)]
    if not parts:
        return None
    return lowest(parts)


@dataclass
class Embedded:
    """A source's vectors. A fit takes those of a ``share`` of the training rows, and everything else those of all rows.

    Attributes:
        is_endless: Whether this is a stream of unknown length, of which a fit embeds only the beginning.
        keys: The rows' sort keys, if their order is to be ignored.
        share_in_inference: The share of all the rows that are embedded outside a fit. Words carry the rest.
    """

    source: Source
    vectorizer: Vectorizer
    embedding: Embedding
    cache: Cache
    progress: bool
    is_endless: bool
    group: ProcessGroup = SINGLE_PROCESS
    keys: np.ndarray | None = None
    encoder: Encoder | None = None
    share: float = 1.0
    share_in_inference: float = 1.0
    uses_words: bool = False

    def learn(self, seed: int) -> Landmarks:
        source = self.source
        model = self.embedding.model
        given = self.embedding.vectors
        if model is not None and not source.mapping.text:
            raise LDTAError(f"embedding_model needs text, and {source.name} has none. Give vectors as embeddings.")
        if source.mapping.text:
            codes = languages.find_languages(list(map(as_text, sample_of(source))))
        else:
            codes = []
        if model is None:
            self.encoder = None
        else:
            self.encoder = encoders.choose(model, lambda: codes)
        # In several languages, the words would bring back the differences that the encoder has taken out.
        self.uses_words = bool(source.mapping.text) and len(codes) < 2
        if given is None and self.encoder is not None:
            self.encoder = self.encoder.with_probe()
            self.share = self._share_within_budget(self._training_texts())
        sample = _sample(self._vectors(for_fit=True), self.keys)
        if sample is None:
            raise LDTAError(f"no training document of {source.name} has an embedding. Check embeddings and the text.")
        by_language = {}
        if len(codes) > 1:
            step = max(1, (source.size or 0) // _TEXTS_FOR_LANGUAGES)
            texts = list(islice(self._training_texts(), 0, step * _TEXTS_FOR_LANGUAGES, step))
            by_language = languages.words_by_language(texts, codes, self.vectorizer.encode(texts, ())[0].to_scipy())
        landmarks = Landmarks.learn(sample.vectors, sample.words, seed)
        column = given if isinstance(given, str) else None
        return replace(landmarks, encoder=self.encoder, column=column, share=self.share, languages=by_language)

    def under(self, landmarks: Landmarks) -> "Embedded | None":
        """Return the source as some landmarks read it, or None, with a warning, if it has no vectors for them."""
        embedding = self.embedding
        if embedding.vectors is None and landmarks.column in self.source.columns:
            embedding = embedding._replace(vectors=landmarks.column)
        encoder = None
        if embedding.vectors is None:
            encoder = embedding.encoder_for(landmarks)
        if embedding.vectors is None and (encoder is None or not self.source.mapping.text):
            _warn_of_words_alone(landmarks)
            return None
        embedded = replace(
            self, embedding=embedding, encoder=encoder, share=landmarks.share, uses_words=landmarks.space.uses_words
        )
        if encoder is not None and embedding.limits_inference:
            embedded.share_in_inference = self._share_within_budget(self._texts())
        return embedded

    def _share_within_budget(self, texts: Iterable[str]) -> float:
        if self.embedding.budget is None:
            return 1.0
        return min(1.0, self.embedding.budget / max(1, sum(map(word_count, texts))))

    def _priorities(self, rows: np.ndarray) -> np.ndarray:
        """Return a fixed number in [0, 1] for each row. The rows with the lowest are within the budget."""
        return np.asarray(scramble(rows if self.keys is None else self.keys[rows], _SEED_OF_THE_BUDGET) / 2.0**64)

    def are_wanted(self, rows: np.ndarray) -> np.ndarray:
        """Return which of some rows are embedded outside a fit."""
        return self._priorities(rows) <= self.share_in_inference

    @property
    def columns(self) -> list[str]:
        """A block must have these. A column of vectors is the first."""
        source = self.source
        given = self.embedding.vectors
        columns = list[str]()
        if isinstance(given, str):
            present = source.find([given])
            check_present([given], present, source.columns)
            columns += present.values()
        if (
            self.uses_words
            and source.counts is None
            and (counter := encoding.counter_for(source, self.vectorizer.analyzer))
        ):
            columns += counter.columns
        return list(dict.fromkeys(columns + (source.mapping.content() if given is None else [])))

    def counts(self, landmarks: Landmarks, for_fit: bool, size: int | None) -> Sparse:
        """Return the counts of all rows, of which there are ``size`` if that is known."""
        return _counted(self._vectors(for_fit), landmarks, size)

    def points(self, landmarks: Landmarks) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the passages of all rows as points among the landmarks, with the row of each."""
        return ((part.rows, landmarks.space.points(part.vectors, part.words)) for part in self._vectors(False))

    def of_block(self, block: Block[Any], landmarks: Landmarks) -> Sparse:
        """Return the counts of a stream's block, which has the ``columns``."""
        vectors = (part._replace(rows=np.searchsorted(block.numbers, part.rows)) for part in self._of_block(block))
        return _counted(vectors, landmarks, len(block.numbers))

    def _blocks(self, columns: list[str]) -> Iterator[Block[Any]]:
        return islice(self.source.read(columns), BLOCKS_OF_AN_ENDLESS_STREAM if self.is_endless else None)

    def _texts(self) -> Iterator[str]:
        for block in self._blocks(self.source.mapping.content()):
            yield from map(as_text, self.source.contents(block.columns).to_pylist())

    def _training_texts(self) -> Iterator[str]:
        for block in self._blocks(self.source.mapping.content()):
            training = block.take(np.flatnonzero(block.splits == TRAIN))
            yield from map(as_text, self.source.contents(training.columns).to_pylist())

    def _parts(self, for_fit: bool) -> Iterator[Block[Any]]:
        """The rows that a fit embeds are cached apart from the rest, so that whatever reads all the rows finds them."""
        for block in self._blocks(self.columns):
            is_in_fit = (block.splits == TRAIN) & (self._priorities(block.numbers) <= self.share)
            parts = [is_in_fit]
            if not for_fit:
                is_wanted = self.are_wanted(block.numbers)
                parts = [is_wanted & is_in_fit, is_wanted & ~is_in_fit]
            yield from (block.take(np.flatnonzero(part)) for part in parts if part.any())

    def _chunks(self, block: Block[Any]) -> Iterator[Chunk]:
        return chunks(self.source.contents(block.columns).to_pylist(), block.numbers)

    def _words(self, block: Block[Any]) -> csr_matrix | None:
        if not self.uses_words:
            return None
        counts = self.source.counts
        if counts is not None:
            return self.vectorizer.align(counts.matrix[block.numbers], self.vectorizer.names_of(counts)).to_scipy()
        return encoding.encoded(block, self.source, self.vectorizer, encoding.Filter(), []).counts.to_scipy()

    def _of_block(self, block: Block[Any]) -> Iterator[Vectors]:
        block = block.take(np.flatnonzero(self.source.are_counted(block.numbers)))
        if not len(block.numbers):
            return
        given = self.embedding.vectors
        words = self._words(block)
        if isinstance(given, str):
            yield Vectors(block.numbers, with_gaps(block.columns[self.columns[0]], given), words).present()
        elif given is not None:
            if block.numbers[-1] >= len(given):
                raise LDTAError(f"embeddings has {len(given):,} rows, but {self.source.name} has more.")
            yield Vectors(block.numbers, given[block.numbers], words).present()
        elif self.encoder is not None:
            for chunk in self._chunks(block):
                chunk_words = None if words is None else words[chunk.places]
                yield Vectors(block.numbers[chunk.places], chunk.vectors(self.encoder, self.cache), chunk_words)

    def _vectors(self, for_fit: bool) -> Iterator[Vectors]:
        """The ranks first share out the chunks. Each then finds the others' in the cache, if they have one disk."""
        source = self.source
        group = self.group
        encoder = None
        if self.embedding.vectors is None:
            encoder = self.encoder
        if isinstance(self.embedding.vectors, np.ndarray) and not self.is_endless:
            self.embedding.check_size(source.size or sum(len(block.numbers) for block in source.read([])), source.name)
        is_hidden = not (self.progress and encoder and group.is_main)
        size = None
        with tqdm(
            desc=f"Embedding by {encoder}",
            total=source.size,
            unit=" documents",
            leave=False,
            delay=1,
            disable=is_hidden,
        ) as bar:
            if encoder and group.size > 1:
                all_chunks = ((block, chunk) for block in self._parts(for_fit) for chunk in self._chunks(block))
                for block, chunk in islice(all_chunks, group.rank, None, group.size):
                    chunk.vectors(encoder, self.cache)
                    bar.update(max(0, int(block.numbers[chunk.places[-1]]) + 1 - bar.n))
            for part in (part for block in self._parts(for_fit) for part in self._of_block(block) if len(part.rows)):
                size = size or part.vectors.shape[1]
                if size != part.vectors.shape[1]:
                    raise LDTAError(
                        f"embeddings has vectors of {size} and of {part.vectors.shape[1]} numbers. Give one size."
                    )
                yield part
                bar.update(max(0, int(part.rows[-1]) + 1 - bar.n))
