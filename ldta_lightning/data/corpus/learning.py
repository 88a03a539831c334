"""Learning a vectorizer from the training split."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.corpus.encoding import Filter, Spool, counter_for, with_progress
from ldta_lightning.data.corpus.sampling import sample_of
from ldta_lightning.data.corpus.source import Source
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers import images
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.data.text import Analyzer, keywords
from ldta_lightning.data.text.settings import TextSettings
from ldta_lightning.data.text.vocabulary import Frequencies, Limits, find_bigrams


class Recipe(NamedTuple):
    """The settings of ``LDTADataModule`` from which a vectorizer is learned."""

    text: TextSettings = TextSettings()
    limits: Limits = Limits()
    words: list[str] | None = None
    visual_words: int = 0
    seed: int = 0
    keywords: tuple[str, ...] = ()
    """A model's keywords, which are kept whatever the limits."""


class Learned(NamedTuple):
    vectorizer: Vectorizer
    documents: int | None = None  # How many are trained on, if they were counted on the way


def learn(
    source: Source,
    recipe: Recipe,
    keep: Filter,
    progress: bool,
    spool: Spool | None = None,
    group: ProcessGroup = SINGLE_PROCESS,
) -> Learned:
    """If it has to count the words of a source's text, it leaves all the rows in ``spool``."""
    if source.counts is not None:
        return Learned(_from_matrix(source, recipe, keep))
    if source.encoded is not None:
        return Learned(_from_encoded(source, source.encoded, recipe))
    if source.mapping.image:
        return Learned(_from_images(source, recipe, progress))

    analyzer = recipe.text.analyzer_for(sample_of(source))
    if recipe.words is not None:
        bigrams = frozenset(word for word in recipe.words if "_" in word and recipe.text.bigrams)
        return Learned(Vectorizer(recipe.words, replace(analyzer, bigrams=bigrams), text_columns=source.mapping.text))
    if recipe.text.bigrams:
        contents = _training_contents(source, "Finding bigrams", progress)
        analyzer = replace(analyzer, bigrams=find_bigrams(analyzer.words(content) for _, content in contents))
    analyzer = keywords.with_phrases(analyzer, recipe.keywords)
    frequencies = count_terms(source, analyzer, progress, spool, group)
    chosen = frequencies.choose(recipe.limits, partial(keywords.all_places, recipe.keywords, analyzer))
    words = chosen.terms.to_pylist()
    coverage = float(chosen.tokens.sum()) / frequencies.tokens
    analyzer = replace(analyzer, bigrams=analyzer.bigrams.intersection(words))
    vectorizer = Vectorizer(words, analyzer, text_columns=source.mapping.text, coverage=coverage)
    return Learned(vectorizer, frequencies.documents)


def count_terms(
    source: Source, analyzer: Analyzer, progress: bool, spool: Spool | None = None, group: ProcessGroup = SINGLE_PROCESS
) -> Frequencies:
    counter = counter_for(source, analyzer)
    frequencies = Frequencies()
    if spool:
        blocks = source.read(source.columns, None, counter)
    else:
        blocks = source.read([], TRAIN, counter, group)
    for block in with_progress(blocks, source.size, "Reading", progress):
        assert block.counts is not None and block.counts.terms is not None
        is_trained = block.splits == TRAIN
        counts = block.counts.counts
        if not is_trained.all():
            counts = counts[is_trained]
        frequencies.add(counts, block.counts.terms)
        if spool:
            spool.append(block)
    return frequencies


def _training_contents(source: Source, task: str, progress: bool) -> Iterator[tuple[int, Any]]:
    for block in with_progress(source.read(source.mapping.content(), TRAIN), source.size, task, progress):
        yield from zip(block.numbers.tolist(), source.contents(block.columns).to_pylist(), strict=True)


def _from_images(source: Source, recipe: Recipe, progress: bool) -> Vectorizer:
    pictures = _training_contents(source, "Learning visual words", progress)
    codebook = images.learn_codebook(pictures, recipe.visual_words, recipe.seed)
    return Vectorizer([f"visual_{number}" for number in range(len(codebook))], codebook=codebook)


def _from_matrix(source: Source, recipe: Recipe, keep: Filter) -> Vectorizer:
    """A matrix keeps its columns, unless the user has set a limit or named words to drop."""
    counts = source.counts
    assert counts is not None
    width = counts.matrix.shape[1]
    is_wanted = recipe.text.keeps_named(counts.words, source.name)
    columns = np.flatnonzero(is_wanted or np.ones(width))
    if counts.left_out is not None:
        warn(f"{counts.name}: {counts.left_out[0]} are left out.")
        columns = np.setdiff1d(columns, counts.left_out[1])
    if recipe.limits != Limits() or is_wanted is not None:
        splits = keep.apply(np.concatenate([block.splits for block in source.read([])]), counts.matrix.indptr)
        training = counts.matrix[splits == TRAIN]
        columns = columns[recipe.limits.keep(training.getnnz(axis=0)[columns], training.shape[0])]
        wanted = keywords.all_places(recipe.keywords, Analyzer(), Vectorizer(counts.words or []).terms)
        columns = np.union1d(columns, wanted)
    words = [counts.words[column] if counts.words else str(column) for column in columns.tolist()]
    # Text that is read with these words is cut at punctuation, and lowered only if the words are.
    analyzer = Analyzer(lowercase=sum(word == word.lower() for word in words) >= 0.9 * len(words), keep_numbers=True)
    vectorizer = Vectorizer(words, analyzer, counts.words is not None)
    if len(words) == width:
        return vectorizer
    return replace(vectorizer, source_width=width, source_columns=tuple(columns.tolist()) if vectorizer.named else ())


def _from_encoded(source: Source, stored: Vectorizer, recipe: Recipe) -> Vectorizer:
    """A dataset that has been encoded keeps its columns too."""
    if recipe.words is not None and recipe.words != stored.words:
        if not stored.named:
            stored.check(len(recipe.words), None)
        return replace(stored, words=recipe.words, named=True)
    is_wanted = None
    if not source.mapping.text:
        is_wanted = recipe.text.keeps_named(stored.words if stored.named else None, source.name)
    if recipe.limits == Limits() and is_wanted is None:
        return stored
    if stored.codebook is not None or not stored.named:
        raise LDTAError(
            "min_df, max_df and max_words cannot be applied to words that have only numbers. Leave them out."
        )
    frequencies = np.zeros(len(stored.words), np.int64)
    size = 0
    for block in source.read([], TRAIN, counter_for(source, stored.analyzer)):
        assert block.counts is not None
        frequencies += block.counts.counts.getnnz(axis=0)
        size += len(block.numbers)
    wanted = keywords.all_places(recipe.keywords, stored.analyzer, stored.terms)
    allowed = np.flatnonzero(is_wanted or np.ones(len(frequencies)))
    kept = np.union1d(allowed[recipe.limits.keep(frequencies[allowed], size)], wanted)
    return replace(stored, words=[stored.words[place] for place in kept], coverage=0.0)
