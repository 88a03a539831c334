"""``model.extend``: a new model with topics, words and landmarks for what some documents bring."""

import logging
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix, hstack

from ldta_lightning.analysis import editing
from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.novelty import finding
from ldta_lightning.analysis.novelty.scores import unknown_words, without_landmarks
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.limits import MAX_TOPICS
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.builder import landmark_batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.model.components.base import Addition
from ldta_lightning.model.protocol import AnyModel

log = logging.getLogger("ldta_lightning")
_SAMPLE = 20_000
"""What is new is sought among this many documents, since each is compared with all the others."""
_FEWEST_DOCUMENTS = 2
_CONCENTRATED = 0.5
"""A word is added if this share of its documents are of the new topics. Others were left out as rare or as common."""


def extend(model: AnyModel, documents: Input, wanted: int | None) -> AnyModel:
    if wanted is not None:
        check_number("num_topics", wanted, 0, MAX_TOPICS - model.num_topics, whole=True)
    batches = documents.batches(optional=model.columns_of_documents)
    corpus = Batch.concatenate([without_landmarks(model.imputed(batch)) for batch in batches])
    size = corpus.num_documents
    vectorizer = model.vectorizer
    random = np.random.default_rng(model.settings.seed)
    unknown = unknown_words(model, documents, size)
    counts = hstack([corpus.to_scipy() / model.core.count_unit, unknown.counts], "csr")
    embedded = documents.pipeline.embedded()
    landmarks = vectorizer.landmarks
    if landmarks and not embedded:
        raise LDTAError("new topics need landmarks, since this model has embeddings. Give texts or embeddings.")
    if counts.nnz:
        rows = finding.distinct_rows(counts)
    else:
        rows = np.arange(size)
    if embedded:
        rows = rows[embedded.are_wanted(rows)]
    rows = np.sort(random.permutation(rows)[:_SAMPLE])
    if wanted == 0 or (len(rows) < 2 and wanted is None):
        return editing.copy_of(model)
    if len(rows) < 2:
        raise LDTAError(f"{len(rows)} different documents are too few for new topics.")

    if embedded and landmarks:
        parts = [(rows[:0], landmarks.centres[:0])]
        for owners, points in embedded.points(landmarks):
            is_sampled = np.isin(owners, rows)
            parts.append((owners[is_sampled], points[is_sampled]))
        owners, points = (np.concatenate(part) for part in zip(*parts, strict=True))
        owners = np.searchsorted(rows, owners)
        novelty = finding.by_meaning(model, finding.middle_points(owners, points, len(rows)))
    else:
        proportions = model.transform(corpus.take(rows)).numpy(force=True)
        novelty = finding.by_words(model, corpus.to_scipy()[rows], unknown.counts[rows], proportions)
    groups = finding.groups(novelty, wanted)
    if not groups:
        log.info("No topic is added: these documents have no theme that is new to the model.")
        return editing.copy_of(model)

    places = np.concatenate(groups)
    topics = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    members = csr_matrix((np.ones(len(places)), (topics, places)), (len(groups), len(rows)))
    inside = unknown.counts[rows[places]].getnnz(axis=0)
    added = np.flatnonzero(inside >= np.maximum(_FEWEST_DOCUMENTS, _CONCENTRATED * unknown.counts[rows].getnnz(axis=0)))
    columns = np.r_[: len(vectorizer.words), len(vectorizer.words) + added]
    words = (members @ counts[rows][:, columns]).toarray()
    at_landmarks = None
    if embedded and landmarks:
        is_new = np.isin(owners, places)
        landmarks = landmarks.extended(points[is_new], len(columns))
        at_landmarks = (members @ landmarks.count(points[is_new], owners[is_new], len(rows))).toarray()
    shares = members.sum(1).A1 * max(1, size / _SAMPLE) / (size + (model.record.documents or size))
    extended = editing.with_topics(model, Addition(words, at_landmarks), shares)
    new_words = [unknown.words[word] for word in added]
    extended.vectorizer = replace(vectorizer, words=vectorizer.words + new_words, landmarks=landmarks)

    if model.record.shares is not None:
        # These documents become the baseline, since the earlier ones are not known under the new topics.
        widened = corpus.with_counts(counts[:, columns].astype(np.float32) * model.core.count_unit)
        widened = widened._replace(num_words=len(columns), digest=None)
        if embedded and landmarks:
            widened = widened._replace(
                landmarks=landmark_batch(embedded.counts(landmarks, False, size), extended.vectorizer)
            )
        extended.record.shares = baseline_of(extended.transform(widened).numpy(force=True), np.arange(size))
    return extended
