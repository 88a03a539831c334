"""pyLDAvis."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import entr

from ldta_lightning.common.errors import require
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.topic_model import TopicModel

_ESCAPES = {ord(mark): f"\\u{ord(mark):04x}" for mark in "<>&"}


def _coordinates(topics: np.ndarray) -> np.ndarray:
    """Return pyLDAvis's own layout, principal coordinates of the Jensen-Shannon divergences, as ``(K, 2)``.

    It takes the eigenvalues as of any matrix, and those come out complex where topics are nearly the same.
    """
    topics = np.asarray(topics)
    entropies = entr(topics).sum(1)
    divergences = (
        np.stack([entr((topic + topics) / 2).sum(1) for topic in topics]) - (entropies[:, None] + entropies) / 2
    )
    centring = np.eye(len(topics)) - 1 / len(topics)
    variances, axes = np.linalg.eigh(-centring @ divergences**2 @ centring / 2)
    coordinates = (axes * np.sqrt(np.maximum(variances, 0)))[:, :-3:-1]
    return np.pad(coordinates, [(0, 0), (0, 2 - coordinates.shape[1])])


@cache
def _prepared_data() -> Any:
    """pyLDAvis puts its JSON in a script element as it is, where a word could end that element."""
    base = require("pyLDAvis", "ldavis").PreparedData

    class PreparedData(base):  # type: ignore[misc, valid-type]
        def to_json(self) -> str:
            return str(super().to_json()).translate(_ESCAPES)

        def __reduce__(self) -> tuple[object, ...]:
            return _safe, tuple(self)

    return PreparedData


def _safe(*fields: object) -> Any:
    return _prepared_data()(*fields)


def to_pyldavis(model: TopicModel, documents: Documents, **options: object) -> Any:
    """Prepare a model for pyLDAvis, with its own topic numbers, which start at 0.

    Args:
        model: A fitted ``LDTAModule``.
        documents: An ``LDTADataModule``, or whatever ``transform`` takes.
        options: These are passed to ``pyLDAvis.prepare``.

    Returns:
        Data for ``pyLDAvis.display`` or ``pyLDAvis.save_html``.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> len(report.to_pyldavis(model, stories["text"], R=8).topic_coordinates)
        4
    """
    prepare = require("pyLDAvis", "ldavis").prepare
    batch = model.encode(documents)
    counts = batch.to_scipy()
    proportions = model.transform(batch).cpu().double().numpy()
    topics = model.topics.cpu().double().numpy()
    prepared = prepare(
        topics / topics.sum(1, keepdims=True),
        proportions / proportions.sum(1, keepdims=True),
        np.asarray(counts.sum(1)).ravel(),
        model.overview().words,
        np.asarray(counts.sum(0)).ravel(),
        **{"sort_topics": False, "start_index": 0, "n_jobs": 1, "mds": _coordinates} | options,
    )
    return _safe(*prepared)
