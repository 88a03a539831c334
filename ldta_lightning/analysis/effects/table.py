"""``model.effects``: from documents and terms to a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects import prevalence
from ldta_lightning.analysis.effects.intervals import MIN_DEGREES_OF_FREEDOM, Uncertainty, benjamini_hochberg
from ldta_lightning.analysis.effects.measurement import Measurement
from ldta_lightning.analysis.effects.prevalence import Prevalence, Sampling, Targets
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.covariates import terms
from ldta_lightning.model.protocol import Model

# A line plainly misfits where the gap between it and some documents' mean share passes all three of these.
_MISFIT_STANDARD_ERRORS = 4
_MISFIT_SHARE = 0.01
_MISFIT_OF_RANGE = 0.2
_UNITS_TO_JUDGE = 5


def effects(
    model: Model, documents: Input, of: str, adjust: Sequence[str] | str, sampling: Sampling, baseline: object
) -> pd.DataFrame:
    term = terms.parse(of)
    others = terms.parse_all(adjust or [])
    corpus, sampling = prevalence.read(model, documents, terms.columns_of([term, *others]), sampling)
    question = Question(term, others, corpus.metadata, sampling.cluster, sampling.weights, baseline)
    return table_of(model, corpus, question, sampling.level)


def table_of(model: Model, corpus: Batch | Measurement, question: Question, level: float) -> pd.DataFrame:
    """Return a row for each node and value."""
    fit = Prevalence(model, corpus, question)
    targets = fit.targets()
    uncertainty = Uncertainty(fit)
    members = question.members()
    low, high = uncertainty.interval(targets, level)
    difference = uncertainty.difference(targets, targets.at(question.baseline), level)
    q_values = np.ones_like(low)
    is_tested = np.arange(len(low)) != question.baseline
    q_values[is_tested] = benjamini_hochberg(difference.p_value[is_tested].ravel()).reshape(-1, low.shape[1])
    warn_of_thin_values(question, uncertainty.degrees_of_freedom(targets), can_choose_baseline=True)
    _warn_of_misfit(fit, targets)

    numbers = {
        "share": targets.shares,
        "share_low": low,
        "share_high": high,
        "effect": difference.effect,
        "effect_low": difference.low,
        "effect_high": difference.high,
        "q_value": q_values,
        "node_q_value": benjamini_hochberg(uncertainty.p_value_of_term(targets)),
        "documents": members.getnnz(axis=1).astype(np.int64)[:, None],
        "observed": fit.observed(members),
    }
    return prevalence.value_table(model, question, numbers, level=level, shape=question.shape)


def warn_of_thin_values(question: Question, dof: np.ndarray, can_choose_baseline: bool = False) -> None:
    if question.clusters is None:
        units = "documents"
    else:
        units = "clusters"
    is_thin = dof < MIN_DEGREES_OF_FREEDOM
    if not is_thin.any():
        return
    thin = [repr(value) for value, unknown in zip(question.values, is_thin, strict=True) if unknown]
    message = f"too few {units} are at or near {first_few(thin, 5)} to give an interval there: it spans everything."
    if can_choose_baseline and is_thin[question.baseline] and (~is_thin).sum() > 1:
        best = question.values[int(dof.argmax())]
        message += f" That includes the baseline, so no effect can be tested. Set baseline, for example to {best}."
    warn(message)


def _warn_of_misfit(fit: Prevalence, targets: Targets) -> None:
    """Compare a straight line with the mean share in each stretch of its number."""
    stretches = fit.question.stretches_of_line()
    if stretches is None:
        return
    stretches = stretches[fit.order]
    least = np.maximum(_MISFIT_SHARE, _MISFIT_OF_RANGE * np.ptp(targets.shares, axis=0))
    worst = np.zeros(len(least))
    for stretch in np.unique(stretches[stretches >= 0]):
        members = np.flatnonzero(stretches == stretch)
        units = np.unique(fit.units[members], return_inverse=True)[1]
        by_unit = csr_matrix((fit.weights[members], (units, np.arange(len(members)))))
        evidence = by_unit @ fit.estimate.evidence[members, None]
        sums = by_unit @ fit.estimate.residuals[members]
        if np.count_nonzero(evidence) >= _UNITS_TO_JUDGE:
            # The variance is taken about the line, which is cautious in a stretch with few units.
            gap = np.abs(sums.sum(0)) / evidence.sum()
            error = np.linalg.norm(sums, axis=0) / evidence.sum()
            worst = np.maximum(worst, gap * ((gap > _MISFIT_STANDARD_ERRORS * error) & (gap > least)))
    nodes = [fit.tree.name(node) for node in np.argsort(-worst) if worst[node]]
    if nodes:
        column = fit.question.of[0]._replace(form=terms.PLAIN)
        warn(
            f"a straight line in {column.column!r} does not fit {first_few(nodes, 5)}, which it misses by up to "
            f"{100 * worst.max():.0f} points. Use c({column}) for a share at each value, or s({column}) for a curve."
        )
