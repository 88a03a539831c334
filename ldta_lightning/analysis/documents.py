"""Documents' proportions as tables, and the documents that are most about each node, found a batch at a time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.nodes import Node, NodeColumns
from ldta_lightning.analysis.tables import with_names
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.hashing import row_fingerprints
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.types import Distinct, Hints, as_category
from ldta_lightning.model.protocol import Model

EXCERPT = 400


class TopDocument(NamedTuple):
    share: float
    row: int
    id: object
    fingerprint: float
    proportions: np.ndarray


class TopDocuments:
    """For each of some nodes, the documents with the most of it. Of those with the same words, only one is kept."""

    def __init__(self, model: Model, nodes: Sequence[int], count: int) -> None:
        self._model = model
        self._count = count
        self._members = np.zeros((model.num_topics, len(nodes)), np.float32)
        for place, node in enumerate(nodes):
            self._members[model.tree.leaves(node), place] = 1
        self.by_node: dict[int, list[TopDocument]] = {node: [] for node in nodes}

    def add(self, batch: Batch) -> None:
        counts = batch.to_scipy()
        fingerprints = row_fingerprints(counts)
        distinct = np.sort(np.unique(fingerprints, return_index=True)[1])
        distinct = distinct[counts.getnnz(axis=1)[distinct] > 0]
        if not len(distinct):
            return
        proportions = self._model.transform(batch.take(distinct)).numpy(force=True)
        rows = batch.rows.tolist()
        shares = self._members.T @ proportions.T
        count = min(self._count, len(distinct))
        cutoffs = np.partition(shares, -count, 1)[:, -count]

        for node, node_shares, cutoff in zip(self.by_node, shares, cutoffs, strict=True):
            candidates = self.by_node[node]
            for place in np.flatnonzero(node_shares >= cutoff)[: 4 * self._count]:
                at = distinct[place]
                identifier = batch.ids[at] if batch.ids else None
                share = float(node_shares[place])
                candidates.append(TopDocument(share, rows[at], identifier, fingerprints[at], proportions[place].copy()))

            best: dict[float, TopDocument] = {}
            for document in sorted(candidates, key=lambda document: (-document.share, document.row)):
                best.setdefault(document.fingerprint, document)
            self.by_node[node] = list(best.values())[: self._count]

    def contents(self, documents: Input) -> dict[int, object]:
        """Return the documents at some rows, as the source has them. Counts and images have none."""
        wanted = {document.row for best in self.by_node.values() for document in best}
        return {row: content for row, content in enumerate(documents.contents()) if row in wanted}


def excerpt(document: object) -> str | None:
    if isinstance(document, list) and all(isinstance(token, str) for token in document):
        document = " ".join(document)
    if not isinstance(document, str):
        return None
    text = whole_characters(" ".join(document[: 20 * EXCERPT].split()))
    if len(text) <= EXCERPT:
        return text
    return text[: EXCERPT - 1] + "…"


def document_table(model: Model, documents: Input, count: int) -> pd.DataFrame:
    check_number("count", count, 1, whole=True)
    top = TopDocuments(model, np.flatnonzero(~model.empty_topics()).tolist(), count)
    for batch in documents.batches(optional=model.columns_of_documents):
        top.add(batch)
    contents = top.contents(documents)
    rows = [
        (topic, document.share, document.row, document.id, excerpt(contents.get(document.row)))
        for topic, best in top.by_node.items()
        for document in best
    ]
    table = pd.DataFrame(rows, columns=["topic", "proportion", "row", "id", "text"], dtype=object)
    return with_names(table.astype({"topic": int, "proportion": float, "row": int}), model.tree)


def proportion_table(model: Model, documents: Input, nodes: Iterable[Node] | None, by: str | None) -> pd.DataFrame:
    if not isinstance(by, str | None):
        raise LDTAError(f"by must be a column's name, not {type(by).__name__}. Give the column by metadata.")
    named = NodeColumns.of(model, nodes)
    parts = []
    lengths = []
    ids = []
    tables = []
    for batch in documents.batches([] if by is None else [by], model.columns_of_documents):
        parts.append(model.transform(batch).numpy(force=True))
        counts = model.core.tokens_of(batch).to_scipy()
        lengths.append(counts @ np.ones(counts.shape[1]))
        ids += batch.ids or []
        if by is not None and batch.metadata is not None:
            tables.append(batch.metadata.select([by]))

    proportions = np.concatenate(parts)
    tokens = np.concatenate(lengths)
    if by is None:
        return pd.DataFrame(named.columns(proportions, tokens > 0), documents.index(ids or None, len(tokens)))
    index, groups = _groups(arrow.concatenate(tables), keeps_order=by == documents.cluster)
    totals = np.bincount(groups, tokens)
    weights = np.where(totals[groups] > 0, tokens, 1)  # Documents without words count only if all of a group's are.
    means = csr_matrix((weights / np.bincount(groups, weights)[groups], (groups, np.arange(len(groups))))) @ proportions
    return pd.DataFrame(named.columns(means.astype(proportions.dtype), totals > 0), index)


def _groups(table: pa.Table, keeps_order: bool) -> tuple[pd.Index, np.ndarray]:
    """Return the values of a table's one column, and each row's place among them. Missing values are the last group."""
    column = table.column(0)
    field = table.field(0)
    levels, places = categories.labels(column)
    order = levels
    if not keeps_order:
        distinct = Distinct()
        distinct.add(column)
        order = list(as_category(field.name, distinct, Hints.of(field)).rows)
    ranks = {level: rank for rank, level in enumerate(order)}
    groups = np.array([*(ranks.get(level, len(order)) for level in levels), len(order)])[places]
    firsts = np.unique(groups, return_index=True)[1]
    if arrow.is_string(column.type):
        values = order
    else:
        values = column.take(firsts[: len(order)]).to_pylist()
    return pd.Index([*values, *[None] * (len(firsts) - len(order))], name=field.name), groups
