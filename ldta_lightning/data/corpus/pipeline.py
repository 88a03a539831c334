"""A source on its way to counts. Each stage is made when first asked for, and the costly ones are cached."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from ldta_lightning.common.errors import LDTAError, recording_warnings, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns.labels import Classes, Label, clean
from ldta_lightning.data.columns.metadata import Metadata
from ldta_lightning.data.corpus import encoding
from ldta_lightning.data.corpus.dataset import open_dataset, stored_name
from ldta_lightning.data.corpus.learning import Learned, Recipe, learn
from ldta_lightning.data.corpus.parallel import Team
from ldta_lightning.data.corpus.source import Documents, Layout
from ldta_lightning.data.corpus.storage import Corpus, write_corpus
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers import sources
from ldta_lightning.data.readers.base import Options
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.data.text.tokenizers import Tokenizer

if TYPE_CHECKING:
    import datasets

_OPENED = ("_fetched", "_added", "documents", "corpus", "dataset")
"""A spawned process opens the source and maps the cache for itself."""
Made = TypeVar("Made")


def _noting_warnings(stage: Callable[["Prepared"], Made]) -> Callable[["Prepared"], Made]:
    @wraps(stage)
    def noting(self: "Prepared") -> Made:
        with recording_warnings() as said:
            made = stage(self)
        self.warnings += said
        return made

    return noting


@dataclass(eq=False)
class Prepared:
    """What it gives follows from its fields alone, whatever has been asked of it before.

    Attributes:
        given: a model's vectorizer, to be used instead of learning one.
        warnings: those that the stages have drawn so far.
    """

    source: Any
    metadata: Any
    options: Options
    layout: Layout
    recipe: Recipe
    keep: encoding.Filter
    cache: Cache
    given: Vectorizer | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        self._learned: Learned | None = None
        self.warnings: list[str] = []

    def has_learned(self, vectorizer: Vectorizer) -> bool:
        return self._learned is not None and self._learned.vectorizer is vectorizer

    def under(self, vectorizer: Vectorizer) -> "Prepared":
        """The same source, as a fitted model reads it."""
        if self.given is vectorizer or self.has_learned(vectorizer):
            return self
        other = replace(self, given=vectorizer)
        vars(other).update({name: vars(self)[name] for name in ("_fetched", "_added") if name in vars(self)})
        has_own_words = self.options.vocabulary not in (None, vectorizer.words)
        if self.given is not None:
            vectorizer.check(len(self.given.words), self.given.digest)
        elif has_own_words and other.documents.counts is None and other.documents.encoded is None:
            named = Vectorizer(self.options.vocabulary or [])
            vectorizer.check(len(named.words), named.digest)
        return other

    def with_keywords(self, keywords: tuple[str, ...]) -> "Prepared":
        """The same source, as a new model reads it that must have these words."""
        return self if self.given is not None else replace(self, recipe=self.recipe._replace(keywords=keywords))

    @cached_property
    def _fetched(self) -> Any:
        if self.source is None:
            raise LDTAError("no data was given. Set source (--data.source).")
        return sources.fetch(self.source, self.options, self.cache)

    @cached_property
    def _added(self) -> Any:
        if isinstance(self.metadata, str) and not (Path(self.metadata).expanduser().exists() or "://" in self.metadata):
            raise LDTAError(f"metadata {self.metadata}: no such file.")
        return None if self.metadata is None else sources.fetch(self.metadata, Options(), self.cache)

    @cached_property
    @_noting_warnings
    def documents(self) -> Documents:
        is_stream = self.options.streaming or sources.is_stream(self._fetched)
        layout, metadata = replace(self.layout, model=self.given, is_stream=is_stream), None
        if self._added is not None:
            metadata = Metadata(sources.open_source(self._added, Options(named_columns=self.options.named_columns)))
        return Documents(sources.open_source(self._fetched, self.options), layout, self.options, metadata)

    @property
    def streamed(self) -> bool:
        """A matrix is in memory once it is read, so there is no streaming it."""
        return (self.options.streaming or sources.is_stream(self._fetched)) and self.documents.counts is None

    @cached_property
    def _key(self) -> tuple[object, ...] | None:
        """Everything that decides the rows; None where they are not cached."""
        if self.documents.counts is not None:
            return None
        contents = [sources.fingerprint(part) for part in (self._fetched, self._added) if part is not None]
        options = self.options._replace(vocabulary=None, streaming=False, named_columns=())
        columns = self.documents.roles._replace(carried=()), self.documents.columns
        encoded = self.documents.encoded
        splitting = self.layout.val_fraction, self.layout.seed, self.keep
        return None if None in contents else (contents, options, columns, encoded and encoded.digest, splitting)

    def _behaviour(self, tokenizer: Tokenizer | None) -> object:
        """A function's name does not show that it has changed. Its source, and its work on a sample, mostly do."""
        if tokenizer is None or self.documents.encoded is not None or not self.documents.roles.text:
            return None
        texts = self.documents.sample[:100]
        work = [list(map(str, tokenizer(text) or ())) for text in texts if isinstance(text, str)]
        with suppress(OSError, TypeError):
            return work, inspect.getsource(getattr(tokenizer, "function", tokenizer))
        return work

    @property
    def vectorizer(self) -> Vectorizer:
        if self.given is not None:
            return self.given
        if self._learned is None:
            self._learned = self._learn()
            self._warn_of_the_source()
        return self._learned.vectorizer

    @property
    def training_size(self) -> int | None:
        return self._learned.documents if self._learned else None

    def learn_with(self, team: Team) -> None:
        """Choose a stream's words together with the other ranks, each reading its share."""
        is_shared = self.given is None and self.streamed and self.documents.is_shared_by(team)
        if is_shared and team.agree(self._learned is None or None):
            self._learned = learn(self.documents, self.recipe, self.keep, self.progress and not team.rank, team=team)

    @_noting_warnings
    def _learn(self) -> Learned:
        documents, recipe = self.documents, self.recipe
        if self._key is None or documents.encoded is not None:
            return learn(documents, recipe, self.keep, self.progress)

        def write(entry: Path) -> None:
            with encoding.spool_for(documents, entry) as spool:
                vectorizer, size = learn(documents, recipe, self.keep, self.progress, None if self.streamed else spool)
                if spool.blocks:
                    self._cached_corpus(vectorizer, spool)
            torch.save((vectorizer.state(), size), entry / "vectorizer.pt")

        def read(entry: Path) -> Learned:
            state, size = torch.load(entry / "vectorizer.pt", weights_only=True)
            return Learned(Vectorizer.from_state(state).with_tokenizer(recipe.text.tokenizer), size)

        text = recipe.text.key(), self._behaviour(recipe.text.tokenizer)
        settings = text, recipe.limits, recipe.words, recipe.visual_words, recipe.keywords
        return self.cache.get(("vectorizer", self._key, settings), write, read)

    def _warn_of_the_source(self) -> None:
        counts = self.documents.counts
        if counts is not None and counts.genes is not None:
            others = counts.matrix.shape[1] - len(counts.genes)
            warn(f"{counts.name}: {others:,} features that are not genes are left out.")

    @cached_property
    @_noting_warnings
    def corpus(self) -> Corpus:
        documents, vectorizer = self.documents, self.vectorizer
        if documents.counts is not None:
            return encoding.matrix_corpus(documents, vectorizer, self.keep)
        if self._key is not None:
            corpus = self._cached_corpus(vectorizer)
        else:
            with encoding.spool_for(documents, None) as spool:
                encoding.fill(spool, documents, vectorizer, self.progress)
                corpus = Corpus.of(encoding.encode(documents, spool, vectorizer, self.keep))
        if self.given or self.options.vocabulary:
            vectorizer.warn_if_unknown(corpus.unknown, corpus.tokens)
        return corpus

    def _cached_corpus(self, vectorizer: Vectorizer, filled: encoding.Spool | None = None) -> Corpus:
        def write(entry: Path) -> None:
            with encoding.spool_for(self.documents, entry) as empty:
                spool = filled or empty
                if filled is None:
                    encoding.fill(spool, self.documents, vectorizer, self.progress)
                has_splits = spool.has_splits or self.keep != encoding.Filter()
                write_corpus(entry, encoding.encode(self.documents, spool, vectorizer, self.keep), has_splits)

        analyzer = vectorizer.analyzer
        reading = vectorizer.digest, len(vectorizer.words), analyzer.state(), self._behaviour(analyzer.tokenizer)
        return self.cache.get(("corpus", self._key, reading), write, Corpus.open)

    @cached_property
    def dataset(self) -> "datasets.Dataset":
        corpus = self.corpus
        if corpus.entry is None:
            content = hashlib.sha256(arrow.to_bytes(corpus.columns))
            for array in (*corpus.counts[:3], corpus.splits):
                content.update(np.ascontiguousarray(array).data)
            key, chunk = ("dataset", content.hexdigest(), corpus.counts.width), corpus.as_chunk()
            has_splits = bool((corpus.splits != TRAIN).any())
            corpus = self.cache.get(key, lambda entry: write_corpus(entry, [chunk], has_splits), Corpus.open)
        assert corpus.entry is not None
        return open_dataset(corpus.entry, replace(self.vectorizer, text_columns=self.documents.roles.text))

    def rows(self, split: int | None) -> np.ndarray | None:
        """The row numbers of a split; None where that is every row."""
        inside = None if split is None else self.corpus.splits == split
        return None if inside is None or inside.all() else np.flatnonzero(inside)

    def has(self, split: int) -> bool:
        if self.streamed or (
            self.keep == encoding.Filter() and self.documents.roles.split is None and not self.layout.val_fraction
        ):
            return self.documents.has(split)
        return bool((self.corpus.splits == split).any())

    def _label_column(self, split: int | None) -> pa.ChunkedArray:
        column = self.corpus.columns[stored_name(self.documents.roles.label or "")]
        return column if split is None else column.filter(self.corpus.splits == split)

    def labels(self, split: int | None) -> list[Label]:
        return list(map(clean, self._label_column(split).to_pylist()))

    def distinct_labels(self, split: int | None) -> set[Label]:
        column = self.documents.roles.label or ""
        blocks = (rows.table[column] for rows in self.documents.read([column], split))
        found: set[Label] = set()
        for values in blocks if self.streamed else self._label_column(split).chunks:
            found.update(map(clean, (values if pa.types.is_nested(values.type) else pc.unique(values)).to_pylist()))
        return found

    @cached_property
    def classes(self) -> Classes:
        return Classes.of(self.distinct_labels(TRAIN))

    @cached_property
    def carried_types(self) -> arrow.Types:
        """Of a stream's columns that travel in batches. One pass over them finds types that hold all their values."""
        return self.types_of(list(self.documents.roles.carried))

    def types_of(self, columns: list[str], most_blocks: int | None = None) -> arrow.Types:
        types = arrow.Types(encoding.untyped_of(self.documents))
        for rows in islice(self.documents.read(columns), most_blocks) if columns else ():
            types.add(rows.table)
        return types

    @property
    def has_text(self) -> bool:
        return bool(self.documents.roles.text)

    def contents(self, split: int | None) -> Iterator[Any]:
        """The documents of a split, as the source has them."""
        documents = self.documents
        is_filtered = split is not None and self.keep != encoding.Filter()
        for rows in documents.read(documents.roles.content(), None if is_filtered else split):
            if is_filtered:
                rows = rows.take(np.flatnonzero(self.corpus.splits[rows.numbers] == split))
            yield from documents.contents(rows.table).to_pylist()

    def tokens(self, split: int | None) -> Iterator[list[str]]:
        if not self.has_text:
            raise LDTAError(
                f"{self.documents.name} has no token order, which the window measures (uci, npmi, c_v) need. "
                "Use umass, or give text."
            )
        return map(self.vectorizer.analyzer.words, self.contents(split))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _OPENED}
