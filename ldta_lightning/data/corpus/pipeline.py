"""A source on its way to counts: ``open``, ``learn`` and ``encode``. Each stage runs once, when it is first needed."""

import inspect
import io
from collections.abc import Callable, Hashable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError, recording_warnings, silencing_warnings, warn
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.corpus import encoding, opening
from ldta_lightning.data.corpus.dataset import PASSAGE
from ldta_lightning.data.corpus.embedded import Embedded
from ldta_lightning.data.corpus.keys import keys_of_parts
from ldta_lightning.data.corpus.learning import Learned, Recipe, learn
from ldta_lightning.data.corpus.passages import rows_of_passages
from ldta_lightning.data.corpus.sampling import sample_of
from ldta_lightning.data.corpus.screening import Screen
from ldta_lightning.data.corpus.source import RowSettings, Source
from ldta_lightning.data.corpus.storage import Corpus, write_corpus
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.corpus.whole_columns import WholeColumns
from ldta_lightning.data.embedding.settings import Embedding
from ldta_lightning.data.readers import sources
from ldta_lightning.data.readers.base import Options
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text.tokenizers import Tokenizer

Made = TypeVar("Made")


def _stage(make: Callable[["Pipeline"], Made]) -> Callable[["Pipeline"], Made]:
    """Keep a method's result, and note the warnings that it gave."""

    @wraps(make)
    def once(self: "Pipeline") -> Made:
        if make.__name__ not in self.stages:
            with recording_warnings() as messages:
                self.stages[make.__name__] = make(self)
            self.warnings += [message for message in dict.fromkeys(messages) if message not in self.warnings]
        return self.stages[make.__name__]  # type: ignore[no-any-return]

    return once


