"""``model.change_table``: what has risen and fallen since some time."""

import math
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects import prevalence, values
from ldta_lightning.analysis.effects.intervals import Uncertainty, benjamini_hochberg
from ldta_lightning.analysis.effects.prevalence import Corpus, Prevalence, Sampling
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.table import warn_of_thin_values
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.covariates.terms import CATEGORY, Factor
from ldta_lightning.model.protocol import Model

_RECENT = 0.2
_SMALLEST_WINDOW = 10
_PERIODS = "before", "after"


def change_table(model: Model, documents: Input, time: str, since: object, sampling: Sampling) -> pd.DataFrame:
    corpus, sampling = prevalence.read(model, documents, [time], sampling)
    return changes_in(model, corpus, time, since, sampling)


def before_and_after(
    table: pa.Table, time: str, kind: Numbers | Dates, times: np.ndarray, since: object, sampling: Sampling
) -> tuple[Question, str]:
    """Return the question of whether each document is from before a cut or after it, and the cut as text."""
    distinct, counts = np.unique(times, return_counts=True)
    if since is None:
        later = 1 - counts.cumsum()[:-1] / len(times)
        start = distinct[1 + np.abs(later - _RECENT).argmin()]
    else:
        start = values.read_one(kind, since, "since")
        if not distinct[0] < start <= distinct[-1]:
            first, last = values.as_shown(kind, distinct[[0, -1]])
            raise LDTAError(f"since={since!r} leaves no documents on one side: {time!r} runs from {first} to {last}.")

    period = Factor(f"the period of {time}", CATEGORY)
    field = Hints(_PERIODS).field(period.column, pa.string())
    table = table.append_column(field, pa.array(np.array(_PERIODS)[(times >= start) * 1].tolist()))
    question = Question((period,), [], table, sampling.cluster, sampling.weights)
    return question, str(values.as_shown(kind, np.array([start]))[0])


def changes_in(model: Model, corpus: Corpus, time: str, since: object, sampling: Sampling) -> pd.DataFrame:
    corpus, kind, times = prevalence.with_known(corpus, time)
    question, shown = before_and_after(cast(pa.Table, corpus.metadata), time, kind, times, since, sampling)
    fit = Prevalence(model, corpus, question)
    targets = fit.targets()
    uncertainty = Uncertainty(fit)
    change = uncertainty.difference(targets.at(1), targets.at(0), sampling.level)
    warn_of_thin_values(question, uncertainty.degrees_of_freedom(targets))
    columns = {
        "before": targets.shares[0],
        "after": targets.shares[1],
        "change": change.effect[0],
        "change_low": change.low[0],
        "change_high": change.high[0],
        "q_value": benjamini_hochberg(change.p_value[0]),
        "peak": values.as_shown(kind, _peaks(fit, times[fit.order])),
    }
    table = prevalence.node_table(model, dict(columns), time=time, since=shown, level=sampling.level)
    return table.sort_values("change", ascending=False, kind="stable", ignore_index=True)


def _peaks(fit: Prevalence, times: np.ndarray) -> np.ndarray:
    """Return the time of each node's highest share, in windows of about √M documents. Nothing is smoothed further."""
    distinct, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    weights = fit.weights * fit.estimate.evidence
    sums = np.zeros((len(distinct) + 1, fit.masses.shape[1]))
    np.add.at(sums[1:], places, fit.weights[:, None] * fit.measured())
    sums = sums.cumsum(0)
    totals = np.r_[0, np.bincount(places, weights).cumsum()]
    counts = np.r_[0, counts.cumsum()]
    window = min(len(times), max(_SMALLEST_WINDOW, math.isqrt(len(times))))
    starts = np.flatnonzero(counts + window <= len(times))
    stops = np.searchsorted(counts, counts[starts] + window)
    best = ((sums[stops] - sums[starts]) / np.maximum(totals[stops] - totals[starts], 1e-9)[:, None]).argmax(0)
    peaks = []
    for cumulative, start, stop in zip(sums.T, starts[best], stops[best], strict=True):
        # Within the window, it is the median time of the node's text.
        half = (cumulative[start] + cumulative[stop]) / 2
        peaks.append(distinct[start + np.argmax(cumulative[start + 1 : stop + 1] >= half)])
    return np.array(peaks)
