"""The classifier itself: a blend of kernels, ridge regression, and calibration."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.classifying import calibration, ridge
from ldta_lightning.classifying.kernels import VIEWS, Features, Views, ViewSpace, blended, kernel
from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.embedding.vectors import unit

# The weights of meaning, words and topics that are tried.
_BLENDS = ((1, 0.5, 0), (1, 1.5, 0), (1, 0.5, 0.3), (1, 0.5, 1), (1, 1.5, 0.5))
# The blend is chosen on at most this many examples, and no more than that many are stored.
_EXAMPLES_FOR_THE_BLEND = 1000
MOST_STORED_EXAMPLES = 3000
_CELLS_FOR_CALIBRATION = 1_000_000
_ROWS_AT_ONCE = 2000


class Descriptions(NamedTuple):
    """What each of the C classes is about: ``texts``, and with an encoder their ``(C, E)`` ``embeddings``."""

    texts: list[str]
    embeddings: np.ndarray | None


class _DescriptionView(NamedTuple):
    """The classes' descriptions in one view, with the mean and the deviation of the examples' cosines with them."""

    view: str
    vectors: np.ndarray | csr_matrix
    means: np.ndarray
    deviation: float


def described(classes: Sequence[object], given: Mapping[str, str] | None) -> list[str] | None:
    """Return a text for each class. Its name serves by default, unless the names are mere codes such as LABEL_3."""
    given = {str(name): text for name, text in (given or {}).items()}
    unknown = sorted(given.keys() - set(map(str, classes)))
    if unknown:
        raise LDTAError(
            f"class_descriptions has {first_few(unknown)}, but the classes are: {first_few(list(classes))}."
        )
    names = [re.sub(r"[\W_]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name))).strip() for name in classes]
    words = {" ".join(re.findall(r"[^\W\d]{2,}", name)) for name in names}
    if not given and (2 * len(words - {""}) <= len(classes)):
        return None
    return [given.get(str(name), spelled) for name, spelled in zip(classes, names, strict=True)]


@dataclass(frozen=True, eq=False)
class RidgeClassifier:
    """It holds N examples of C classes.

    Attributes:
        targets: The examples' ``(N, C)`` zeros and ones.
        sizes: The ``(C,)`` numbers of all the labelled documents that have each class.
        blend: The weight of each view. That of the topics is zero where they do not help.
        weights, means: See ``ridge.Solution``.
        coefficients: Those of the calibration.
        thresholds: ``(C,)``, for several labels a document.
    """

    examples: Features
    targets: np.ndarray
    is_multilabel: bool
    descriptions: Descriptions | None
    sizes: np.ndarray
    blend: dict[str, float]
    weights: np.ndarray
    means: np.ndarray
    coefficients: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def fit(
        cls, features: Features, targets: np.ndarray, is_multilabel: bool, descriptions: Descriptions | None
    ) -> tuple["RidgeClassifier", np.ndarray]:
        """Also return the ``(M, C)`` probabilities that each document would get if it had been left out."""
        targets = targets.astype(np.float32)
        order = _covering_order(targets)
        stored = np.sort(order[:MOST_STORED_EXAMPLES])
        blank = np.zeros(0)
        model = cls(
            features.take(stored), targets[stored], is_multilabel, descriptions, targets.sum(0), {}, *[blank] * 4
        )

        blend, solution = model._choose_blend(np.searchsorted(stored, np.sort(order[:_EXAMPLES_FOR_THE_BLEND])))
        stored_views = model._space.examples
        if len(targets) > MOST_STORED_EXAMPLES:
            blocks = list(model._views_in_blocks(features))
            solution = ridge.solve_on_landmarks(
                blended(blend, stored_views, stored_views),
                lambda: (blended(blend, views, stored_views) for views in blocks),
                targets,
            )
        else:
            blocks = [stored_views]
            if len(targets) > _EXAMPLES_FOR_THE_BLEND:
                solution = ridge.solve_exactly(blended(blend, stored_views, stored_views), targets)

        names = [np.vstack(parts) for parts in zip(*map(model._similarities_to_names, blocks), strict=True)]
        inputs = calibration.evidence(solution.left_out, model.sizes - targets, names)
        some_rows = np.random.default_rng(0).permutation(len(targets))[: _CELLS_FOR_CALIBRATION // targets.shape[1]]
        coefficients = calibration.calibrate(inputs[some_rows], targets[some_rows], is_multilabel).coefficients
        left_out = calibration.probabilities_of(inputs @ coefficients, is_multilabel)
        fitted = replace(
            model,
            blend=blend,
            weights=solution.weights.astype(np.float32),
            means=solution.means,
            coefficients=coefficients,
            thresholds=calibration.thresholds_of(calibration.histogram_of(left_out)),
        )
        vars(fitted)["_space"] = model._space
        return fitted, left_out

    def _choose_blend(self, places: np.ndarray) -> tuple[dict[str, float], ridge.Solution]:
        """Take the blend of the least log loss on left-out examples. Their squared error misses what topics cost."""
        views = {name: vectors[places] for name, vectors in self._space.examples.items()}
        kernels = {name: kernel(name, views, views) for name in views}
        targets = self.targets[places]
        names = self._similarities_to_names(views)

        trials = []
        for shares in dict.fromkeys(_normalised(weights, views) for weights in _BLENDS):
            blend = dict(zip(VIEWS, shares, strict=True))
            solution = ridge.solve_exactly(np.asarray(sum(blend[name] * kernels[name] for name in views)), targets)
            inputs = calibration.evidence(solution.left_out, targets.sum(0) - targets, names)
            trials.append((calibration.calibrate(inputs, targets, self.is_multilabel).loss, blend, solution))
        return min(trials, key=lambda trial: trial[0])[1:]

    @cached_property
    def _space(self) -> ViewSpace:
        return ViewSpace(self.examples)

    @cached_property
    def _names(self) -> list[_DescriptionView]:
        if self.descriptions is None:
            return []
        vectors: Views = {}
        if self.examples.texts is not None:
            vectors["words"] = self._space.of_texts(self.descriptions.texts)
        if self.descriptions.embeddings is not None:
            embeddings = unit(self.descriptions.embeddings.astype(np.float32))
            vectors["meaning"] = unit(embeddings - embeddings.mean(0) * (len(embeddings) > 2))
        names = []
        for view, of_classes in vectors.items():
            cosines = _dense(self._space.examples[view] @ of_classes.T)
            names.append(_DescriptionView(view, of_classes, cosines.mean(0), float(cosines.std(0).mean()) + 1e-6))
        return names

    def _similarities_to_names(self, views: Views) -> list[np.ndarray]:
        """Return standardised ``(M, C)`` cosines for each view of the descriptions."""
        return [(_dense(views[name.view] @ name.vectors.T) - name.means) / name.deviation for name in self._names]

    def _views_in_blocks(self, features: Features) -> Iterator[Views]:
        size = features.sizes()[0]
        for start in range(0, size, _ROWS_AT_ONCE):
            yield self._space.views(features.take(np.arange(start, min(size, start + _ROWS_AT_ONCE))))

    def logits(self, features: Features) -> np.ndarray:
        """Return ``(M, C)`` logits of calibrated probabilities."""
        parts = [np.zeros((0, len(self.sizes)))]
        for views in self._views_in_blocks(features):
            scores = self.means + blended(self.blend, views, self._space.examples) @ self.weights
            parts.append(
                calibration.evidence(scores, self.sizes, self._similarities_to_names(views)) @ self.coefficients
            )
        return np.vstack(parts)

    def probabilities(self, features: Features) -> np.ndarray:
        return calibration.probabilities_of(self.logits(features), self.is_multilabel)

    def support(self, features: Features, label: int) -> np.ndarray:
        """Return ``(M, N)``: how much each stored example of a class adds to the documents' scores for it.

        Only a similarity above the usual counts, since every example is somewhat like every document.
        """
        kernels = blended(self.blend, self._space.views(features), self._space.examples)
        above_usual = kernels - np.median(kernels, axis=1, keepdims=True)
        return np.asarray(above_usual.clip(0) * self.weights[:, label].clip(0) * self.targets[:, label])


def _dense(matrix: object) -> np.ndarray:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)


def _normalised(weights: tuple[float, ...], views: Views) -> tuple[float, ...]:
    present = [weight if name in views else 0 for name, weight in zip(VIEWS, weights, strict=True)]
    return tuple(round(weight / sum(present), 6) for weight in present)


def _covering_order(targets: np.ndarray) -> np.ndarray:
    """Return a random order of the documents, in which a few of every class come first."""
    order = np.random.default_rng(0).permutation(len(targets))
    ranks = np.where(targets[order] > 0, targets[order].cumsum(0), np.inf).min(1)
    return np.asarray(order[np.argsort(ranks > 3, kind="stable")])
