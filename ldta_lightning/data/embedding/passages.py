"""The vectors of texts, passage by passage. They are cached in chunks, so an interrupted run goes on where it was."""

import hashlib
import json
from collections import ChainMap, OrderedDict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.data.text.passages import cut

PASSAGE_LENGTH = 40
"""One and a half times this many words fit into the window of a small encoder."""
_LONGEST_PASSAGE = 4000
"""Only a text without spaces, such as an attachment, has a passage of more characters."""
_CHUNK_SIZE = 2048
_REMEMBERED_PASSAGES = 30_000


class RecentVectors:
    """The vectors of the passages that were met last, so that a text that recurs in a corpus is embedded once."""

    def __init__(self) -> None:
        self._vectors: OrderedDict[str, np.ndarray] = OrderedDict()

    def embed(self, passages: list[str], encoder: Encoder) -> np.ndarray:
        """Return ``(n, E)`` vectors. Half precision is enough for a direction, and halves the cache."""
        new = [passage for passage in dict.fromkeys(passages) if passage not in self._vectors]
        vectors = {}
        if new:
            embedded = unit(encoder.embed(new).astype(np.float32)).astype(np.float16)
            vectors = dict(zip(new, embedded, strict=True))
        known = ChainMap(vectors, self._vectors)
        return np.stack([known[passage] for passage in passages])

    def remember(self, passages: list[str], vectors: np.ndarray) -> None:
        for passage, vector in zip(passages, vectors, strict=True):
            if passage in self._vectors:
                self._vectors.move_to_end(passage)
            else:
                self._vectors[passage] = vector.copy()
        while len(self._vectors) > _REMEMBERED_PASSAGES:
            self._vectors.popitem(last=False)


_recent: "WeakKeyDictionary[Encoder, RecentVectors]" = WeakKeyDictionary()


class Chunk(NamedTuple):
    """Some passages, and the place of each one's text among those that were given."""

    places: np.ndarray
    passages: list[str]

    def vectors(self, encoder: Encoder, cache: Cache | None) -> np.ndarray:
        """Return ``(n, E)`` vectors."""
        recent = _recent.setdefault(encoder, RecentVectors())

        def write(entry: Path) -> None:
            np.save(entry / "vectors.npy", recent.embed(self.passages, encoder))

        def read(entry: Path) -> np.ndarray:
            return np.asarray(np.load(entry / "vectors.npy"))

        if cache is None:
            vectors = recent.embed(self.passages, encoder)
        else:
            digest = hashlib.sha256(json.dumps(self.passages).encode()).hexdigest()
            vectors = cache.get(("vectors", encoder.key, digest), write, read)
        recent.remember(self.passages, vectors)
        return vectors


def as_text(content: Any) -> str:
    """A token list is read as its tokens in a row, and a missing text as an empty one."""
    if isinstance(content, list | tuple | np.ndarray):
        return " ".join(map(str, content))
    if isinstance(content, str):
        return content
    return ""


def chunks(texts: Sequence[Any], rows: np.ndarray) -> Iterator[Chunk]:
    """A chunk ends at fixed rows, so that a longer file finds its earlier rows. An empty text has no passage."""
    for _, places in groupby(range(len(rows)), lambda place: rows[place] // _CHUNK_SIZE):
        pairs = [
            (place, whole_characters(passage[:_LONGEST_PASSAGE]))
            for place in places
            for passage in cut(as_text(texts[place]), PASSAGE_LENGTH)
            if passage.strip()
        ]
        for start in range(0, len(pairs), _CHUNK_SIZE):
            owners, passages = zip(*pairs[start : start + _CHUNK_SIZE], strict=True)
            yield Chunk(np.array(owners), list(passages))


def embed_texts(texts: Sequence[Any], encoder: Encoder, cache: Cache | None = None) -> np.ndarray:
    """Return ``(M, E)`` unit vectors, each the mean of a text's passages. An empty text has that of a full stop."""
    texts = [text if as_text(text).strip() else "." for text in texts]
    all_chunks = list(chunks(texts, np.arange(len(texts))))
    vectors = np.vstack([chunk.vectors(encoder, cache) for chunk in all_chunks]).astype(np.float32)
    starts = np.unique(np.concatenate([chunk.places for chunk in all_chunks]), return_index=True)[1]
    return unit(np.add.reduceat(vectors, starts))
