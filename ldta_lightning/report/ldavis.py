"""pyLDAvis."""

from typing import Any

import numpy as np

from ldta_lightning.common.errors import require


def to_pyldavis(model: Any, documents: Any, **options: Any) -> Any:
    """Data for ``pyLDAvis.display`` or ``save_html``, with the model's own topic numbers, which start at 0.

    ``documents`` is an ``LDTADataModule``, or whatever ``transform`` takes. ``options`` go to ``pyLDAvis.prepare``.
    """
    if hasattr(documents, "train_dataloader"):
        documents._adopt(model)
        documents = documents.to_scipy()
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
