"""What an analysis is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.roles.record import Roles

LEVEL = 0.95
FALSE_FINDINGS = 0.05
"""The chance of any false sentence in a report. The questions that are asked share it."""

Tables = dict[str, pd.DataFrame]
"""An analysis's estimates for one column, by name. They know the nodes only by their numbers."""
Chart = dict[str, object]
"""The description of a chart, for the page's script."""


class Evidence(Protocol):
    """What one column's estimates rest on.

    Attributes:
        columns: Those of the documents that are measured, which may be a sample.
        all_columns: Those of all the documents.
    """

    @property
    def roles(self) -> Roles: ...
    @property
    def column(self) -> str: ...
    @property
    def columns(self) -> pa.Table: ...
    @property
    def all_columns(self) -> pa.Table: ...

    def effects(self) -> pd.DataFrame:
        """Return the shares at each value. ``documents`` counts all of them, and ``sampled`` those of the sample."""

    def changes(self, since: str | None) -> pd.DataFrame:
        """Return the shares before and after a time, from the largest rise to the largest fall."""

    def outcomes(self, is_among: Callable[[pa.Table], np.ndarray]) -> pd.DataFrame:
        """Return the column's mean for each node, in the documents that a function chooses by their columns."""


class Finding(NamedTuple):
    """A sentence or two, in which a number stands for a node's name.

    Attributes:
        caveat: What a reader must know before quoting it. It is empty for a finding that needs none.
        says_nothing: Whether it only says that nothing was found.
        among: The filter that leads to its documents, beside its first node. See the page's ``library.js``.
        example: The place of a document that is quoted after it.
    """

    heading: str
    parts: Sequence[str | int]
    chart: Chart | None = None
    caveat: Sequence[str | int] = ()
    says_nothing: bool = False
    among: dict[str, object] | None = None
    example: int | None = None

    @classmethod
    def of_nothing(cls, heading: str, sentence: str) -> "Finding":
        return cls(heading, [sentence], says_nothing=True)


def spelled_out(parts: Sequence[str | int], name_of: Callable[[int], str]) -> str:
    return "".join(part if isinstance(part, str) else f"“{name_of(part)}”" for part in parts).strip()


@dataclass
class Section:
    """What an analysis adds to the report and the workbook.

    Attributes:
        sheets: Tables by the names of their sheets. A column ``node`` is written as the name and the kind.
        topic_columns: ``(K,)`` values for the sheet of topics.
        row_columns: A value for each row, for the sheet of documents.
        figures: Those under the report's title, each with what it counts.
        charts: The shares of every node by some column.
        page_data: Whatever else the page's script reads, by its key.
    """

    findings: list[Finding] = field(default_factory=list)
    sheets: dict[str, pd.DataFrame] = field(default_factory=dict)
    topic_columns: dict[str, np.ndarray] = field(default_factory=dict)
    row_columns: dict[str, np.ndarray] = field(default_factory=dict)
    figures: list[tuple[str, str]] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    page_data: dict[str, object] = field(default_factory=dict)

    def led_by(self, of_codes: "Section") -> "Section":
        """Return the same section, in which the codes replace the topics in the findings and precede them in sheets."""
        sheets = dict(self.sheets)
        for name, table in of_codes.sheets.items():
            if name in sheets:
                table = pd.concat([table, sheets[name]])[sheets[name].columns]
            sheets[name] = table

        return replace(
            self,
            findings=of_codes.findings or self.findings,
            sheets=sheets,
            charts=[*self.charts, *(chart | {"ofCodes": True} for chart in of_codes.charts)],
            page_data=self.page_data | {f"{key}OfCodes": value for key, value in of_codes.page_data.items()},
        )


class Analysis:
    """A kind of finding.

    One that needs a ``role`` is asked to estimate for each column that has it. That is slow and is stored, so it must
    not depend on names. ``present`` is quick, and is called again after every edit. One that
    ``applies_to_codes`` is asked both things once more for people's codes, if the study has any.
    """

    role: ClassVar[str | None] = None
    applies_to_codes: ClassVar[bool] = False

    def prepare(self, table: pa.Table, column: str) -> pa.Table:
        """Return the table with the column as this analysis reads it. Warn of any value that it takes as missing."""
        return table

    def question(self, table: pa.Table, column: str, cluster: str | None) -> Question:
        """Return the term that the shared sampling must allow for. Refuse a column of the wrong kind."""
        raise NotImplementedError

    def estimate(self, evidence: Evidence) -> Tables:
        raise NotImplementedError

    def count_tests(self, roles: Roles) -> int:
        """Return how many questions it asks, each of which could give a false finding."""
        return 0

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        """``estimates`` are by column. A sentence that compares needs a q-value under ``threshold``."""
        raise NotImplementedError
