"""Learning a vectorizer from the training split."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.corpus.encoding import Filter, Spool, counter_for, with_progress
from ldta_lightning.data.corpus.parallel import ALONE, Team
from ldta_lightning.data.corpus.source import Documents
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers import images
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.data.text import Analyzer, keywords
from ldta_lightning.data.text.settings import TextSettings
from ldta_lightning.data.text.vocabulary import Frequencies, Limits, find_bigrams


class Recipe(NamedTuple):
    """The settings of ``LDTADataModule`` from which a vectorizer is learned."""

    text: TextSettings
    limits: Limits
    words: list[str] | None
    visual_words: int
    seed: int
    keywords: tuple[str, ...] = ()
    """A model's, which are kept whatever the limits."""


class Learned(NamedTuple):
    vectorizer: Vectorizer
    documents: int | None = None
    """How many are trained on, if they were counted on the way."""


def learn(
    documents: Documents, recipe: Recipe, keep: Filter, progress: bool, spool: Spool | None = None, team: Team = ALONE
) -> Learned:
    """If it has to count the words of a source's text, it leaves all the rows in ``spool``."""
    if documents.counts is not None:
        return Learned(_from_matrix(documents, recipe, keep))
    if documents.encoded is not None:
        return Learned(_from_encoded(documents, documents.encoded, recipe))
    if documents.roles.image:
        return Learned(_from_images(documents, recipe, progress))

    analyzer = recipe.text.analyzer_for(documents.sample)
    if recipe.words is not None:
        bigrams = frozenset(word for word in recipe.words if "_" in word and recipe.text.bigrams)
        return Learned(Vectorizer(recipe.words, replace(analyzer, bigrams=bigrams), text_columns=documents.roles.text))
    if recipe.text.bigrams:
        contents = _training_contents(documents, "Finding bigrams", progress)
        analyzer = replace(analyzer, bigrams=find_bigrams(analyzer.words(content) for _, content in contents))
    analyzer = keywords.with_phrases(analyzer, recipe.keywords)
    frequencies = count_terms(documents, analyzer, progress, spool, team)
    chosen = frequencies.choose(recipe.limits, partial(keywords.all_places, recipe.keywords, analyzer))
    words, coverage = chosen.terms.to_pylist(), float(chosen.tokens.sum()) / frequencies.tokens
    analyzer = replace(analyzer, bigrams=analyzer.bigrams.intersection(words))
    vectorizer = Vectorizer(words, analyzer, text_columns=documents.roles.text, coverage=coverage)
    return Learned(vectorizer, frequencies.documents)


def count_terms(
    documents: Documents, analyzer: Analyzer, progress: bool, spool: Spool | None = None, team: Team = ALONE
) -> Frequencies:
    counter, frequencies = counter_for(documents, analyzer), Frequencies()
    blocks = documents.read(documents.columns, None, counter) if spool else documents.read([], TRAIN, counter, team)
    for rows in with_progress(blocks, documents.size, "Reading", progress):
        assert rows.bag is not None and rows.bag.terms is not None
        is_trained = rows.splits == TRAIN
        frequencies.add(rows.bag.counts if is_trained.all() else rows.bag.counts[is_trained], rows.bag.terms)
        if spool:
            spool.append(rows)
    return frequencies


def _training_contents(documents: Documents, task: str, progress: bool) -> Iterator[tuple[int, Any]]:
    for rows in with_progress(documents.read(documents.roles.content(), TRAIN), documents.size, task, progress):
        yield from zip(rows.numbers.tolist(), documents.contents(rows.table).to_pylist(), strict=True)


def _from_images(documents: Documents, recipe: Recipe, progress: bool) -> Vectorizer:
    pictures = _training_contents(documents, "Learning visual words", progress)
    codebook = images.learn_codebook(pictures, recipe.visual_words, recipe.seed)
    return Vectorizer([f"visual_{number}" for number in range(len(codebook))], codebook=codebook)


def _from_matrix(documents: Documents, recipe: Recipe, keep: Filter) -> Vectorizer:
    """A matrix keeps its columns, unless the user has set a limit."""
    counts = documents.counts
    assert counts is not None
    width = counts.matrix.shape[1]
    columns = np.arange(width) if counts.genes is None else counts.genes
    if recipe.limits != Limits():
        splits = keep.apply(np.concatenate([rows.splits for rows in documents.read([])]), counts.matrix.indptr)
        training = counts.matrix[splits == TRAIN]
        columns = columns[recipe.limits.keep(training.getnnz(axis=0)[columns], training.shape[0])]
        wanted = keywords.all_places(recipe.keywords, Analyzer(), Vectorizer(counts.words or []).terms)
        columns = np.union1d(columns, wanted)
    words = [counts.words[column] if counts.words else str(column) for column in columns.tolist()]
    # Text that is read with these words is cut at punctuation, and lowered only if the words are.
    analyzer = Analyzer(lowercase=sum(word == word.lower() for word in words) >= 0.9 * len(words), keep_numbers=True)
    return Vectorizer(words, analyzer, counts.words is not None, width if len(words) < width else None)


def _from_encoded(documents: Documents, stored: Vectorizer, recipe: Recipe) -> Vectorizer:
    """So does a dataset that has been encoded."""
    if recipe.words is not None and recipe.words != stored.words:
        if not stored.named:
            stored.check(len(recipe.words), None)
        return replace(stored, words=recipe.words, named=True)
    if recipe.limits == Limits():
        return stored
    if stored.codebook is not None or not stored.named:
        raise LDTAError(
            "min_df, max_df and max_words cannot be applied to words that have only numbers. Leave them out."
        )
    frequencies, size = np.zeros(len(stored.words), np.int64), 0
    for rows in documents.read([], TRAIN, counter_for(documents, stored.analyzer)):
        assert rows.bag is not None
        frequencies += rows.bag.counts.getnnz(axis=0)
        size += len(rows.numbers)
    wanted = keywords.all_places(recipe.keywords, stored.analyzer, stored.terms)
    kept = np.union1d(recipe.limits.keep(frequencies, size), wanted)
    return replace(stored, words=[stored.words[place] for place in kept], coverage=0.0)
