"""The slow part of a study: one sample of the documents, one run of the sampler, and every analysis's tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.change import changes_in
from ldta_lightning.analysis.effects.measurement import Measurement, measure
from ldta_lightning.analysis.effects.outcome import outcomes_in
from ldta_lightning.analysis.effects.prevalence import Sampling, fingerprint
from ldta_lightning.analysis.effects.question import Question, cluster_numbers
from ldta_lightning.analysis.effects.table import table_of
from ldta_lightning.common.errors import LDTAError, silencing_warnings, warn
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data import arrow
from ldta_lightning.data.corpus.dataset import PASSAGE, QUESTION
from ldta_lightning.study.analyses import ANALYSES
from ldta_lightning.study.analyses.base import LEVEL, Tables
from ldta_lightning.study.analyses.code_inputs import first_code
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.coding.evidence import CodeEvidence
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles.groups import with_small_levels_joined
from ldta_lightning.study.roles.record import RoleRequest, Roles
from ldta_lightning.topic_model import TopicModel

# The sample has this many documents × topics, but a size within the two limits.
_SAMPLED_CELLS = 750_000
_SMALLEST_SAMPLE = 2500
_LARGEST_SAMPLE = 30_000
# Groups tell most about the topics, so they go first in the shared sampling.
_ORDER_OF_ROLES = ("groups", "rating", "time")
_ANALYSIS_OF_ROLE = {analysis.role: analysis for analysis in ANALYSES}


@dataclass
class Estimates:
    """They know the nodes only by their numbers, so they hold for any model with the same ``fingerprint``.

    Attributes:
        sampled: The number of documents that they rest on.
        tables: By role, and then by column. Those of the codes are under ``role_of_codes``.
        notes: What the estimates remarked on, such as missing values.
        inseparable: The nodes that the documents can hardly tell from others.
    """

    fingerprint: float
    sampled: int
    tables: dict[str, dict[str, Tables]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    inseparable: list[int] = field(default_factory=list)


def role_of_codes(role: str | None) -> str:
    return f"{role} of codes"


class _TopicEvidence(NamedTuple):
    """See ``Evidence``. The ``measurement`` has the sampled documents' shares, which the analyses have in common."""

    model: TopicModel
    roles: Roles
    column: str
    question: Question
    measurement: Measurement
    sampling: Sampling
    all_columns: pa.Table

    @property
    def columns(self) -> pa.Table:
        return self.measurement.metadata

    def effects(self) -> pd.DataFrame:
        table = table_of(self.model, self.measurement, self.question, LEVEL)
        counts = np.tile(self.question.count_in(self.all_columns), self.model.tree.num_branches)
        return table.assign(sampled=table["documents"], documents=counts)

    def changes(self, since: str | None) -> pd.DataFrame:
        return changes_in(self.model, self.measurement, self.column, since, self.sampling)

    def outcomes(self, is_among: Callable[[pa.Table], np.ndarray]) -> pd.DataFrame:
        chosen = self.measurement.take(np.flatnonzero(is_among(self.columns)))
        return outcomes_in(self.model, chosen, self.column, self.sampling)


