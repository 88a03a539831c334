"""``model.validation_table``, and ``model.effects`` with ``coded``."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.coding import codes
from ldta_lightning.analysis.coding.codes import ManualCodes
from ldta_lightning.analysis.coding.correction import Correction, corrected_shares
from ldta_lightning.analysis.effects import prevalence
from ldta_lightning.analysis.effects.intervals import MIN_DEGREES_OF_FREEDOM, benjamini_hochberg, simes
from ldta_lightning.analysis.effects.prevalence import Sampling
from ldta_lightning.analysis.effects.question import Question, cluster_numbers, sampling_weights
from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.covariates import terms
from ldta_lightning.model.protocol import Model

LEAST_SHARE = 0.25
"""Where documents have several codes, the model gives one each node of which it has this much, beside the leading."""
_RARE = 5


def validation_table(model: Model, documents: Input, coded: object, sampling: Sampling) -> pd.DataFrame:
    corpus, sampling, manual = codes.read(model, documents, coded, [], sampling)
    size = corpus.num_documents
    metadata = cast(pa.Table, corpus.metadata)
    weights = np.ones(size)
    if sampling.weights is not None:
        weights = sampling_weights(metadata[sampling.weights], sampling.weights)
    clusters = None
    if sampling.cluster is not None:
        clusters = cluster_numbers(metadata[sampling.cluster], sampling.cluster)

    shares, has_words = _shares(model, corpus, manual, {})
    _check_informative(manual, weights)

    guesses = guessed(model, shares[manual.rows], manual) & has_words[manual.rows, None]
    coded_weights = weights[manual.rows]
    hits = coded_weights @ (guesses & manual.marks)
    of_model = coded_weights @ guesses
    of_people = coded_weights @ manual.marks
    with np.errstate(invalid="ignore"):
        columns = {"precision": hits / of_model, "recall": hits / of_people, "f1": 2 * hits / (of_model + of_people)}
    columns["model_share"] = weights @ shares / weights.sum()
    columns |= corrected_shares(shares, manual.rows, manual.marks, weights, clusters, sampling.level)
    rare = [repr(model.tree.name(node)) for node in manual.nodes if manual.marks[:, node].sum() < _RARE]
    if rare:
        warn(
            f"fewer than {_RARE} documents are coded as {first_few(rare, 8)}, so precision and recall say little "
            "there, and the intervals are wide for such small shares. Code more of the sample."
        )
    table = prevalence.node_table(
        model, columns | {"coded": manual.marks.sum(0)}, level=sampling.level, coded=len(manual.rows)
    )
    return table.iloc[manual.nodes].reset_index(drop=True)


def guessed(model: Model, shares: np.ndarray, manual: ManualCodes) -> np.ndarray:
    """Return the nodes that the model gives each document, as ``(n, D)`` booleans.

    The most specific nodes that the codes speak of compete with each other, and with each topic that lies outside them.
    """
    tree = model.tree
    under = np.vstack([np.eye(tree.num_topics, dtype=bool), tree.members[:-1] > 0])
    holds = (~under).astype(np.float32) @ under.T == 0  # Whether one node has all the topics of another.
    specific = [node for node in manual.nodes if holds[node, manual.nodes].sum() == 1]
    rivals = np.r_[specific, np.flatnonzero(~under[specific].any(0))].astype(int)
    rival_shares = shares[:, rivals]
    is_given = (rival_shares == rival_shares.max(1, keepdims=True)) | (
        manual.has_several & (rival_shares >= LEAST_SHARE)
    )
    return np.asarray(is_given @ holds[:, rivals].T)


def effects(
    model: Model,
    documents: Input,
    of: str,
    adjust: Sequence[str] | str,
    sampling: Sampling,
    baseline: object,
    coded: object,
) -> pd.DataFrame:
    term = terms.parse(of)
    others = terms.parse_all(adjust or [])
    corpus, sampling, manual = codes.read(model, documents, coded, terms.columns_of([term, *others]), sampling)
    question = Question(term, others, corpus.metadata, sampling.cluster, sampling.weights, baseline)
    members = question.members()
    by_value = {
        f"the share of {value!r:.40}": row.toarray()[0]
        for value, row in zip(question.values[:50], members, strict=False)
    }
    shares, _ = _shares(model, corpus, manual, by_value)
    _check_informative(manual, question.weights)
    correction = Correction(question.rows, question.weights, question.clusters, shares, manual.rows, manual.marks)
    numbers = corrected_effects(question, correction, manual.rows, manual.marks, manual.nodes, sampling.level)
    shape = question.shape.replace(" on the logit scale", "") + f", corrected by {len(manual.rows):,} coded documents"
    table = prevalence.value_table(model, question, numbers, level=sampling.level, shape=shape)
    return table[table["node"].isin(manual.nodes)].reset_index(drop=True)


def corrected_effects(
    question: Question, correction: Correction, coded: np.ndarray, marks: np.ndarray, nodes: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Return the columns of a table of effects, which broadcast to ``(values, D)``. Only the ``nodes`` are tested."""
    members = question.members()
    targets = question.mean_rows()
    share = correction.estimate(targets, level, True)
    effect = correction.estimate(targets - targets[question.baseline], level, False)

    is_known = correction.degrees_of_freedom(targets) >= MIN_DEGREES_OF_FREEDOM
    if not is_known.all():
        thin = first_few([repr(value) for value, known in zip(question.values, is_known, strict=True) if not known], 5)
        warn(f"too few coded documents are at or near {thin} to give an interval there. Code more, or use fewer terms.")
    q_values = np.ones_like(share.value)
    node_q_values = np.ones(share.value.shape[1])
    tested = np.ix_(np.arange(len(targets)) != question.baseline, nodes)
    q_values[tested] = benjamini_hochberg(effect.p_value[tested].ravel()).reshape(-1, len(nodes))
    count = int(is_known.sum())
    if count > 1:
        sizes = (1 - np.eye(count)) * (members.getnnz(axis=1)[is_known] + 1)
        contrasts = (np.eye(count) - sizes / sizes.sum(1, keepdims=True)) @ targets[is_known]
        p_values = correction.estimate(contrasts, level, False).p_value
        node_q_values[nodes] = benjamini_hochberg(simes(p_values[:, nodes]))
    in_sample = members[:, coded].multiply(question.weights[coded]).tocsr()
    with np.errstate(invalid="ignore"):
        observed = in_sample @ marks.astype(float) / in_sample.sum(1).A
    return {
        "share": share.value,
        "share_low": share.low,
        "share_high": share.high,
        "effect": effect.value,
        "effect_low": effect.low,
        "effect_high": effect.high,
        "q_value": q_values,
        "node_q_value": node_q_values,
        "documents": members.getnnz(axis=1).astype(np.int64)[:, None],
        "observed": observed,
    }


def _shares(
    model: Model, corpus: Batch, manual: ManualCodes, more: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the documents' ``(M, D)`` shares, and which have any tokens. Warn if the coded ones are unlike the
    rest."""
    tree = model.tree
    topics = model.transform(corpus).cpu().double().numpy()
    shares = np.hstack([topics, topics @ tree.members[:-1].T])
    lengths = corpus.to_scipy().sum(1).A1
    features = {f"the mean share of {tree.name(topic)!r}": of_topic for topic, of_topic in enumerate(topics.T)}
    features |= {"the mean share of the leading topic": topics.max(1), "the mean log length": np.log1p(lengths)} | more
    doubt = codes.doubt_of_randomness(manual.rows, np.column_stack(list(features.values())), list(features))
    if doubt:
        warn(doubt)
    return shares, model.core.tokens_of(corpus).to_scipy().getnnz(axis=1) > 0


def _check_informative(manual: ManualCodes, weights: np.ndarray) -> None:
    if not len(manual.nodes) or not weights[manual.rows].any():
        raise LDTAError("the codes say nothing: no node has a name or a code, or no coded document has any weight.")
