"""What the report says of the documents: those that lead each node, and the shares over time and by group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ldta_lightning.analysis.assignments import Colouring
from ldta_lightning.analysis.documents import Leaders, excerpt
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.table import table_of
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.covariates.bases import Labels
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, PLAIN, Factor
from ldta_lightning.report.columns import Columns, basis_of, find_columns
from ldta_lightning.report.effect_tables import has_data
from ldta_lightning.topic_model import TopicModel

_DOCUMENTS = 5
_OTHER_TOPICS = 3
_NOTICEABLE = 0.04
"""A document's words are also coloured for this many other topics, if it has this much of them."""
_MOST_COLUMNS = 60
"""At most this many columns are considered for a time and for groups."""
_SAMPLED_CELLS = 750_000
_SAMPLE = 2500, 30_000
"""Shares are estimated from a sample of this many documents × topics, but of a size within these."""
_LEVEL = 0.95


class Wishes(NamedTuple):
    """The user's. None leaves the choice to the report."""

    time: str | None
    groups: Sequence[str] | None
    cluster: str | None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, *(self.groups or ()), self.cluster) if name]


class _Sample:
    """Documents from all over a corpus: each draws a lot, and those with the lowest are kept."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lots = np.zeros(0, np.uint64)
        self.batch: Batch | None = None
        self.documents = 0

    def add(self, batch: Batch) -> None:
        self.documents += batch.num_documents
        if batch.metadata is None:
            return
        lots = np.r_[self._lots, scramble(batch.rows.numpy(force=True))]
        kept = np.sort(np.argsort(lots)[: self._size])
        self._lots, self.batch = lots[kept], Batch.concatenate([*filter(None, [self.batch]), batch]).take(kept)


def findings(model: TopicModel, documents: Input, wishes: Wishes) -> dict[str, object]:
    wishes = wishes._replace(cluster=(documents.cluster if wishes.cluster is None else wishes.cluster) or None)
    is_live = ~model.empty_topics()
    nodes = [node for node in range(model.tree.num_branches) if is_live[model.tree.leaves(node)].any()]
    leaders, sample = (
        Leaders(model, nodes, _DOCUMENTS, screens=True),
        _Sample(int(np.clip(_SAMPLED_CELLS // model.num_topics, *_SAMPLE))),
    )
    available = documents.describing_columns()
    others = available[:_MOST_COLUMNS] if wishes.time is None or wishes.groups is None else []
    covariates = [name for name in model.columns_of_documents if name not in wishes.columns]
    wanted = tuple(dict.fromkeys([*wishes.columns, *others]))
    for batch in documents.batches(wanted, covariates):
        leaders.add(batch)
        sample.add(batch)
    return {
        "documents": _documents(model, leaders, documents),
        "charts": _charts(model, sample.batch, wishes),
        "read": sample.documents,
        "sampled": sample.batch.num_documents if sample.batch else 0,
        "cluster": wishes.cluster,
    }


def _documents(model: TopicModel, leaders: Leaders, documents: Input) -> dict[int, list[dict[str, object]]]:
    contents = leaders.contents(documents)
    colouring = Colouring(model)
    shown: dict[int, list[dict[str, object]]] = {}
    for node, found in leaders.found.items():
        own = set(model.tree.leaves(node))
        for leader in found:
            text, proportions = excerpt(contents.get(leader.row)), leader.proportions
            others = [int(k) for k in np.argsort(-proportions)[:10] if k not in own and proportions[k] >= _NOTICEABLE]
            is_tokens = isinstance(contents.get(leader.row), list)
            entry = {
                "name": f"row {leader.row}" if leader.id is None else whole_characters(str(leader.id)),
                "share": round(leader.share, 3),
                "others": [(topic, round(float(proportions[topic]), 3)) for topic in others[:_OTHER_TOPICS]],
                "pieces": [] if text is None else colouring.pieces(text, proportions, is_tokens),
            }
            shown.setdefault(node, []).append(entry)
    return shown


def _charts(model: TopicModel, sample: Batch | None, wishes: Wishes) -> list[dict[str, object]]:
    """A column that the user named must serve. One that was only found is left out if it cannot."""
    if sample is None or (table := sample.metadata) is None:
        return []
    candidates = table.select([name for name in table.column_names if name not in wishes.columns])
    found = find_columns(candidates, model.settings.terms)
    columns = Columns(
        found.time if wishes.time is None else wishes.time,
        [*(found.groups if wishes.groups is None else wishes.groups)],
    )
    factors = [Factor(columns.time, CURVE)] if columns.time else []
    charts, corpus = [], model.imputed(sample)
    factors += [
        Factor(name, PLAIN if isinstance(basis_of(table, name), Labels) else CATEGORY) for name in columns.groups
    ]
    for factor in factors:
        try:
            question = Question((factor,), [], table, wishes.cluster)
            charts.append(_chart(factor, question, table_of(model, corpus, question, _LEVEL)))
        except LDTAError as error:
            if factor.column in wishes.columns:
                raise
            warn(f"the report leaves out {factor.column!r}: {error}")
    return charts


def _chart(factor: Factor, question: Question, table: pd.DataFrame) -> dict[str, object]:
    """Shares are in hundredths of a per cent, and dates in milliseconds."""
    values = question.values
    are_dates = factor.form == CURVE and isinstance(values[0], pd.Timestamp)
    if factor.form != CURVE:
        values = [whole_characters(str(value)) for value in values]
    elif are_dates:
        values = [1000 * pd.Timestamp(value).tz_localize(None).timestamp() for value in values]
    shares = table[["share_low", "share", "share_high", "observed"]].fillna(0).to_numpy().reshape(-1, len(values), 4)
    documents = table["documents"].to_numpy()[: len(values)]
    return {
        "column": whole_characters(factor.column),
        "kind": "groups" if factor.form != CURVE else "dates" if are_dates else "numbers",
        "values": values,
        "hasData": has_data(documents).tolist(),
        "documents": documents.tolist(),
        "shares": (1e4 * shares).round().astype(int).tolist(),
    }