def sample_for(model: TopicModel, documents: Documents) -> np.ndarray:
    size = int(np.clip(_SAMPLED_CELLS // model.num_topics, _SMALLEST_SAMPLE, _LARGEST_SAMPLE))
    return documents.sample(size)


def check_request(table: pa.Table, request: RoleRequest) -> None:
    """Refuse a column that cannot have the role that is asked for it. This needs no model."""
    with silencing_warnings():
        for role, columns in request.items():
            for column in columns:
                if role == "cluster":
                    cluster_numbers(table[column], column)
                else:
                    analysis = _ANALYSIS_OF_ROLE[role]
                    analysis.question(analysis.prepare(table, column), column, None)


class Estimator:
    """Makes the estimates. A column that was requested must work, and any other that fails loses its role."""

    def __init__(self, model: TopicModel, documents: Documents, roles: Roles, request: RoleRequest) -> None:
        self.roles = roles
        self._model = model
        self._documents = documents
        self._requested = {column for columns in request.values() for column in columns}
        self._sample = sample_for(model, documents)
        self._estimates = Estimates(fingerprint(model), len(self._sample))

    def run(self) -> Estimates:
        asked = self._asked()
        if not asked:
            return self._estimates
        all_columns, cluster = self._prepared_columns(asked)
        table = arrow.take(all_columns, self._sample)

        questions: dict[tuple[str, str], Question] = {}
        for role, column in asked:
            with self._attempt([(role, column)]):
                questions[role, column] = _ANALYSIS_OF_ROLE[role].question(table, column, cluster)

        measurements: list[Measurement] = []
        with self._attempt(list(questions)):
            corpus = self._model.imputed(self._documents.batch.take(self._sample))
            measurements = measure(self._model, corpus, table, list(questions.values()))
        self._estimates.inseparable = sorted({node for measured in measurements for node in measured.inseparable})

        sampling = Sampling(cluster, None, LEVEL)
        for ((role, column), question), measurement in zip(questions.items(), measurements, strict=False):
            with self._attempt([(role, column)]), one_blas_thread():
                evidence = _TopicEvidence(self._model, self.roles, column, question, measurement, sampling, all_columns)
                tables = _ANALYSIS_OF_ROLE[role].estimate(evidence)
                without_names = {key: estimated.drop(columns="name") for key, estimated in tables.items()}
                self._estimates.tables.setdefault(role, {})[column] = without_names
        return self._estimates

    def of_codes(self, coding: Coding) -> dict[str, dict[str, Tables]]:
        """Return the codes' tables, by role and column. They rest on all the cases, and need no sampler."""
        asked = self._asked()
        if coding.cases.are_rows:  # A row's codes say nothing of its parts.
            asked = [(role, column) for role, column in asked if column not in (QUESTION, PASSAGE)]
        by_role: dict[str, dict[str, Tables]] = {}
        with silencing_warnings(), one_blas_thread():  # The topics' estimates have remarked on the same columns.
            all_columns, cluster = self._prepared_columns(asked)
            if asked:
                table = arrow.take(all_columns, coding.cases.firsts)
            else:
                table = all_columns
            sampling = Sampling(cluster, None, LEVEL)
            first = first_code(self._model)
            for role, column in asked:
                analysis = _ANALYSIS_OF_ROLE[role]
                with suppress(LDTAError):  # The findings of that column are then the topics'.
                    question = analysis.question(table, column, cluster)
                    tables = analysis.estimate(
                        CodeEvidence(coding, first, self.roles, column, question, sampling, table)
                    )
                    by_role.setdefault(role_of_codes(role), {})[column] = tables
        return by_role

    def _asked(self) -> list[tuple[str, str]]:
        return [(role, column) for role in _ORDER_OF_ROLES for column in self.roles.all_of(role)]

    def _prepared_columns(self, asked: list[tuple[str, str]]) -> tuple[pa.Table, str | None]:
        """Return some columns of all the documents, with one for their clusters if they have any; and its name."""
        columns = self._documents.columns
        names = [column for _, column in asked]
        for name in self.roles.all_of("cluster"):
            with self._attempt([("cluster", name)]):
                cluster_numbers(columns[name].take(self._sample), name)
        cluster = self.roles.one_of("cluster")

        table = columns.select(list(dict.fromkeys([*names, *self.roles.all_of("cluster"), *self.roles.controls])))
        for name, kept_levels in self.roles.kept_levels.items():
            if name in names:
                table = with_small_levels_joined(table, name, kept_levels)
        for role, column in asked:
            table = _ANALYSIS_OF_ROLE[role].prepare(table, column)
        if not self._documents.num_copies:
            return table, cluster

        units = "rows and their copies"
        while units in table.column_names:
            units += " "
        return table.append_column(units, pa.array(self._documents.independent_units(cluster))), units

    @contextmanager
    def _attempt(self, asked: list[tuple[str, str]]) -> Iterator[None]:
        """Remarks on a column that was guessed go to the page alone."""
        is_requested = any(column in self._requested for _, column in asked)
        try:
            with silencing_warnings() as remarks:
                yield
        except LDTAError as error:
            if is_requested:
                raise
            for role, column in asked:
                self.roles = self.roles.without(role, column, f"cannot be used: {str(error).rstrip('.')}")
            return
        for remark in remarks:
            if remark not in self._estimates.notes:
                self._estimates.notes.append(remark)
                if is_requested:
                    warn(remark)
