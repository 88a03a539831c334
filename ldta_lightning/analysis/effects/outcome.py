"""``model.outcome_table``: the mean of a number, such as a rating, among the text about each node.

With θ a document's share of a node and y its number, the mean is Σ θ·y / Σ θ. The shares come from a regression whose
prior depends on y. Plain posterior means would pull every node's mean towards the corpus's.
"""

from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects import prevalence
from ldta_lightning.analysis.effects.intervals import t_multiplier
from ldta_lightning.analysis.effects.prevalence import Corpus, Prevalence, Sampling
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import MOST_DISTINCT
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, Factor
from ldta_lightning.model.protocol import Model


def outcome_table(model: Model, documents: Input, column: str, sampling: Sampling) -> pd.DataFrame:
    corpus, sampling = prevalence.read(model, documents, [column], sampling)
    return outcomes_in(model, corpus, column, sampling)


def check_outcome(column: str, kind: object) -> None:
    if isinstance(kind, Dates):
        raise LDTAError(f"{column!r} holds dates, and an outcome is a number. For dates, use change_table.")


def outcomes_in(model: Model, corpus: Corpus, column: str, sampling: Sampling) -> pd.DataFrame:
    corpus, kind, numbers = prevalence.with_known(corpus, column)
    check_outcome(column, kind)
    distinct = np.unique(numbers)
    is_discrete = len(distinct) <= min(MOST_DISTINCT + 1, len(numbers) // 2)
    term = Factor(f"the outcome {column}", CATEGORY if is_discrete else CURVE)
    table = cast(pa.Table, corpus.metadata).append_column(term.column, pa.array(numbers))
    fit = Prevalence(model, corpus, Question((term,), [], table, sampling.cluster, sampling.weights))

    weights = fit.weights * (fit.estimate.evidence > 0)
    outcomes = numbers[fit.order]
    shares = weights[:, None] * (fit.masses[fit.rows.places] + fit.estimate.residuals)
    fitted = weights[:, None] * fit.masses[fit.rows.places]
    totals = fitted.sum(0)
    overall = weights @ outcomes / weights.sum()
    means = outcomes @ fitted / totals

    units = fit.units
    by_unit = csr_matrix((np.ones(len(units)), (units, np.arange(len(units)))))
    scores = by_unit @ (shares * (outcomes[:, None] - means)) / totals
    leverages = (by_unit @ shares / totals).clip(0, 1 - 1e-4)
    variances = np.square(scores) / (1 - leverages)
    dof = np.square(leverages).sum(0) ** 2 / ((leverages**4 / (1 - leverages)).sum(0) + 1e-300)
    reach = t_multiplier(dof, sampling.level) * np.sqrt(variances.sum(0))
    share = totals / weights.sum()
    columns = {
        "share": share,
        "mean": means,
        "mean_low": np.maximum(means - reach, distinct[0]),
        "mean_high": np.minimum(means + reach, distinct[-1]),
        "impact": (overall - means) * share / np.maximum(1 - share, 1e-12),
    }
    return prevalence.node_table(model, dict(columns), column=column, overall=float(overall), level=sampling.level)
