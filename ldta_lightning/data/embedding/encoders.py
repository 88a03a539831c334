"""What turns texts into vectors: a pretrained model by its name, or the user's own object."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.data.embedding import runtimes
from ldta_lightning.data.embedding.runtimes import ONNX, TORCH

AUTO = "auto"
ENGLISH = "sentence-transformers/all-MiniLM-L6-v2"
ENGLISH_AS_ONNX = "Xenova/all-MiniLM-L6-v2"
MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
_PROBES = ["A parcel was late.", "How do I change my password?", "Der Zug fällt heute aus."]
# An int8 copy of an encoder comes this near to it, and another encoder does not.
_COSINE_OF_A_COPY = 0.97
_VERSION_OF_THE_VECTORS = 2


@dataclass(frozen=True, eq=False)
class Encoder:
    """Nothing is fetched or loaded until it embeds a text.

    Attributes:
        name: A model on the hub, or a folder. It is None for the user's object, which no checkpoint can hold.
        probe: The vector that a model's own encoder gave a fixed text. Whatever stands in for it must give the same.
    """

    name: str | None = None
    revision: str | None = None
    runtime: str = TORCH
    given: Any = field(default=None, repr=False)
    probe: np.ndarray | None = field(default=None, repr=False)

    def __str__(self) -> str:
        if self.name is None:
            return "your own encoder"
        if os.path.isabs(self.name):
            name = os.path.basename(self.name)
        else:
            name = self.name
        if self.runtime == ONNX:
            return f"{name} (int8, by ONNX Runtime)"
        return name

    def __deepcopy__(self, _memo: object) -> "Encoder":
        """An edited model shares its encoder, which may be large."""
        return self

    def embed(self, texts: list[str]) -> np.ndarray:
        """Return ``(n, E)`` vectors. Equal texts get equal ones."""
        if not self._gives_the_probe:
            raise LDTAError(
                f"{self} is not the encoder that this model was fitted with: it gives other vectors for the same "
                "text. Give a copy of that one as embedding_model, or read from words alone, with use_embeddings=False."
            )
        return self._embed(texts)

    @cached_property
    def _gives_the_probe(self) -> bool:
        if self.probe is None:
            return True
        vector = self._embed(_PROBES[:1])[0].astype(np.float32)
        if vector.shape != self.probe.shape:
            return False
        lengths = np.linalg.norm(vector) * np.linalg.norm(self.probe)
        return bool(vector @ self.probe >= _COSINE_OF_A_COPY * lengths)

    def with_probe(self) -> "Encoder":
        """Return the same encoder, which now remembers what it makes of the probe."""
        return replace(self, probe=self._embed(_PROBES[:1])[0].astype(np.float32))

    def standing_in_for(self, original: "Encoder | None") -> "Encoder":
        """Return the same encoder, which must give the vectors of a model's own. An earlier release kept no probe."""
        if original is None:
            return self
        if original.probe is None and original.name is not None:
            try:
                original = original.with_probe()
            except LDTAError:
                warn(f"{self} is taken for a copy of {original}, which cannot be loaded to check that.")
        return replace(self, probe=original.probe)

    def _embed(self, texts: list[str]) -> np.ndarray:
        if self.name is None and self.given is None:
            raise LDTAError(
                "this model was fitted with an encoder of your own, which a checkpoint cannot hold. Give it again: "
                "load_from_checkpoint(path, embedding_model=...). Or read from words alone, with use_embeddings=False."
            )
        if self.name is None:
            embed = self.given.encode
        else:
            embed = runtimes.load(self.name, self.revision, self.runtime)
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        vectors = as_vectors(embed(list(places)), "what embedding_model returned")
        if len(vectors) != len(places) or not np.isfinite(vectors).all():
            raise LDTAError(
                f"embedding_model returned {len(vectors):,} vectors for {len(places):,} texts. It must return one for "
                "each, of finite numbers."
            )
        return vectors[[places[text] for text in texts]]

    @cached_property
    def key(self) -> object:
        """This identifies its vectors in the cache. An object or a folder is known by what it makes of a few texts."""
        if self.revision is not None:
            return self.name, self.revision, self.runtime, _VERSION_OF_THE_VECTORS
        return type(self.given).__qualname__, hashlib.sha256(self.embed(_PROBES).tobytes()).hexdigest()

    def state(self) -> dict[str, object]:
        probe = None
        if self.probe is not None:
            probe = torch.from_numpy(self.probe)
        return {"name": self.name, "revision": self.revision, "runtime": self.runtime, "probe": probe}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Encoder":
        probe = state.get("probe")
        if probe is not None:
            probe = torch.as_tensor(probe).cpu().float().numpy()
        encoder = cls(state["name"], state["revision"], state["runtime"], probe=probe)
        may_be_onnx = encoder.name == ENGLISH_AS_ONNX or os.path.isabs(str(encoder.name))
        is_known = encoder.runtime == TORCH or (encoder.runtime == ONNX and may_be_onnx)
        if not is_known or not all(isinstance(part, str | None) for part in (encoder.name, encoder.revision)):
            raise LDTAError("the stored model is damaged: it does not name its embedding model.")
        return encoder


def check_setting(setting: object) -> None:
    if not (
        setting is None or setting is False or isinstance(setting, str | os.PathLike) or hasattr(setting, "encode")
    ):
        raise LDTAError(
            f"embedding_model must be 'auto', a model's name or folder, or an object with encode, not {setting!r:.60}. "
            "Give vectors as embeddings."
        )


def is_installed() -> bool:
    """Return whether there is a library to run an encoder, so that none is downloaded in vain."""
    return bool(find_spec("onnxruntime") or find_spec("sentence_transformers"))


def choose(setting: object, languages: Callable[[], list[str]]) -> Encoder:
    """Return the encoder that ``embedding_model`` stands for. ``languages`` finds those of the corpus."""
    if not isinstance(setting, str | os.PathLike):
        return Encoder(given=setting)
    name = os.path.expanduser(setting)
    runtime = TORCH
    if setting == AUTO:
        name = ENGLISH if languages() == ["en"] else MULTILINGUAL
        has_gpu = torch.cuda.is_available() or torch.backends.mps.is_available()
        if name == ENGLISH and find_spec("onnxruntime") and not (has_gpu and find_spec("sentence_transformers")):
            name = ENGLISH_AS_ONNX
    elif os.path.isdir(name):
        name = runtimes.model_folder(name)
        runtime = runtimes.runtime_of_folder(name)
    elif "/" not in name:
        name = f"sentence-transformers/{name}"
    return Encoder(name, runtimes.revision_of(name), ONNX if name == ENGLISH_AS_ONNX else runtime)


def as_vectors(values: Any, name: str) -> np.ndarray:
    """Return an ``(n, E)`` array. One that is mapped from a file stays so."""
    if isinstance(values, torch.Tensor):
        values = values.detach().float().cpu()
    elif hasattr(values, "toarray"):
        values = values.toarray()
    elif getattr(values, "ndim", 0) == 1 and values.dtype == object:
        values = list(values)
    try:
        vectors = np.asarray(values)
    except ValueError as error:
        raise LDTAError(f"{name} must have as many numbers in every row.") from error
    if vectors.ndim != 2 or vectors.dtype.kind not in "fiu" or not vectors.shape[1]:
        raise LDTAError(
            f"{name} must be numbers with a row for each text, not {vectors.dtype} of shape {vectors.shape}."
        )
    return vectors
