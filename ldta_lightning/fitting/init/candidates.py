"""The candidates with which a fit begins: from new topics, or from those of a fitted model."""

from dataclasses import replace

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.limits import check_memory
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import CorpusLoader, Loader
from ldta_lightning.data.covariates.design import Design, warn_of_missing
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.fitting.defaults import count_unit, defaults_for, even_totals, has_fractions
from ldta_lightning.fitting.em import EM
from ldta_lightning.fitting.init import calibration, content, descriptions, keywords, neighbours
from ldta_lightning.fitting.init.neighbours import tree_by_meaning
from ldta_lightning.fitting.init.topics import Initialiser
from ldta_lightning.fitting.schedules import Progress, schedule_for
from ldta_lightning.inference.records import padded
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults
from ldta_lightning.model.components.covariates import design_rows
from ldta_lightning.model.components.prior import share_prior
from ldta_lightning.model.parameters import MIN_INITIAL_COUNT, Parameters
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.record import Ensemble, PreviousDocuments, Record, SeedWords
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.settings import STORED_TREE
from ldta_lightning.prior.editing import closest_prior

_TABLES = 4
"""A candidate holds this many tables of the topics' size, and one more for each thread."""


class Candidates:
    """Examines a sample of the corpus, and makes an EM loop for each candidate. Every rank must do so.

    Args:
        identity: A digest of the training documents.
    """

    def __init__(self, model: Model, loader: Loader, identity: str, group: ProcessGroup) -> None:
        self._model = model
        self._loader = loader
        self._identity = identity
        self._group = group
        # The sample is larger than a short fit takes, so that each draws documents of its own.
        self._sample = model.imputed(loader.sample(2 * tuning.INIT_SAMPLE))
        self._sample.check()
        self._counts = self._sample.to_scipy()
        # With restarts the objective must be no worse than one initialisation's, and only fitting both can ensure it.
        self._has_second = not model.is_fitted and (model.settings.restarts or 1) > 1
        self._check()
        self._by_descriptions = descriptions.can_be_embedded(model.settings.all_themes, loader.vectorizer, self._sample)
        self._values = content.values_for(model, loader, group)
        self._margins: content.Margins | None = None
        self._design = None
        self._collinearity = FitDefaults.collinearity
        if model.settings.covariates:
            self._design, self._collinearity = design_for(model, loader, self._sample, group)

    def _check(self) -> None:
        model = self._model
        documents, words = self._counts.shape
        if not self._counts.data.any():
            raise LDTAError(
                f"no words are left in the first {documents:,} training documents. Is it another vocabulary?"
            )
        if model.settings.tree == STORED_TREE:
            raise LDTAError("tree='stored' only stands for a checkpoint's tree. Give the tree itself, or ckpt_path.")
        landmarks = self._loader.vectorizer.landmarks
        if not model.is_fitted and landmarks and self._sample.landmarks is None:
            raise LDTAError(
                "the vocabulary is of a model with embeddings, and the data has none. Give them, or its words."
            )
        rows = words
        if landmarks:
            rows += 2 * (words + len(landmarks))
        table = rows * padded(model.num_topics) * model.core.concentration.dtype.itemsize
        size = (1 + self._has_second) * table * (_TABLES + torch.get_num_threads())
        check_memory(f"{model.num_topics:,} topics over {words:,} words", size, "Lower num_topics, or set max_words.")
        if has_fractions(self._counts) and self._group.is_main:
            warn(
                "the counts are fractional, as tf-idf weights are. A topic model draws whole words, so raw counts "
                "(CountVectorizer, not TfidfVectorizer) usually serve it better."
            )

    def make(self) -> list[EM]:
        """The first candidate has the model's own parameters."""
        model = self._model
        model.core.min_initial_count = MIN_INITIAL_COUNT
        if model.is_fitted:
            return [self._continued()]
        model.core.count_unit = count_unit(self._counts)
        if self._values is not None:
            self._margins = content.Margins(self._values, self._sample, model.core.count_unit)
        seed_words = None
        if model.settings.taxonomy:
            seed_words = keywords.find(model.settings, self._loader, self._counts, self._group, self._by_descriptions)
        second = None
        if self._has_second:
            second = model.core.blank(model.tree)
        candidates = [self._new(model.core, seed_words)]
        if second is not None:
            candidates.append(self._new(second, seed_words, is_single=True))
            candidates[1].record.ensemble = candidates[0].record.ensemble
        return candidates

    def _new(self, parameters: Parameters, seed_words: SeedWords | None, is_single: bool = False) -> EM:
        settings = self._model.settings
        tree = parameters.tree
        group = self._group
        sizes = self._counts, parameters.count_unit, self._loader.documents, tree.num_topics
        defaults = defaults_for(*sizes)
        random = np.random.default_rng(settings.seed)
        parameters.set_prior(tree, settings.prior_on(tree).concentration)
        record = Record(from_seeds=True, smoothing=defaults.minibatch_smoothing, seed_words=seed_words)
        self._prepare(record, parameters)

        counts = self._counts
        factors = None
        if self._margins is not None and seed_words is None:
            counts, factors = self._margins.thinned(settings.seed)
        initialiser = Initialiser(counts, parameters, settings, random)
        members = 1 if is_single else initialiser.ensemble_size()
        topics = np.zeros((tree.num_topics, self._counts.shape[1]))
        by_neighbours = not is_single and seed_words is None and neighbours.suits(self._sample, tree.num_topics)
        ensemble = None
        if members > 1 and not by_neighbours:
            ensemble = initialiser.blank_ensemble(members)
        if group.is_main and not by_neighbours and not self._by_descriptions:
            if members > 1:
                topics, ensemble = initialiser.ensemble(members)
            else:
                topics = initialiser.single(seed_words)
                ensemble = None
            if factors is not None:
                topics = _smoothed(topics * factors, 0)
        if self._sample.landmarks is not None:
            topics = self._with_landmarks(None if by_neighbours else topics, parameters, record, random)
        if self._margins is not None:
            shared = group.from_main(parameters.converted(torch.from_numpy(topics)))
            parameters.set_topics(shared, None, parameters.landmarks)
            record.wording = self._margins.wording(parameters)
        topics = self._calibrated(topics, parameters, record, random)
        shared = group.from_main(parameters.converted(torch.from_numpy(topics)))
        parameters.set_topics(shared, even_totals(*sizes), parameters.landmarks)
        if ensemble is not None:
            record.ensemble = Ensemble(group.from_main(ensemble.words), group.from_main(ensemble.weights))
        return self._em(parameters, record, defaults)

    def _with_landmarks(
        self, topics: np.ndarray | None, parameters: Parameters, record: Record, random: np.random.Generator
    ) -> np.ndarray:
        """Set the topics over the landmarks, and return those over the words.

        Without ``topics``, both come from the neighbours. With them, the landmarks' begin uniform and learn from them.
        Themes that are described give both too.
        """
        landmarks = self._loader.vectorizer.landmarks
        sample = self._sample
        group = self._group
        size = self._model.num_topics
        assert landmarks is not None and sample.landmarks is not None
        totals = even_totals(sample.landmarks.to_scipy(), 1, self._loader.documents, size)
        of_landmarks = np.zeros((size, len(landmarks)))
        if self._by_descriptions:
            words, of_landmarks = self._themes_by_meaning(record, float(totals.sum()), random)
            topics = _smoothed(words, record.smoothing)
        elif topics is None:
            if group.is_main:
                values = None
                if self._margins is not None:
                    values = self._margins.places
                clusters = neighbours.find_clusters(sample, landmarks.centres, size, random, values)
            else:
                clusters = neighbours.blank_clusters(sample, landmarks.centres, size)
            clusters = neighbours.Clusters(*map(group.from_main, clusters))
            if len(clusters.distinctive_words) > 1:
                record.ensemble = Ensemble(clusters.distinctive_words.int(), clusters.distinctive_weights.float())
            words = clusters.words.numpy()
            of_landmarks = clusters.landmarks.numpy()
            record.cluster_counts = torch.from_numpy(of_landmarks * float(totals.sum()) / of_landmarks.sum()).float()
            topics = _smoothed(words, record.smoothing)
        parameters.set_topics(
            torch.from_numpy(topics), None, (torch.from_numpy(_smoothed(of_landmarks, record.smoothing)), totals)
        )
        if record.cluster_counts is not None and self._model.settings.learns_tree and not self._by_descriptions:
            tree = tree_by_meaning(of_landmarks @ landmarks.centres)
            parameters.set_prior(tree, closest_prior(parameters.prior, range(size), tree).concentration)
            share_prior(parameters, group)
            record.has_tree_by_meaning = True
            record.regression = None
            self._prepare(record, parameters)
        return topics

    def _themes_by_meaning(
        self, record: Record, total: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Anchor the themes in the record, and return the sample's words and landmarks by topic."""
        themes = self._model.settings.all_themes
        size = self._model.num_topics
        seeds = record.seed_words
        sample = self._sample
        group = self._group
        assert seeds is not None and sample.landmarks is not None
        shapes = (size, sample.num_words), (size, sample.landmarks.num_words), (len(themes), sample.num_words)
        counts = descriptions.ThemeCounts(*map(np.zeros, shapes))
        if group.is_main:
            counts = descriptions.find(themes, seeds, self._loader.vectorizer, sample, size, random)
        words, landmarks, of_themes = (group.from_main(torch.from_numpy(part.astype(float))) for part in counts)
        scale = total / float(sample.landmarks.counts.sum())
        record.cluster_counts = (tuning.THEME_ANCHOR * scale * landmarks).float()
        seeds.theme_counts = (scale * of_themes).float()
        return words.numpy(), landmarks.numpy()

    def _continued(self) -> EM:
        model = self._model
        documents = self._loader.documents
        settings = model.settings
        parameters = model.core
        record = model.record
        sizes = self._counts, parameters.count_unit, documents, model.num_topics
        defaults = defaults_for(*sizes)
        adds_covariates = self._design is not None and record.regression is None
        if adds_covariates and settings.online and record.documents:
            raise LDTAError("covariates cannot be added online: the earlier documents have none. Fit without online.")
        is_new = self._identity != record.corpus or adds_covariates
        self._prepare(record, parameters)
        if not settings.online:
            record.previous = None
        elif record.documents:
            if is_new:
                record.previous = _previous_documents(parameters, record, documents)
            smoothing = record.smoothing
            if not record.has_revisited and documents is not None:
                smoothing = defaults_for(*sizes[:2], record.documents + documents, model.num_topics).minibatch_smoothing
            defaults = FitDefaults(smoothing, smoothing)
        if self._values is not None and record.wording is None:
            record.wording = content.Margins(self._values, self._sample, parameters.count_unit).wording(parameters)
        if not parameters.totals.any():
            parameters.set_topics(parameters.topics, even_totals(*sizes), parameters.landmarks)
        if is_new and record.previous is None:
            self._calibrated(
                parameters.topics.numpy(force=True), parameters, record, np.random.default_rng(settings.seed)
            )
        return self._em(parameters, record, defaults)

    def _prepare(self, record: Record, parameters: Parameters) -> None:
        record.corpus = self._identity
        record.shares = None
        if self._design is not None and record.regression is None:
            record.regression = Regression.without_effects(self._design, parameters.concentration.numpy(force=True))

    def _calibrated(
        self, topics: np.ndarray, parameters: Parameters, record: Record, random: np.random.Generator
    ) -> np.ndarray:
        """Where a fit needs it, rank 0 learns the prior, and shares it. Only that rank's topics change."""
        settings = self._model.settings
        group = self._group
        if not calibration.is_needed(settings, record):
            return topics
        if group.is_main:
            topics = calibration.calibrate(
                topics, parameters, record, settings, self._sample, self._collinearity, random
            )
        share_prior(parameters, group)
        regression = record.regression
        if regression is not None:
            if group.is_main:
                weights = regression.weights
            else:
                weights = np.zeros((len(regression.weights), parameters.tree.num_branches))
            regression.weights = group.from_main(torch.from_numpy(weights)).numpy()
        return topics

    def _em(self, parameters: Parameters, record: Record, defaults: FitDefaults) -> EM:
        epochs = len(record.objectives)
        progress = Progress(self._loader.documents, first_epoch=epochs, comparable_from=epochs)
        schedule = schedule_for(self._model.settings, record, progress)
        schedule.continue_from_earlier_fit()
        defaults = replace(
            defaults, collinearity=self._collinearity, is_shuffled=isinstance(self._loader, CorpusLoader)
        )
        return EM(parameters, schedule, defaults, self._group)


def _smoothed(counts: np.ndarray, smoothing: float) -> np.ndarray:
    return np.asarray((counts + smoothing) / (counts + smoothing).sum(1, keepdims=True))


def _previous_documents(parameters: Parameters, record: Record, new_documents: int | None) -> PreviousDocuments:
    """Return the model's counts. If it has only ever made single epochs, they pass some weight to the new documents.

    Such a model is still learning its topics from a stream of parts, and must be able to outgrow its first guesses.
    The total stays the same, and a document's weight comes to grow with its place in the stream.
    """
    parts = [parameters.tables]
    if parameters.num_landmarks:
        parts.append(parameters.landmark_tables)
    counts = torch.cat([part.table * part.totals - record.smoothing for part in parts]).clamp(min=0).cpu()
    previous = PreviousDocuments(counts, parameters.concentration.cpu().clone(), record.documents)
    if record.regression is not None:
        previous.weights = torch.from_numpy(record.regression.weights.copy())
    if not record.has_revisited and new_documents:
        kept = record.documents / (record.documents + new_documents)
        previous.counts *= kept
        previous.new_weight = 1 + kept
    return previous


def design_for(model: Model, loader: Loader, sample: Batch, group: ProcessGroup) -> tuple[Design, float]:
    """Return the design and its collinearity, which each rank finds by itself. A fitted model keeps its design."""
    regression = model.record.regression
    if regression is not None:
        if group.is_main:
            regression.design.warn_of_gaps(loader.metadata())
        return regression.design, _collinearity(design_rows(regression.design, sample, model.core.concentration.dtype))
    fitted = fit_design(model.settings.terms, loader.metadata)
    if group.is_main:
        warn_of_missing(fitted.missing, fitted.documents)
    return fitted.design, _collinearity(fitted.sample)


def _collinearity(rows: np.ndarray) -> float:
    """Return by how much a diagonal Hessian can understate the curvature."""
    centred = rows[:, 1:] - rows[:, 1:].mean(0)
    standard = centred / (np.linalg.norm(centred, axis=0) + 1e-12)
    return max(2.0, float(np.linalg.eigvalsh(standard.T @ standard)[-1]))
