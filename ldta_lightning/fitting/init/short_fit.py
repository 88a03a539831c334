"""One short fit: a few epochs of the EM loop on a sample, under a fixed flat prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting.defaults import defaults_for, even_totals
from ldta_lightning.fitting.em import EM
from ldta_lightning.fitting.schedules import Progress, Schedule
from ldta_lightning.inference.records import Method
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults, Step
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings, sparse_concentration


class Length(NamedTuple):
    """How long a short fit is. ``max_updates`` is for one epoch, and is by default that of a whole fit."""

    epochs: int
    max_updates: int | None = None

    def updates_for(self, documents: int, num_topics: int) -> int:
        smallest_minibatch = max(tuning.MIN_MINIBATCH, tuning.INIT_DOCUMENTS_PER_TOPIC * num_topics)
        return max(1, min(self.max_updates or tuning.MAX_UPDATES, documents // smallest_minibatch))


def length_in_ensemble(counts: csr_matrix, num_topics: int) -> Length:
    """Return how long each short fit of an ensemble is, for a sample of the corpus."""
    if counts.nnz < tuning.SHORT_TEXT * counts.shape[0]:
        return Length(tuning.INIT_EPOCHS, tuning.INIT_UPDATES_OF_SHORT_TEXTS)
    shorter = Length(tuning.INIT_EPOCHS_OF_LARGE_SAMPLE)
    documents = min(counts.shape[0], tuning.INIT_SAMPLE)
    nonzeros = counts.nnz * documents / counts.shape[0]
    updates = shorter.updates_for(documents, num_topics)
    if nonzeros >= tuning.LARGE_SAMPLE_NONZEROS and updates >= tuning.LARGE_SAMPLE_UPDATES:
        return shorter
    return Length(tuning.INIT_EPOCHS)


@dataclass
class _ShortSchedule(Schedule):
    """Nothing is scored, and only the last epoch's counts are collected."""

    length: Length

    def method(self, defaults: FitDefaults) -> Method:
        """The second iteration starts from the sharpened counts of the first."""
        return Method("vi", max_iter=2, tol=0, wants_counts=False, wants_scores=False, sharpness=tuning.INIT_SHARPNESS)

    def updates_per_epoch(self, documents: int) -> int:
        return self.length.updates_for(documents, self.settings.num_topics or 1)

    def step_size(self) -> float:
        return tuning.INIT_STEP

    def step(self, documents: float, defaults: FitDefaults) -> Step:
        is_last = self.epochs == self.length.epochs - 1
        return (
            super()
            .step(documents, defaults)
            ._replace(size=self.step_size(), collects_epoch=is_last, smooths_as_epoch=False)
        )

    def is_full_batch(self, epochs_ahead: int = 0) -> bool:
        """There are no minibatches after the last epoch, so the running topics need not be kept."""
        return self.epochs + epochs_ahead >= self.length.epochs


def short_fit(parameters: Parameters, counts: csr_matrix, length: Length, first_topics: np.ndarray) -> None:
    """Fill blank parameters, whose tree is flat, with topics that are fitted to some documents."""
    documents = counts.shape[0]
    size = parameters.tree.num_topics
    unit = parameters.count_unit
    parameters.set_prior(parameters.tree, torch.full((size,), sparse_concentration(size), device="cpu"))
    parameters.set_topics(torch.from_numpy(first_topics), even_totals(counts, unit, documents, size))
    settings = Settings(num_topics=size, inference="vi", learn_prior=False)
    schedule = _ShortSchedule(settings, Record(), Progress(documents), length)
    em = EM(parameters, schedule, defaults_for(counts, unit, documents, size))
    minibatches = _minibatches(counts, int(schedule.minibatch_size()))
    for _ in range(length.epochs):
        for minibatch in minibatches:
            em.add(minibatch)
        em.end_epoch()


def _minibatches(counts: csr_matrix, size: int) -> list[Batch]:
    """Cut the documents once, where the loop would otherwise cut them in every epoch."""
    whole = Batch.from_scipy(counts)
    minibatches = []
    for start in range(0, whole.num_documents, size):
        stop = min(start + size, whole.num_documents)
        minibatches.append(whole.part(start, stop)._replace(span=(start, stop)))
    return minibatches


def random_topics(sample: csr_matrix, num_topics: int, random: np.random.Generator) -> np.ndarray:
    """Return ``(K, V)`` topics: the corpus's word frequencies with noise, each leaning towards a few documents."""
    frequencies = np.asarray(sample.sum(0, dtype=np.float64)).ravel()
    frequencies += 0.01 * frequencies.mean()  # This is for the words that the sample lacks.
    background = (frequencies * (1 - tuning.SEED_WEIGHT) / frequencies.sum()).astype(np.float32)
    topics = random.random((num_topics, len(frequencies)), np.float32)
    topics *= 2 * tuning.SEED_NOISE * background
    topics += (1 - tuning.SEED_NOISE) * background
    filled = draw(sample, sample.shape[0], random)
    # Where documents are few, topics would come to share them.
    seeds_per_topic = min(tuning.SEED_DOCUMENTS, max(1, len(filled) // (4 * num_topics)))
    seeds = sample[np.resize(filled, seeds_per_topic * num_topics)].tocoo()
    lengths = np.bincount(seeds.row, seeds.data)
    weights = tuning.SEED_WEIGHT / seeds_per_topic * seeds.data / lengths[seeds.row]
    np.add.at(topics, (seeds.row % num_topics, seeds.col), weights.astype(np.float32))
    topics /= topics.sum(1, keepdims=True)
    return topics


def draw(counts: csr_matrix, size: int, random: np.random.Generator) -> np.ndarray:
    """Return the numbers of some random documents that have words."""
    return random.permutation(np.flatnonzero(counts @ np.ones(counts.shape[1], counts.dtype)))[:size]
