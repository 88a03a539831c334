"""A ridge classifier as builtins and tensors."""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.classifying.classifier import MOST_STORED_EXAMPLES, Descriptions, RidgeClassifier
from ldta_lightning.classifying.kernels import VIEWS, Features
from ldta_lightning.common.errors import LDTAError

_ARRAYS = ("targets", "sizes", "weights", "means", "coefficients", "thresholds")
_MOST_WORDS = 2**26


def _tensor(array: np.ndarray | None) -> torch.Tensor | None:
    if array is None:
        return None
    return torch.from_numpy(np.ascontiguousarray(array))


def _array(tensor: torch.Tensor | None) -> Any:
    if tensor is None:
        return None
    if not bool(tensor.cpu().isfinite().all()):
        raise ValueError("a number is not finite")
    return tensor.numpy(force=True)


def state_of(model: RidgeClassifier) -> dict[str, Any]:
    texts, counts, embeddings, proportions = model.examples
    state: dict[str, Any] = {name: _tensor(getattr(model, name)) for name in _ARRAYS}
    state |= {
        "texts": texts,
        "counts": None,
        "embeddings": _tensor(embeddings),
        "proportions": _tensor(proportions),
        "is_multilabel": model.is_multilabel,
        "blend": {name: float(weight) for name, weight in model.blend.items()},
        "descriptions": None,
    }
    if counts is not None:
        state["counts"] = [*map(_tensor, (counts.data, counts.indices, counts.indptr)), counts.shape[1]]
    if model.descriptions is not None:
        state["descriptions"] = [model.descriptions.texts, _tensor(model.descriptions.embeddings)]
    return state


def classifier_from(state: Any) -> RidgeClassifier:
    """Refuse a state whose parts do not fit each other."""
    try:
        model = _read(state)
        if len(model.targets) > MOST_STORED_EXAMPLES or not set(model.blend) <= set(VIEWS):
            raise ValueError("it has too many examples, or an unknown view")
        sizes = set(model.examples.sizes())
        shapes = {model.sizes.shape, model.means.shape, model.thresholds.shape, model.targets.shape[1:]}
        if sizes != {len(model.targets)} or len(shapes) > 1 or model.weights.shape != model.targets.shape:
            raise ValueError("its parts differ in size")
        model.logits(model.examples.take(np.arange(1)))
    except (ValueError, TypeError, LookupError, AttributeError, AssertionError) as error:
        raise LDTAError(f"the stored ridge classifier is damaged: {str(error)[:200]}.") from error
    return model


def _read(state: dict[str, Any]) -> RidgeClassifier:
    counts = descriptions = None
    if state["counts"] is not None:
        *arrays, width = state["counts"]
        counts = csr_matrix(tuple(map(_array, arrays)), shape=(len(arrays[2]) - 1, min(width, _MOST_WORDS)))
        counts.check_format()
    if state["descriptions"] is not None:
        texts, embeddings = state["descriptions"]
        descriptions = Descriptions(list(texts), _array(embeddings))
    return RidgeClassifier(
        examples=Features(state["texts"], counts, _array(state["embeddings"]), _array(state["proportions"])),
        is_multilabel=bool(state["is_multilabel"]),
        descriptions=descriptions,
        blend={name: float(weight) for name, weight in state["blend"].items()},
        **{name: _array(state[name]) for name in _ARRAYS},
    )
