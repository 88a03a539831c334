"""Learning a vectorizer from the training split, and encoding rows with it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ldta_lightning.common.errors import LDTAError, require, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.data import images, stop_words
from ldta_lightning.data.corpus import Chunk
from ldta_lightning.data.documents import OTHER, TRAIN, Documents, Rows
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text import Analyzer, lacks_spaces
from ldta_lightning.data.vectorizer import Vectorizer
from ldta_lightning.data.vocabulary import Limits, choose_words, find_bigrams


class Recipe(NamedTuple):
    """The settings of ``LDTADataModule`` from which a vectorizer is learned."""

    analyzer: Analyzer
    """Without its stop words and bigrams yet."""
    stop_words: PathLike | list[str] | None
    bigrams: bool
    limits: Limits
    visual_words: int
    seed: int


class Filter(NamedTuple):
    """Documents with too few or too many distinct words take no part in training or scoring."""

    min_words: int = 0
    max_words: int | None = None

    def apply(self, splits: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        lengths = np.diff(offsets)
        return np.where((lengths < self.min_words) | (lengths > (self.max_words or np.inf)), np.uint8(OTHER), splits)


class Analysed(dict[int, list[str]]):
    """Rows' words from choosing the vocabulary, as far as there is room, so that encoding need not cut them again."""

    room = 4_000_000

    def offer(self, row: int, words: list[str]) -> None:
        self.room -= len(words) + 20
        if self.room > 0:
            self[row] = words


def _with_progress(documents: Documents, split: int | None, task: str, shown: bool) -> Iterator[Rows]:
    with tqdm(desc=task, total=documents.size, unit=" documents", leave=False, delay=0.2, disable=not shown) as bar:
        for rows in documents.read(split):
            yield rows
            bar.update(len(rows.numbers))


def _analyzer(recipe: Recipe) -> Analyzer:
    analyzer = recipe.analyzer
    if analyzer.lemmas:
        try:
            require("simplemma", "text").lemmatize("words", lang=analyzer.lemmas)
        except LDTAError:
            raise
        except ValueError as error:
            raise LDTAError(f"lemmas={analyzer.lemmas!r} is not a language that simplemma has: {error}") from error
    # A stop word is cut as the text is, so that "don't" stops the "don" that the text gives.
    cutter = Analyzer(normalize=analyzer.normalize, keep_numbers=True)
    given = stop_words.load(recipe.stop_words)
    pieces = [
        piece for word in given if "'" in word or "’" in word or not word.isascii() for piece in cutter.tokens(word)
    ]
    return replace(analyzer, stop_words=frozenset(word.lower() for word in given + pieces))


def learn(
    documents: Documents, recipe: Recipe, words: list[str] | None, keep: Filter, progress: bool, kept: Analysed
) -> tuple[Vectorizer, int | None]:
    """The vectorizer, and the number of training documents if they were counted on the way."""
    if documents.counts is not None:
        return _from_columns(documents, recipe, keep), None
    if documents.roles.image:
        rows = _with_progress(documents, TRAIN, "Learning visual words", progress)
        pairs = (pair for part in rows for pair in zip(part.numbers.tolist(), part.contents, strict=True))
        codebook = images.learn_codebook(pairs, recipe.visual_words, recipe.seed)
        return Vectorizer([f"visual_{number}" for number in range(len(codebook))], codebook=codebook), None

    def analysed(task: str, shown: bool = progress, remember: bool = False) -> Iterator[list[str]]:
        for rows in _with_progress(documents, TRAIN, task, shown):
            for row, found in zip(rows.numbers.tolist(), map(analyzer.words, rows.contents), strict=True):
                if remember:
                    kept.offer(row, found)
                yield found

    analyzer, size = _analyzer(recipe), None
    if analyzer.tokenizer is None and lacks_spaces(chain.from_iterable(islice(analysed("", False), 50))):
        warn(
            f"{documents.name} seems to be written without spaces, so whole phrases would count as words. "
            "Set tokenizer to a word segmenter for its language."
        )
    if words is None:
        if recipe.bigrams:
            analyzer = replace(analyzer, bigrams=find_bigrams(analysed("Finding bigrams")))
        words, size = choose_words(analysed("Choosing words", remember=True), recipe.limits)
        analyzer = replace(analyzer, bigrams=analyzer.bigrams.intersection(words))
    elif recipe.bigrams:
        analyzer = replace(analyzer, bigrams=frozenset(word for word in words if "_" in word))
    return Vectorizer(words, analyzer, text_columns=documents.roles.text), size


def _from_columns(documents: Documents, recipe: Recipe, keep: Filter) -> Vectorizer:
    """A matrix keeps its columns, unless the user has set a limit."""
    assert documents.counts is not None
    _, matrix, names, _ = documents.counts
    width = matrix.shape[1]
    words = names or [str(column) for column in range(width)]
    if recipe.limits != Limits():
        splits = keep.apply(np.concatenate([rows.splits for rows in documents.read()]), matrix.indptr)
        training = matrix[splits == TRAIN]
        words = [words[column] for column in recipe.limits.keep(training.getnnz(axis=0), training.shape[0])]
    # Text that is read with these words is cut at punctuation, and lowered only if the words are.
    analyzer = Analyzer(lowercase=sum(word == word.lower() for word in words) >= 0.9 * len(words), keep_numbers=True)
    return Vectorizer(words, analyzer, names is not None, width if len(words) < width else None)


def encode_rows(rows: Rows, vectorizer: Vectorizer, keep: Filter, kept: Analysed | None = None) -> Chunk:
    counts, unknown = vectorizer.encode(rows.contents, rows.numbers.tolist(), kept)
    return Chunk.of(rows._replace(splits=keep.apply(rows.splits, counts.offsets)), counts, unknown)


def encode(
    documents: Documents, vectorizer: Vectorizer, keep: Filter, progress: bool, kept: Analysed
) -> Iterator[Chunk]:
    """Every row of a source."""
    if documents.counts is None:
        if bool(documents.roles.image) != (vectorizer.codebook is not None):
            has = "images, but the model was not" if documents.roles.image else "text, but the model was"
            raise LDTAError(f"{documents.name} holds {has} fitted on images.")
        yield from (
            encode_rows(rows, vectorizer, keep, kept) for rows in _with_progress(documents, None, "Encoding", progress)
        )
        return
    matrix = documents.counts.matrix
    counts: Sparse = vectorizer.align(matrix, documents.counts.words)
    for rows in documents.read():
        splits = keep.apply(rows.splits, matrix.indptr[rows.numbers[0] : rows.numbers[-1] + 2])
        yield Chunk.of(rows._replace(splits=splits), counts.take(rows.numbers), 0)
