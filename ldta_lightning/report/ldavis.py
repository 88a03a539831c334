"""pyLDAvis."""

from typing import Any

import numpy as np
import scipy.sparse

from ldta_lightning.analysis.described import DescribedModel
from ldta_lightning.common.errors import require
from ldta_lightning.data.loaders import Readable
from ldta_lightning.data.vectorizer import Documents


def to_pyldavis(model: DescribedModel, documents: Documents, **options: object) -> Any:
    """Prepare a model for pyLDAvis, with its own topic numbers, which start at 0.

    Args:
        model: a fitted ``LDTAModule``.
        documents: an ``LDTADataModule``, or whatever ``transform`` takes.
        options: for ``pyLDAvis.prepare``.

    Returns:
        Data for ``pyLDAvis.display`` or ``pyLDAvis.save_html``.

    Example:
        >>> len(report.to_pyldavis(model, stories["text"], R=8).topic_coordinates)
        4
    """
    if isinstance(documents, Readable):
        batches, _ = documents.read_with(model.vectorizer)
        documents = scipy.sparse.vstack([batch.to_scipy() for batch in batches if batch.num_documents])
    counts = model.encode(documents).to_scipy()
    topics, proportions = (x.cpu().double().numpy() for x in (model.topics, model.transform(counts)))
    return require("pyLDAvis", "ldavis").prepare(
        topics / topics.sum(1, keepdims=True),
        proportions / proportions.sum(1, keepdims=True),
        np.asarray(counts.sum(1)).ravel(),
        model.vocabulary,
        np.asarray(counts.sum(0)).ravel(),
        **{"sort_topics": False, "start_index": 0, "n_jobs": 1} | options,
    )