@dataclass(eq=False)
class Pipeline:
    """Its results follow from its fields alone, whatever has been asked of it before.

    Attributes:
        cache: None for documents in memory that are read only once.
        given: a model's vectorizer, to be used instead of learning one.
        is_of_a_model: whether that model is fitted, so that no landmarks may be learned for it.
        origin: the arguments that find and read the source again, if it is a local file or folder.
        warnings: those that the stages have given so far.
    """

    source: Any
    metadata: Any = None
    options: Options = Options()
    settings: RowSettings = RowSettings()
    recipe: Recipe = Recipe()
    keep: encoding.Filter = encoding.Filter()
    cache: Cache | None = None
    given: Vectorizer | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    progress: bool = True
    embedding: Embedding = Embedding()
    is_of_a_model: bool = False
    opener: sources.Opener = sources.open_source

    def __post_init__(self) -> None:
        self.stages: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._learned: Learned | None = None
        self._group = SINGLE_PROCESS

    def has_learned(self, vectorizer: Vectorizer) -> bool:
        if self.embedding.is_wanted:
            return self.stages.get("vectorizer") is vectorizer
        return self._learned is not None and self._learned.vectorizer is vectorizer

    def under(self, vectorizer: Vectorizer) -> "Pipeline":
        """Return the same source, as a fitted model reads it."""
        if (self.given is vectorizer and not self.embedding.is_wanted) or self.has_learned(vectorizer):
            return self
        other = replace(self, given=vectorizer, is_of_a_model=True)
        other.stages = {name: made for name, made in self.stages.items() if name == "_fetch"}
        has_own_words = self.options.vocabulary not in (None, vectorizer.words)
        if self.given is not None:
            vectorizer.check(len(self.given.words), self.given.digest)
        elif has_own_words and other.open().counts is None and other.open().encoded is None:
            named = Vectorizer(self.options.vocabulary or [])
            vectorizer.check(len(named.words), named.digest)
        return other

    def with_embedding(self, embedding: Embedding) -> "Pipeline":
        """Return the same words, with other embeddings or none."""
        other = replace(self, given=self.vectorizer(), embedding=embedding, is_of_a_model=True)
        other.stages = {name: self.stages[name] for name in ("_fetch", "open", "encode") if name in self.stages}
        return other

    def as_written(self) -> "Pipeline":
        """Return the same source with its texts whole and nothing left out, to read its own rows."""
        plain = replace(self.settings, passages=None, has_questions=False, screen=Screen(), ignore_order=False)
        if plain == self.settings:
            return self
        other = replace(self, settings=plain)
        other.stages = {"_fetch": self._fetch()}
        return other

    def rows_of_documents(self) -> np.ndarray:
        """Return the number of each document's row in the source. A row that is cut into passages has several."""
        if not self.settings.cuts_rows:
            return np.arange(len(self.encode().splits))
        return rows_of_passages(self.columns().read([PASSAGE])[PASSAGE])

    @_stage
    def keys(self) -> np.ndarray | None:
        """With ``ignore_order``, return a sort key for each document."""
        keys = self.open().keys
        if keys is None or not self.settings.cuts_rows:
            return keys
        return keys_of_parts(keys, self.rows_of_documents())

    def with_keywords(self, keywords: tuple[str, ...]) -> "Pipeline":
        """Return the same source, as a new model reads it that must have these words."""
        if self.given is not None:
            return self
        return replace(self, recipe=self.recipe._replace(keywords=keywords))

    @_stage
    def _fetch(self) -> tuple[Any, Any]:
        """Return the source and the metadata, each as a local path or an object."""
        if self.source is None:
            raise LDTAError("no data was given. Set source (--data.source).")
        cache = self.cache or Cache.default()
        return sources.fetch(self.source, self.options, cache), opening.fetch_metadata(self.metadata, cache)

    @_stage
    def open(self) -> Source:
        """Open the source, map its columns and join its metadata."""
        source, added = self._fetch()
        metadata = None
        settings = replace(
            self.settings, model=self.given, is_stream=self.options.streaming or sources.is_stream(source)
        )
        if added is not None:
            metadata = opening.open_metadata(added, settings.metadata_key, self.given, self.options.named_columns)
        return opening.open_source(source, self.options, settings, metadata, self.opener)

    def is_streamed(self) -> bool:
        """A matrix is in memory once it is read, so there is no streaming it."""
        return self.open().settings.is_stream and self.open().counts is None

    def columns(self) -> WholeColumns:
        """Return the way to the source's whole columns, which the cache has once the corpus is encoded."""
        return WholeColumns(self.open(), self.given, self.stages.get("encode"))

    @_stage
    def id_column(self) -> str | None:
        """Return the column of ids. Documents in memory have their own index, so they need no warning of one."""
        with silencing_warnings() if self.cache is None else nullcontext():
            return self.open().choose_id(None if self.is_streamed() else lambda name: self.columns().read([name])[name])

    def learn(self) -> Vectorizer:
        """Return the model's vectorizer, or else learn one from the training split."""
        if self.given is not None:
            return self.given
        if self._learned is None:
            self._adopt(self._learn())
        return self._learned.vectorizer  # type: ignore[union-attr]

    @property
    def training_size(self) -> int | None:
        if not self._learned:
            return None
        return self._learned.documents

    def learn_with(self, group: ProcessGroup) -> None:
        """Choose a stream's words together with the other ranks, each reading its share. They share embedding too."""
        self._group = group
        is_shared = self.given is None and self.is_streamed() and self.open().is_shared_by(group)
        if is_shared and group.any(self._learned is None):
            self._adopt(learn(self.open(), self.recipe, self.keep, self.progress and not group.rank, group=group))

    def _adopt(self, learned: Learned) -> None:
        """Add to a vectorizer how its source was read."""
        self._learned = learned
        if learned.documents is not None and self._key() is not None and not self.is_streamed():
            self.encode()  # It was cached while the words were chosen, and its columns are quicker to read there.
        reading = opening.reading_of(self.open(), {} if self.is_streamed() else self.columns().date_formats())
        self._learned = learned._replace(vectorizer=replace(learned.vectorizer, reading=reading))

    @_stage
    def _learn(self) -> Learned:
        source = self.open()
        recipe = self.recipe
        if self.cache is None or self._key() is None or source.encoded is not None:
            return learn(source, recipe, self.keep, self.progress)

        def write(entry: Path) -> None:
            with encoding.spool_for(source, entry) as spool:
                vectorizer, size = learn(
                    source, recipe, self.keep, self.progress, None if self.is_streamed() else spool
                )
                if spool.places:
                    self._cached_corpus(vectorizer, spool)
            # torch would report a full disk as a RuntimeError.
            content = io.BytesIO()
            torch.save((vectorizer.state(), size), content)
            (entry / "vectorizer.pt").write_bytes(content.getvalue())

        def read(entry: Path) -> Learned:
            state, size = torch.load(entry / "vectorizer.pt", weights_only=True)
            return Learned(Vectorizer.from_state(state).with_tokenizer(recipe.text.tokenizer), size)

        text = recipe.text.key(), self._behaviour(recipe.text.tokenizer)
        settings: tuple = text, recipe.limits, recipe.words, recipe.visual_words, recipe.keywords
        if self.settings.ignore_order:
            settings += ("ignore_order",)
        return self.cache.get(("vectorizer", self._key(), settings), write, read)

    @_stage
    def encode(self) -> Corpus:
        """Return every row's counts under the vocabulary."""
        source = self.open()
        vectorizer = self.learn()
        if "encode" in self.stages:  # Learning the words has done it.
            return self.encode()
        if self._key() is not None:
            corpus = self._cached_corpus(vectorizer)
        else:
            corpus = Corpus.of(encoding.in_memory(source, vectorizer, self.keep, self.progress))
        if (self.given or self.options.vocabulary) and corpus.unknown:
            vectorizer.warn_if_unknown(corpus.unknown, corpus.tokens)
        return corpus

    @_stage
    def vectorizer(self) -> Vectorizer:
        """Return the words of ``learn``, with landmarks if embeddings are wanted."""
        words = self.learn()
        if words.landmarks or self.is_of_a_model or not self.embedding.is_wanted:
            return words
        return replace(words, landmarks=self._embedded().learn(self.recipe.seed))

    def _embedded(self) -> Embedded:
        is_endless = self.is_streamed() and self.training_size is None and self.open().size is None
        return Embedded(
            self.open(),
            self.learn(),
            self.embedding,
            self.cache or Cache.default(),
            self.progress,
            is_endless,
            self._group,
            self.keys(),
        )

    @_stage
    def embedded(self) -> Embedded | None:
        """Return the source's vectors, if the vectorizer has landmarks and they are to be used."""
        landmarks = self.vectorizer().landmarks
        if landmarks and self.embedding.model is not False:
            return self._embedded().under(landmarks)
        return None

    def landmark_counts(self, for_fit: bool) -> Sparse | None:
        """Return every row's counts at the landmarks. For a fit, only the training rows within the budget have any."""
        embedded = self.embedded()
        landmarks = self.vectorizer().landmarks
        if embedded is None or landmarks is None:
            return None
        size = None
        if not self.is_streamed():
            size = len(self.encode().splits)
        for_fit &= landmarks.share < 1 or size is None or self.rows(TRAIN) is not None
        name = f"landmark_counts {for_fit}"
        if name not in self.stages:
            self.stages[name] = embedded.counts(landmarks, for_fit, size)
        return self.stages[name]  # type: ignore[no-any-return]

    @_stage
    def measured(self) -> np.ndarray | None:
        """Return which of the model's words the source has measured, where it is an assay that lacks some."""
        source = self.open()
        measured = None
        if self.given and source.counts:
            measured = self.given.measured_in(source.counts)
        if measured is not None:
            warn(
                f"{source.name} lacks {(~measured).sum():,} of the model's {len(measured):,} genes. They are taken as "
                "unmeasured, not as zero, so the results rest on the others."
            )
        return measured

    @_stage
    def _key(self) -> Hashable | None:
        """Return everything that decides the rows, or None where they are not cached."""
        source = self.open()
        if self.cache is None or source.counts is not None:
            return None
        contents = [sources.fingerprint(part) for part in self._fetch() if part is not None]
        options = source.options._replace(vocabulary=None, streaming=False, named_columns=())
        columns = source.mapping._replace(carried=()), source.columns, source.joined and source.joined.summary
        rows: tuple = self.settings.val_fraction, self.settings.seed, self.settings.passages, self.keep
        if self.settings.has_questions or self.settings.screen != Screen():
            rows += self.settings.has_questions, self.settings.screen, self.settings.date_format
        if self.settings.indicators:
            rows += self.settings.indicators
        encoded = source.encoded and source.encoded.digest
        if None in contents:
            return None
        return repr((contents, options, columns, encoded, rows))

    def _behaviour(self, tokenizer: Tokenizer | None) -> object:
        """A function's name does not show that it has changed. Its source, and its work on a sample, mostly do."""
        if tokenizer is None or self.open().encoded is not None or not self.has_text():
            return None
        work = [list(map(str, tokenizer(text) or ())) for text in self.sample()[:100] if isinstance(text, str)]
        with suppress(OSError, TypeError):
            return work, inspect.getsource(getattr(tokenizer, "function", tokenizer))
        return work

    def _cached_corpus(self, vectorizer: Vectorizer, filled: encoding.Spool | None = None) -> Corpus:
        source = self.open()

        def write(entry: Path) -> None:
            with encoding.spool_for(source, entry) as empty:
                spool = filled or empty
                if not filled:
                    for block in encoding.counted(source, vectorizer, source.columns, self.progress):
                        spool.append(block)
                has_splits = spool.has_splits or self.keep != encoding.Filter()
                write_corpus(entry, encoding.encode(source, spool, vectorizer, self.keep), has_splits)

        analyzer = vectorizer.analyzer
        words = vectorizer.digest, len(vectorizer.words), analyzer.state(), self._behaviour(analyzer.tokenizer)
        assert self.cache is not None
        return self.cache.get(("corpus", self._key(), words), write, Corpus.open)

    @_stage
    def sample(self) -> list[Any]:
        return sample_of(self.open())

    def rows(self, split: int | None) -> np.ndarray | None:
        """Return the row numbers of a split, or None where that is every row in order.

        With ``ignore_order``, the training rows are in the order of their keys.
        """
        inside = None
        if split is not None:
            inside = self.encode().splits == split
        if split == TRAIN and (keys := self.keys()) is not None:
            order = np.argsort(keys)
            return np.asarray(order[self.encode().splits[order] == TRAIN])
        if inside is None or inside.all():
            return None
        return np.flatnonzero(inside)

    def has(self, split: int) -> bool:
        source = self.open()
        is_filtered = self.keep != encoding.Filter() or source.screening is not None
        if self.is_streamed() or not (is_filtered or source.mapping.split is not None or self.settings.val_fraction):
            return source.has(split)
        return bool((self.encode().splits == split).any())

    def has_text(self) -> bool:
        return bool(self.open().mapping.text)

    def contents(self, split: int | None) -> Iterator[Any]:
        """Yield the documents of a split, as the source has them."""
        source = self.open()
        is_filtered = split is not None and self.keep != encoding.Filter()
        for block in source.read(source.mapping.content(), None if is_filtered else split):
            if is_filtered:
                block = block.take(np.flatnonzero(self.encode().splits[block.numbers] == split))
            yield from source.contents(block.columns).to_pylist()

    def tokens(self, split: int | None) -> Iterator[list[str]]:
        if not self.has_text():
            raise LDTAError(
                f"{self.open().name} has no token order, which the window measures (uci, npmi, c_v) need. "
                "Use umass, or give text."
            )
        return map(self.learn().analyzer.words, self.contents(split))

    def __getstate__(self) -> dict[str, Any]:
        """A spawned process opens the source and maps the cache for itself."""
        return vars(self) | {"stages": {}, "_group": SINGLE_PROCESS}
