"""Each topic's top documents, found a batch at a time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ldta_lightning.analysis.batches import batches_of
from ldta_lightning.analysis.nodes import Node, NodeColumns
from ldta_lightning.analysis.tables import with_names
from ldta_lightning.common.errors import check_number
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.loaders import Readable
from ldta_lightning.data.vectorizer import Documents
from ldta_lightning.model.topic_model import TopicModel

EXCERPT = 400


def _excerpt(document: object) -> str | None:
    if isinstance(document, list) and all(isinstance(token, str) for token in document):
        document = " ".join(document)
    if not isinstance(document, str):
        return None
    text = whole_characters(" ".join(document[: 20 * EXCERPT].split()))
    return text if len(text) <= EXCERPT else text[: EXCERPT - 1] + "…"


def document_table(model: TopicModel, documents: Documents, count: int) -> pd.DataFrame:
    check_number("count", count, 1, whole=True)
    batches: Iterable[Batch]
    if isinstance(documents, Readable):
        batches, texts = documents.read_with(model.vectorizer, model.covariate_columns)
    else:
        batches = [model.encode(documents)]
        texts = documents if isinstance(documents, list | tuple | pd.Series) else []
    live_topics = np.flatnonzero(~model.empty_topics()).tolist()
    found: list[tuple[object, ...]] = []
    for batch in batches:
        proportions = model.transform(batch).cpu().numpy()
        filled = np.flatnonzero(np.diff(batch.offsets.numpy(force=True)))
        for topic in live_topics:
            for place in filled[np.argsort(-proportions[filled, topic], kind="stable")[:count]]:
                identifier = batch.ids[place] if batch.ids else None
                found.append((topic, float(proportions[place, topic]), int(batch.rows[place]), identifier))
        found = list(_best(found, count).itertuples(index=False, name=None))
    table = _best(found, count).astype({"topic": int, "proportion": float, "row": int}).reset_index(drop=True)
    wanted = set(table["row"])
    excerpts = {row: _excerpt(text) for row, text in enumerate(texts) if row in wanted}
    texts_shown = pd.Series([excerpts.get(row) for row in table["row"]], dtype=object)
    return with_names(table.assign(text=texts_shown), model.tree)


def proportion_table(
    model: TopicModel, documents: Documents, nodes: Iterable[Node] | None, metadata: object
) -> pd.DataFrame:
    named = NodeColumns.of(model, nodes)
    parts = []
    for batch in batches_of(model, documents, metadata):
        has_words = np.diff(batch.offsets.numpy(force=True)) > 0
        parts.append(pd.DataFrame(named.columns(model.transform(batch).numpy(force=True), has_words), batch.ids))
    return pd.concat(parts, ignore_index=batch.ids is None)


def _best(found: list[tuple[object, ...]], count: int) -> pd.DataFrame:
    table = pd.DataFrame(found, columns=["topic", "proportion", "row", "id"], dtype=object)
    return table.sort_values(["topic", "proportion", "row"], ascending=[True, False, True]).groupby("topic").head(count)
