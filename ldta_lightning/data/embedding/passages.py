"""The vectors of texts, passage by passage. They are cached in chunks, so an interrupted run goes on where it was."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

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
_CHUNK = 2048


class Chunk(NamedTuple):
    """Some passages, and the place of each one's text among those that were given."""

    places: np.ndarray
    passages: list[str]

    def vectors(self, encoder: Encoder, cache: Cache | None) -> np.ndarray:
        """Return ``(n, E)`` vectors. Half precision is enough for a direction, and halves the cache."""

        def embedded() -> np.ndarray:
            return unit(encoder.embed(self.passages).astype(np.float32)).astype(np.float16)

        if cache is None:
            return embedded()
        key = "vectors", encoder.key, hashlib.sha256(json.dumps(self.passages).encode()).hexdigest()
        return cache.get(
            key, lambda entry: np.save(entry / "vectors.npy", embedded()), lambda entry: np.load(entry / "vectors.npy")
        )  # type: ignore[no-any-return]


def as_text(content: Any) -> str:
    """A token list is read as its tokens in a row, and a missing text as an empty one."""
    if isinstance(content, list | tuple | np.ndarray):
        return " ".join(map(str, content))
    return content if isinstance(content, str) else ""


def chunks(texts: Sequence[Any], rows: np.ndarray) -> Iterator[Chunk]:
    """A chunk ends at fixed rows, so that a longer file finds its earlier rows. An empty text has no passage."""
    for _, places in groupby(range(len(rows)), lambda place: rows[place] // _CHUNK):
        pairs = [
            (place, whole_characters(passage[:_LONGEST_PASSAGE]))
            for place in places
            for passage in cut(as_text(texts[place]), PASSAGE_LENGTH)
            if passage.strip()
        ]
        for start in range(0, len(pairs), _CHUNK):
            owners, passages = zip(*pairs[start : start + _CHUNK], strict=True)
            yield Chunk(np.array(owners), list(passages))
