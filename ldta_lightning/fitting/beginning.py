"""The runs with which a fit begins: from a start, from a model's own topics, or adding to its earlier documents."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.limits import check_memory
from ldta_lightning.fitting import start
from ldta_lightning.fitting.covariates import Covariates
from ldta_lightning.fitting.plan import Plan, count_unit, has_fractions
from ldta_lightning.fitting.run import Run
from ldta_lightning.fitting.schedule import Place, Schedule
from ldta_lightning.fitting.world import World
from ldta_lightning.inference.records import padded
from ldta_lightning.model.parameters import LEAST_START, Parameters
from ldta_lightning.model.record import Earlier, Record, Starts
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.settings import STORED_TREE, Settings
from ldta_lightning.model.topic_model import TopicModel

_TABLES = 4
"""A run holds so many tables of the topics' size, and one more for each thread."""


class Corpus(NamedTuple):
    """What is known of the training documents beforehand."""

    sample: csr_matrix
    documents: int | None
    identity: str
    covariates: Covariates | None = None


def begin(model: TopicModel, corpus: Corpus, world: World) -> list[Run]:
    """The first run is on the model's own parameters."""
    sample = corpus.sample
    if not sample.data.any():
        raise LDTAError(
            f"no words are left in the first {sample.shape[0]:,} training documents. Is it another vocabulary?"
        )
    if model.settings.tree == STORED_TREE:
        raise LDTAError("tree='stored' only stands for a checkpoint's tree. Give the tree itself, or ckpt_path.")
    _check_size(model, sample.shape[1])
    if has_fractions(sample) and world.is_first:
        warn(
            "the counts are fractional, as tf-idf weights are. A topic model draws whole words, so raw counts "
            "(CountVectorizer, not TfidfVectorizer) usually serve it better."
        )
    model.core.least_start = LEAST_START
    if model.is_fitted:
        return [_go_on(model, corpus, world)]
    return _from_starts(model, corpus, world)


def _has_rival(settings: Settings) -> bool:
    """Restarts promise no worse an objective than one start's, and only fitting that one too can make sure."""
    return settings.restarts is not None and settings.restarts > 1


def _check_size(model: TopicModel, num_words: int) -> None:
    runs = 2 if _has_rival(model.settings) and not model.is_fitted else 1
    table = num_words * padded(model.num_topics) * model.core.concentration.dtype.itemsize
    size = runs * table * (_TABLES + torch.get_num_threads())
    check_memory(f"{model.num_topics:,} topics over {num_words:,} words", size, "Lower num_topics, or set max_words.")


def _from_starts(model: TopicModel, corpus: Corpus, world: World) -> list[Run]:
    sample, documents, identity, covariates = corpus
    settings, tree, steering = model.settings, model.tree, model.record.steering
    model.core.count_unit = count_unit(sample)
    plan = Plan.of(sample, model.core.count_unit, documents, tree.num_topics)
    masses = start.even_masses(sample, model.core.count_unit, documents, tree.num_topics)

    def started(parameters: Parameters, count: int) -> Run:
        parameters.set_prior(tree, settings.prior_on(tree).concentration)
        topics = np.zeros((tree.num_topics, sample.shape[1]))
        starts = start.no_starts(count, tree.num_topics, sample) if count > 1 else None
        record = Record(corpus=identity, from_seeds=True, smoothing=plan.round_smoothing, steering=steering)
        _add_regression(record, parameters, covariates)
        if world.is_first:
            starter = start.Starter(sample, parameters, settings, steering)
            topics, starts = starter.pooled(count) if count > 1 else (starter.single(), None)
            if start.needs_calibrating(settings, passes=0):
                topics = _calibrate(starter, topics, parameters, record, covariates)
        parameters.set_topics(world.from_first(parameters.like_ours(torch.from_numpy(topics))), masses)
        _share_prior(parameters, record, world)
        record.starts = starts and Starts(world.from_first(starts.words), world.from_first(starts.weights))
        return Run(parameters, Schedule(settings, record, Place(documents)), _with_covariates(plan, covariates), world)

    runs = [started(model.core, start.count_starts(settings, tree.num_topics, sample))]
    if _has_rival(settings):
        runs.append(started(model.core.blank(tree), 1))
        runs[1].record.starts = runs[0].record.starts
    return runs


