"""The classifier's neural parts: a small text encoder, and storing a user's modules in a safe checkpoint."""

import io
import pickle
import sys
from typing import Any

import torch
from torch import Tensor, nn

from ldta_lightning.data.batch import Batch


class BagOfEmbeddings(nn.Module):
    """The mean of a document's word vectors, weighted by log(1 + count) and scaled to unit length."""

    def __init__(self, num_words: int, size: int) -> None:
        super().__init__()
        self.vectors = nn.EmbeddingBag(num_words, size, mode="sum", include_last_offset=True)
        nn.init.normal_(self.vectors.weight, std=0.01)

    def forward(self, batch: Batch) -> Tensor:
        weights = batch.counts.log1p().to(self.vectors.weight.dtype)
        return nn.functional.normalize(self.vectors(batch.words.long(), batch.offsets, weights))


def pack(module: nn.Module) -> Tensor | None:
    """A module as bytes, if ``unpack`` can bring it back."""
    buffer = io.BytesIO()
    try:
        torch.save(module, buffer)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    packed = torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)
    return None if unpack(packed) is None else packed


def unpack(packed: Tensor | None) -> nn.Module | None:
    """Only subclasses of ``nn.Module`` that are already imported are let in, so that a file cannot run code."""
    if packed is None:
        return None
    content = packed.cpu().numpy().tobytes()
    names = [name.rpartition(".") for name in torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(content))]
    classes: list[Any] = [getattr(sys.modules.get(module), name, None) for module, _, name in names]
    if not all(isinstance(kind, type) and issubclass(kind, nn.Module) for kind in classes):
        return None
    try:
        with torch.serialization.safe_globals(classes):
            return torch.load(io.BytesIO(content), "cpu", weights_only=True)  # type: ignore[no-any-return]
    except pickle.UnpicklingError:
        return None
