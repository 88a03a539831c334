"""What the report and the workbook rest on: a sample of the documents, and the tables that relate topics to columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.documents import Leaders
from ldta_lightning.analysis.effects.change import changes_in
from ldta_lightning.analysis.effects.outcome import outcomes_in
from ldta_lightning.analysis.effects.prevalence import Sampling
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.table import table_of
from ldta_lightning.analysis.sample import Sample
from ldta_lightning.common.errors import LDTAError, silencing_warnings, warn
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns import categories
from ldta_lightning.data.covariates.bases import Curve, Line
from ldta_lightning.data.covariates.terms import CURVE, Factor
from ldta_lightning.report.columns import Columns, Wishes, basis_of, choose_columns, form_of_groups
from ldta_lightning.topic_model import TopicModel

LEVEL = 0.95
_DOCUMENTS, _MAPPED = 5, 1500
_MOST_COLUMNS = 60
"""At most this many columns are considered."""
_SAMPLED_CELLS = 750_000
_SAMPLE = 2500, 30_000
"""Shares are estimated from a sample of this many documents × topics, but of a size within these."""


@dataclass
class Evidence:
    """A table is None where its column is lacking.

    Attributes:
        read: The number of documents, of which ``sample`` has some or all.
        proportions: The sample's, as ``(n, K)``.
        mapped: The places in the sample of the documents that the map shows.
        contents: The texts of those and of the leaders, by row.
        notes: What the estimates remarked on, such as missing values.
    """

    read: int
    sample: Batch
    proportions: np.ndarray
    mapped: np.ndarray
    leaders: Leaders
    contents: dict[int, object]
    columns: Columns
    cluster: str | None
    trend: pd.DataFrame | None = None
    changes: pd.DataFrame | None = None
    ratings: pd.DataFrame | None = None
    groups: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def whole(self) -> str:
        """What a share is a share of."""
        return "the text" if any(self.contents.values()) else "the counts"

    @property
    def shares(self) -> np.ndarray:
        """The ``(K,)`` mean proportions."""
        return np.asarray(self.proportions.mean(0, dtype=float))


def gather(model: TopicModel, documents: Input, wishes: Wishes) -> Evidence:
    wishes = wishes._replace(cluster=(documents.cluster if wishes.cluster is None else wishes.cluster) or None)
    is_live = ~model.empty_topics()
    nodes = [node for node in range(model.tree.num_branches) if is_live[model.tree.leaves(node)].any()]
    leaders = Leaders(model, nodes, _DOCUMENTS, screens=True)
    drawn = Sample(int(np.clip(_SAMPLED_CELLS // model.num_topics, *_SAMPLE)))
    wanted = tuple(dict.fromkeys([*wishes.columns, *documents.describing_columns()[:_MOST_COLUMNS]]))
    for batch in documents.batches(wanted, model.columns_of_documents):
        leaders.add(batch)
        drawn.add(batch)
    if not drawn.documents:
        raise LDTAError("there are no documents to report on.")

    sample, rows = drawn.batch, drawn.batch.rows.numpy(force=True)
    proportions = model.transform(sample).numpy(force=True)
    filled = np.flatnonzero(np.diff(model.core.tokens_of(sample).offsets.numpy(force=True)))
    mapped = np.sort(filled[np.argsort(scramble(rows[filled]))[:_MAPPED]])
    quoted = {*rows[mapped].tolist(), *(leader.row for found in leaders.found.values() for leader in found)}
    contents = {row: content for row, content in enumerate(documents.contents()) if row in quoted}
    table = pa.table({}) if sample.metadata is None else sample.metadata
    columns = choose_columns(table, proportions, model.settings.terms, wishes)
    evidence = Evidence(drawn.documents, sample, proportions, mapped, leaders, contents, columns, wishes.cluster)
    _estimate(model, evidence, wishes)
    return evidence


def _estimate(model: TopicModel, evidence: Evidence, wishes: Wishes) -> None:
    columns, corpus = evidence.columns, model.imputed(evidence.sample)
    sampling = Sampling(evidence.cluster, None, LEVEL)

    def effects(name: str, form: str) -> pd.DataFrame:
        question = Question((Factor(name, form),), [], columns.table, evidence.cluster)
        return table_of(model, corpus, question, LEVEL)

    def attempt(name: str, estimate: Callable[[], pd.DataFrame]) -> pd.DataFrame | None:
        """A column that the user named must work. Remarks on one that was found go to the page alone."""
        try:
            with silencing_warnings() as said:
                table = estimate()
        except LDTAError as error:
            if name in wishes.columns:
                raise
            columns.left_out[name] = f"cannot be used: {str(error).rstrip('.')}"
            return None
        for message in (message for message in said if message not in evidence.notes):
            evidence.notes.append(message)
            if name in wishes.columns:
                warn(message)
        return table

    if time := columns.time:
        evidence.trend = attempt(time, partial(effects, time, CURVE))
        evidence.changes = attempt(time, partial(changes_in, model, corpus, time, None, sampling))
    if rating := columns.rating:
        evidence.ratings = attempt(rating, partial(outcomes_in, model, corpus, rating, sampling))
    for name in columns.groups:
        if (table := attempt(name, partial(effects, name, form_of_groups(columns.table, name)))) is not None:
            evidence.groups[name] = table
    if rating and evidence.ratings is not None:
        _warn_of_two_scales(columns.table, rating, list(evidence.groups))


def _warn_of_two_scales(table: pa.Table, rating: str, groups: list[str]) -> None:
    """A group's ratings are probably out of five, among others out of ten, if they are common at five and then stop."""
    if not isinstance(basis := basis_of(table, rating), Line | Curve):
        return
    ratings = pd.Series(basis.read(table[rating], table.field(rating))).dropna()
    half = ratings.max() / 2
    for name in (name for name in groups if not arrow.is_list(table[name].type)):
        labels, places = categories.labels(table[name])
        for place, own in ratings.groupby(places[ratings.index]):
            at, above = (own == half).sum(), (own > half).sum()
            if (
                place >= 0
                and half >= 5
                and at >= max(20, len(own) / 10, 4 * above)
                and (own == half - 1).sum() < 3 * at
            ):
                warn(
                    f"{rating!r} goes up to {2 * half:g}, but all but stops at {half:g} where {name!r} is "
                    f"{labels[place]}. If it mixes two scales, the topics' means cannot be compared: rescale it first."
                )
                return
