"""The estimates of one column for the codes. They have the same form as those for the topics."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.coding.correction import Correction
from ldta_lightning.analysis.coding.tables import corrected_effects
from ldta_lightning.analysis.effects.change import before_and_after
from ldta_lightning.analysis.effects.intervals import benjamini_hochberg, t_multiplier
from ldta_lightning.analysis.effects.prevalence import Sampling, read_numbers
from ldta_lightning.analysis.effects.question import Question, cluster_numbers
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.coding.given import FEWEST_CODED
from ldta_lightning.study.roles.record import Roles

# With fewer coded cases of a code, nothing is known of its mean rating.
_FEWEST_FOR_A_MEAN = 5


class CodeEvidence(NamedTuple):
    """It stands in for ``Evidence``. ``columns`` are those of all the cases, and the codes are nodes from ``first``."""

    coding: Coding
    first: int
    roles: Roles
    column: str
    question: Question
    sampling: Sampling
    columns: pa.Table

    @property
    def all_columns(self) -> pa.Table:
        return self.columns

    def effects(self) -> pd.DataFrame:
        question = self.question
        codes = np.arange(len(self.coding.names))
        correction, coded, marks = self._correction(question, np.arange(len(self.columns)))
        numbers = corrected_effects(question, correction, coded, marks, codes, self.sampling.level)
        shape = len(question.values), len(codes)
        table = pd.DataFrame({"node": np.repeat(self._nodes, shape[0]), "value": question.values * shape[1]})
        table = table.assign(**{name: np.broadcast_to(values, shape).T.ravel() for name, values in numbers.items()})
        return table.assign(sampled=table["documents"])

    def changes(self, since: str | None) -> pd.DataFrame:
        kind, times = read_numbers(self.columns, self.column)
        dated = np.flatnonzero(~np.isnan(times))
        table = arrow.take(self.columns, dated)
        question, shown = before_and_after(table, self.column, kind, times[dated], since, self.sampling)
        correction, _, _ = self._correction(question, dated)
        targets = question.mean_rows()
        shares = correction.estimate(targets, self.sampling.level, True).value
        change = correction.estimate(targets[1:] - targets[:1], self.sampling.level, False)
        changes = pd.DataFrame(
            {
                "node": self._nodes,
                "before": shares[0],
                "after": shares[1],
                "change": change.value[0],
                "change_low": change.low[0],
                "change_high": change.high[0],
                "q_value": benjamini_hochberg(change.p_value[0]),
            }
        )
        changes = changes.sort_values("change", ascending=False, kind="stable", ignore_index=True)
        changes.attrs["since"] = shown
        return changes

    def outcomes(self, is_among: Callable[[pa.Table], np.ndarray]) -> pd.DataFrame:
        """A code's mean rating is a ratio of two corrected sums. Its variance is that of the linearised ratio."""
        _, all_ratings = read_numbers(self.columns, self.column)
        is_rated = is_among(self.columns) & ~np.isnan(all_ratings)
        ratings = all_ratings[is_rated]
        values = self.coding.unbiased[is_rated]
        examples = self.coding.marks[is_rated].sum(0)
        if self.coding.is_corrected:
            examples = self.coding.marks[self.coding.sample[is_rated[self.coding.sample]]].sum(0)
        is_known = (examples >= _FEWEST_FOR_A_MEAN) & (values.sum(0) > 0)
        weights = np.where(is_known, values, self.coding.probabilities[is_rated] + 1e-9)

        lowest = ratings.min()
        highest = ratings.max()
        overall = ratings.mean()
        means = ratings @ weights / weights.sum(0)
        scores = pd.DataFrame(weights * (ratings[:, None] - means) / weights.sum(0))
        if self.sampling.cluster is not None:
            clusters = cluster_numbers(self.columns[self.sampling.cluster], self.sampling.cluster)
            scores = scores.groupby(clusters[is_rated]).sum()
        reach = t_multiplier(is_known * (examples - 1.0), self.sampling.level) * np.linalg.norm(scores, axis=0)

        shares = weights.mean(0).clip(0, 1)
        means = means.clip(lowest, highest)
        table = pd.DataFrame(
            {
                "node": self._nodes,
                "share": shares,
                "mean": means,
                "mean_low": np.where(is_known, np.maximum(means - reach, lowest), lowest),
                "mean_high": np.where(is_known, np.minimum(means + reach, highest), highest),
                "impact": (overall - means) * shares / np.maximum(1 - shares, 1e-12),
            }
        )
        table.attrs["overall"] = float(overall)
        return table

    @property
    def _nodes(self) -> np.ndarray:
        return self.first + np.arange(len(self.coding.names))

    def _correction(self, question: Question, places: np.ndarray) -> tuple[Correction, np.ndarray, np.ndarray]:
        """Return the regression over some cases, with the places of the coded ones among them, and their codes.

        Where nobody has coded any, the predictions are taken at their word.
        """
        probabilities = self.coding.probabilities[places].astype(float)
        coded = np.arange(len(places))
        marks = probabilities
        if self.coding.is_corrected:
            coded = np.flatnonzero(np.isin(places, self.coding.sample))
            if len(coded) < FEWEST_CODED:
                raise LDTAError(f"too few coded rows have a value in {self.column!r}.")
            marks = self.coding.marks[places[coded]]
        return Correction(question.rows, question.weights, question.clusters, probabilities, coded, marks), coded, marks
