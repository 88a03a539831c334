"""Each topic's top documents, found a batch at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ldta_lightning.common.errors import check_number
from ldta_lightning.data.batch import Batch

EXCERPT = 400


def _excerpt(document: Any) -> str | None:
    if isinstance(document, list) and all(isinstance(token, str) for token in document):
        document = " ".join(document)
    if not isinstance(document, str):
        return None
    text = " ".join(document[: 20 * EXCERPT].split())
    return text if len(text) <= EXCERPT else text[: EXCERPT - 1] + "…"


def document_table(model: Any, documents: Any, count: int) -> pd.DataFrame:
    check_number("count", count, 1, whole=True)
    if hasattr(documents, "train_dataloader"):
        batches: Iterable[Batch] = documents._loader(None, predicting=True, module=model)
        texts = documents._data.contents(None) if documents.has_token_order else []
    else:
        batches, texts = [model.encode(documents)], documents if isinstance(documents, list | tuple | pd.Series) else []
    found = []
    for batch in batches:
        proportions = model.transform(batch).cpu().numpy()
        filled = np.flatnonzero(np.diff(batch.offsets.numpy(force=True)))
        for topic, column in enumerate(proportions.T):
            for place in filled[np.argsort(-column[filled], kind="stable")[:count]]:
                found.append((topic, float(column[place]), int(batch.rows[place]), batch.ids and batch.ids[place]))
        table = pd.DataFrame(found, columns=["topic", "proportion", "row", "id"], dtype=object)
        table = (
            table.sort_values(["topic", "proportion", "row"], ascending=[True, False, True])
            .groupby("topic")
            .head(count)
        )
        found = list(table.itertuples(index=False, name=None))
    wanted = set(table["row"])
    excerpts = {row: _excerpt(text) for row, text in enumerate(texts) if row in wanted}
    table = table.astype({"topic": int, "proportion": float, "row": int}).reset_index(drop=True)
    return table.assign(text=pd.Series([excerpts.get(row) for row in table["row"]], dtype=object))