def _go_on(model: TopicModel, corpus: Corpus, world: World) -> Run:
    sample, documents, identity, covariates = corpus
    settings, parameters, record = model.settings, model.core, model.record
    passes, size = len(record.objectives), model.num_topics
    plan = Plan.of(sample, parameters.count_unit, documents, size)
    is_new = identity != record.corpus or (covariates is not None and record.regression is None)
    if covariates is not None and record.regression is None and settings.online and record.documents:
        raise LDTAError("covariates cannot be added online: the earlier documents have none. Fit without online.")
    record.corpus = identity
    _add_regression(record, parameters, covariates)
    if not settings.online:
        record.earlier = None
    elif record.documents:
        if is_new:
            record.earlier = _earlier(parameters, record, documents)
        smoothing = record.smoothing
        if not record.has_revisited and documents is not None:
            smoothing = Plan.of(sample, parameters.count_unit, record.documents + documents, size).round_smoothing
        plan = Plan(smoothing=smoothing, round_smoothing=smoothing)
    if not parameters.masses.any():
        parameters.set_topics(parameters.topics, start.even_masses(sample, parameters.count_unit, documents, size))
    if is_new and record.earlier is None and start.needs_calibrating(settings, passes):
        if world.is_first:
            starter = start.Starter(sample, parameters, settings, record.steering)
            _calibrate(starter, parameters.topics.numpy(force=True), parameters, record, covariates)
        _share_prior(parameters, record, world)
    schedule = Schedule(settings, record, Place(documents, first_pass=passes, comparable_from=passes))
    schedule.go_on_as_cooled()
    return Run(parameters, schedule, _with_covariates(plan, covariates), world)


def _add_regression(record: Record, parameters: Parameters, covariates: Covariates | None) -> None:
    if covariates is not None and record.regression is None:
        record.regression = Regression.without_effects(covariates.design, parameters.concentration.numpy(force=True))


def _with_covariates(plan: Plan, covariates: Covariates | None) -> Plan:
    return plan if covariates is None else replace(plan, overlap=covariates.overlap, is_shuffled=covariates.is_shuffled)


def _calibrate(
    starter: start.Starter, topics: np.ndarray, parameters: Parameters, record: Record, covariates: Covariates | None
) -> np.ndarray:
    """Take the prior that ``Starter.calibrate`` finds, and give its topics."""
    calibrated, record.regression = starter.calibrate(topics, record.regression, covariates)
    parameters.set_prior(calibrated.tree, calibrated.concentration)
    return calibrated.topics.numpy(force=True)


def _share_prior(parameters: Parameters, record: Record, world: World) -> None:
    world.share_prior(parameters)
    if (regression := record.regression) is not None and world.size > 1:
        shape = len(regression.weights), parameters.tree.num_branches
        own = regression.weights if world.is_first else np.zeros(shape)
        regression.weights = world.from_first(torch.from_numpy(own)).numpy()


def _earlier(parameters: Parameters, record: Record, new_documents: int | None) -> Earlier:
    """The model's counts as they are; or, if it has only ever made single passes, with some weight passed on.

    Such a model is still learning its topics from a stream of parts, and must be able to outgrow its first guesses.
    The total stays the same, and a document's weight comes to grow with its place in the stream.
    """
    counts = (parameters.word_topics * parameters.masses - record.smoothing).clamp(min=0).cpu()
    earlier = Earlier(counts, parameters.concentration.cpu().clone(), record.documents)
    if record.regression is not None:
        earlier.weights = torch.from_numpy(record.regression.weights.copy())
    if not record.has_revisited and new_documents:
        kept = record.documents / (record.documents + new_documents)
        earlier.counts *= kept
        earlier.new_weight = 1 + kept
    return earlier
