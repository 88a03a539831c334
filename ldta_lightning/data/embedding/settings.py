"""What the user has said of embeddings, and which encoder that means for a fitted model."""

import os
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.landmarks import Landmarks

DEFAULT_BUDGET = 1_500_000


class Embedding(NamedTuple):
    """The settings of embeddings.

    Attributes:
        model: It is False where only the words are to be read.
        limits_inference: Whether the budget also holds when a fitted model reads a corpus, and not only for a fit.
    """

    model: Any = None
    vectors: np.ndarray | str | None = None
    budget: int | None = DEFAULT_BUDGET
    limits_inference: bool = False

    @classmethod
    def of(cls, model: object, vectors: Any, budget: int | None = DEFAULT_BUDGET) -> "Embedding":
        encoders.check_setting(model)
        if isinstance(vectors, str | os.PathLike) and os.fspath(vectors).lower().endswith(".npy"):
            try:
                vectors = np.load(os.path.expanduser(vectors), mmap_mode="r")
            except (OSError, ValueError, EOFError) as error:
                raise LDTAError(f"embeddings={vectors} cannot be read as an array of numbers: {error}") from error
        if not isinstance(vectors, str | None):
            vectors = encoders.as_vectors(vectors, "embeddings")
        return cls(model, vectors, budget)

    @property
    def is_wanted(self) -> bool:
        return self.model is not False and not (self.model is None and self.vectors is None)

    def check_size(self, size: int, name: str) -> None:
        if isinstance(self.vectors, np.ndarray) and len(self.vectors) != size:
            raise LDTAError(
                f"embeddings has {len(self.vectors):,} rows, but {name} has {size:,}. Give one for each, in its order."
            )

    def encoder_for(self, landmarks: Landmarks) -> Encoder | None:
        """Return a model's own encoder. One that is given stands in where the model has none that it can load."""
        original = landmarks.encoder
        if self.model is None or self.model is False or (original and original.given is self.model):
            return original
        if original and (original.name or original.given is not None) and isinstance(self.model, str | os.PathLike):
            if self.model == encoders.AUTO:
                return original
            return _same_as(original, self.model)
        if isinstance(self.model, str) and self.model == encoders.AUTO:
            raise LDTAError("embedding_model='auto' cannot tell which encoder this model was fitted with. Name it.")
        return encoders.choose(self.model, list).standing_in_for(original)


def _same_as(original: Encoder, setting: str | os.PathLike[str]) -> Encoder:
    """A folder may be a copy of the model's encoder. Another model on the hub cannot be."""
    names = {original.name}
    if original.name == encoders.ENGLISH_AS_ONNX:
        names.add(encoders.ENGLISH)
    if names & {str(setting), f"sentence-transformers/{setting}"}:
        return original
    if not os.path.isdir(os.path.expanduser(setting)):
        raise LDTAError(
            f"embedding_model={setting!r} cannot be applied: the model was fitted with {original}. Leave it out."
        )
    return encoders.choose(setting, list).standing_in_for(original)
