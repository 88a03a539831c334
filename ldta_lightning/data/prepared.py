"""A source on its way to counts. Each stage is made when first asked for, and the costly ones are cached."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import encoding, sources, stop_words
from ldta_lightning.data.cache import cached
from ldta_lightning.data.columns import Roles
from ldta_lightning.data.corpus import FORMAT, Corpus
from ldta_lightning.data.documents import TRAIN, Documents
from ldta_lightning.data.labels import Classes, clean
from ldta_lightning.data.readers.base import Options
from ldta_lightning.data.readers.hub import is_stream
from ldta_lightning.data.tokenizers import Tokenizer
from ldta_lightning.data.vectorizer import Vectorizer, warn_if_unknown


@dataclass(eq=False)
class Prepared:
    source: Any
    options: Options
    roles: Roles
    recipe: encoding.Recipe
    keep: encoding.Filter
    val_fraction: float
    cache: Path
    given: Vectorizer | None = None
    """A model's vectorizer, to be used instead of learning one."""
    progress: bool = True
    _analysed: encoding.Analysed = field(default_factory=encoding.Analysed)

    @cached_property
    def _fetched(self) -> Any:
        if self.source is None:
            raise LDTAError("no data was given. Set source (--data.source).")
        return sources.fetch(self.source, self.options)

    @cached_property
    def documents(self) -> Documents:
        usual_text = self.given.text_columns if self.given else ()
        opened = sources.open_source(self._fetched, self.options)
        return Documents(opened, self.roles, usual_text, self.val_fraction, self.recipe.seed)

    @property
    def streamed(self) -> bool:
        """A matrix is in memory once it is read, so there is no streaming it."""
        return (self.options.streaming or is_stream(self._fetched)) and self.documents.counts is None

    @cached_property
    def _key(self) -> tuple[Any, ...] | None:
        """Everything that decides the rows; None where they are not cached."""
        fingerprint = None if is_stream(self._fetched) else sources.fingerprint(self._fetched)
        if fingerprint is None or self.documents.counts is not None:
            return None
        options = self.options._replace(vocabulary=None, streaming=False, named_columns=())
        return FORMAT, fingerprint, options, self.documents.roles, self.val_fraction, self.recipe.seed, self.keep

    def _behaviour(self, tokenizer: Tokenizer | None) -> Any:
        """A function's name does not show that it has changed. Its source, and its work on a sample, mostly do."""
        if tokenizer is None:
            return None
        texts = next(self.documents.read()).contents
        work = [list(map(str, tokenizer(text) or ())) for text in islice(texts, 100) if isinstance(text, str)]
        with suppress(OSError, TypeError):
            return work, inspect.getsource(getattr(tokenizer, "function", tokenizer))
        return work

    @property
    def is_settled(self) -> bool:
        return self.given is not None or "_learned" in self.__dict__

    @property
    def vectorizer(self) -> Vectorizer:
        return self.given or self._learned[0]

    @property
    def training_size(self) -> int | None:
        return None if self.given else self._learned[1]

    @cached_property
    def _learned(self) -> tuple[Vectorizer, int | None]:
        recipe, tokenizer = self.recipe, self.recipe.analyzer.tokenizer

        def learn() -> tuple[Vectorizer, int | None]:
            kept = encoding.Analysed() if self.streamed else self._analysed
            return encoding.learn(self.documents, recipe, self.options.vocabulary, self.keep, self.progress, kept)

        def write(folder: Path) -> None:
            vectorizer, size = learn()
            torch.save((vectorizer.state(), size), folder / "vectorizer.pt")

        def read(folder: Path) -> tuple[Vectorizer, int | None]:
            state, size = torch.load(folder / "vectorizer.pt", weights_only=True)
            return Vectorizer.from_state(state).with_tokenizer(tokenizer), size

        if self._key is None:
            return learn()
        stops = stop_words.load(recipe.stop_words) if stop_words.is_file(recipe.stop_words) else recipe.stop_words
        settings = recipe.analyzer.state(), stops, *recipe[2:], self.options.vocabulary, self._behaviour(tokenizer)
        return cached(self.cache, ("vectorizer", self._key, settings), write, read)

    @cached_property
    def corpus(self) -> Corpus:
        vectorizer = self.vectorizer

        def build(folder: Path | None) -> Any:
            return Corpus.build(
                encoding.encode(self.documents, vectorizer, self.keep, self.progress, self._analysed), folder
            )

        if self._key is None:
            corpus: Corpus = build(None)
        else:
            analyzer = vectorizer.analyzer
            key = "corpus", self._key, vectorizer.digest, analyzer.state(), self._behaviour(analyzer.tokenizer)
            corpus = cached(self.cache, key, build, Corpus.open)
        self._analysed.clear()
        if self.given or self.options.vocabulary:
            warn_if_unknown(corpus.about["unknown"], corpus.about["tokens"])
        return corpus

    def rows(self, split: int | None) -> np.ndarray | None:
        """The row numbers of a split; None where that is every row."""
        inside = None if split is None else self.corpus.splits == split
        return None if inside is None or inside.all() else np.flatnonzero(inside)

    def has(self, split: int) -> bool:
        return self.documents.has(split) if self.streamed else bool((self.corpus.splits == split).any())

    @cached_property
    def classes(self) -> Classes:
        if self.streamed:
            return Classes.of(clean(label) for rows in self.documents.read(TRAIN) for label in rows.labels or ())
        codes = np.unique(self.corpus.arrays["labels"][self.corpus.splits == TRAIN])
        return Classes.of(self.corpus.labels[code] for code in codes)

    def contents(self, split: int | None) -> Iterator[Any]:
        """The documents as the source has them."""
        for rows in self.documents.read(split):
            yield from rows.contents

    def __getstate__(self) -> dict[str, Any]:
        """A spawned process opens the source and maps the cache for itself."""
        return {name: value for name, value in vars(self).items() if name not in ("documents", "corpus", "_fetched")}
