"""Intervals and q-values, from each document's influence.

A node's share is treated as a logistic regression on the design, with a sandwich variance over the *units*: the
clusters, or else the documents. Units of high leverage are scaled up, and the degrees of freedom are Satterthwaite's.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.special import expit, logit, stdtr, stdtrit

from ldta_lightning.analysis.effects.estimation import WEIGHT_VARIANCE, Estimate, Rows, masses_at, weighted_products
from ldta_lightning.prior.tree import Tree

_MOST_LEVERAGE = 1 - 1e-4
MIN_DEGREES_OF_FREEDOM = 0.5
"""With fewer degrees of freedom, the data say nothing of the variance."""


class Targets(NamedTuple):
    """What is asked for, at each of n values."""

    shares: np.ndarray
    """These are the ``(n, D)`` shares at each value."""
    gradients: np.ndarray
    """These are the ``(D, n, P)`` gradients of a node's share by the weights of its own logistic regression."""
    rows: np.ndarray
    """This is the mean row of the design, as ``(n, P)``."""


class Intervals(NamedTuple):
    """All are ``(n, D)``, but the last."""

    share_low: np.ndarray
    share_high: np.ndarray
    effect_low: np.ndarray
    effect_high: np.ndarray
    q_value: np.ndarray
    dof: np.ndarray
    """This is the degrees of freedom of each value's shares, as ``(n,)``."""


class _Units:
    """Plain least squares on the design, which tells how much each unit weighs in a value."""

    def __init__(self, rows: Rows, clusters: np.ndarray | None, has_words: np.ndarray) -> None:
        size = len(rows.places)
        self.members = identity(size, format="csr")
        if clusters is not None:
            self.members = csr_matrix((np.ones(size), (clusters, np.arange(size))))
        self._rows = rows.distinct
        self._counts = self.members @ csr_matrix((has_words * 1.0, (np.arange(size), rows.places)))
        """These are the ``(units, G)`` numbers of documents."""
        self._documents = np.asarray(self._counts.sum(0)).ravel()
        self.sizes = np.asarray(self._counts.sum(1)).ravel()
        self._inverse = np.linalg.pinv((self._rows.T * self._documents) @ self._rows, 1e-10, hermitian=True)
        sums = self._counts @ self._rows
        leverages = ((sums @ self._inverse) * sums).sum(1) / np.maximum(self.sizes, 1)
        self.inflation = 1 / (1 - np.minimum(leverages, _MOST_LEVERAGE))

    def _weights(self, targets: np.ndarray) -> np.ndarray:
        """Return a document's weight in each of ``(n, P)`` targets, as ``(G, n)``."""
        return np.asarray(self._rows @ (self._inverse @ targets.T))

    def dof(self, targets: np.ndarray) -> np.ndarray:
        parts = np.square(self._counts @ np.abs(self._weights(targets)))
        return np.asarray(parts.sum(0) ** 2 / (self.inflation @ np.square(parts) + 1e-300))

    def without(self, contrasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the nearest ``(P, D)`` weights to these under which all ``(n, P)`` contrasts are zero."""
        directions = self._inverse @ contrasts.T
        amounts = np.linalg.pinv(contrasts @ directions, 1e-10, hermitian=True) @ (contrasts @ weights)
        return np.asarray(weights - directions @ amounts)

    def variance_by_chance(self, targets: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Return the ``(n, D)`` variance if documents with ``(M, D)`` deviations were dealt to the rows at random,
        unit by unit.
        """
        squares, weights = np.square(deviations).sum(0, dtype=np.float64), self._weights(targets)
        own, shared = squares / self.sizes.sum(), np.zeros_like(squares)
        if pairs := self.sizes @ (self.sizes - 1):
            shared = np.clip((np.square(self.members @ deviations).sum(0) - squares) / pairs, 0, own)
        of_documents, of_units = self._documents @ np.square(weights), np.square(self._counts @ weights).sum(0)
        return np.outer(of_documents, own - shared) + np.outer(of_units, shared)


def _covariances(estimate: Estimate, rows: Rows, masses: np.ndarray, units: _Units, clustered: bool) -> np.ndarray:
    """Return the ``(D, P, P)`` covariances of each node's weights.

    The penalty counts as data, so that an absent topic is not too certain.
    """
    size, residuals = len(rows.distinct), estimate.residuals
    information = np.bincount(rows.places, estimate.evidence, size)[:, None] * masses * (1 - masses)
    dispersion = (np.square(residuals).sum(0, dtype=np.float64) + 1e-12) / (information.sum(0) + 1e-9)
    ridge = dispersion[:, None, None] / WEIGHT_VARIANCE * np.eye(rows.distinct.shape[1])
    documents = np.arange(len(rows.places))
    if clustered:
        by_document = rows.distinct[rows.places]
        scores = (units.members.multiply(column[None]).tocsr() @ by_document for column in residuals.T)
        meat = np.stack([(each.T * units.inflation) @ each for each in scores])
    else:
        meat = weighted_products(rows.distinct, csr_matrix((units.inflation, (rows.places, documents))) @ residuals**2)
    bread = np.linalg.inv(weighted_products(rows.distinct, information) + ridge)
    return np.asarray(bread @ (meat + dispersion[:, None, None] * ridge) @ bread)


def intervals(
    estimate: Estimate, rows: Rows, tree: Tree, targets: Targets, clusters: np.ndarray | None, level: float
) -> Intervals:
    """``clusters`` are numbers from 0, for each document."""
    has_words, masses = estimate.evidence > 0, masses_at(rows.distinct, estimate.weights, tree)
    units = _Units(rows, clusters, has_words)
    covariances = _covariances(estimate, rows, masses, units, clusters is not None)

    def variances(gradients: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(((gradients @ covariances) * gradients).sum(2).T, 0))

    def multipliers(dof: np.ndarray) -> np.ndarray:
        return np.where(
            dof < MIN_DEGREES_OF_FREEDOM, 1e30, stdtrit(np.maximum(dof, MIN_DEGREES_OF_FREEDOM), (1 + level) / 2)
        )

    shares, own = targets.shares, variances(targets.gradients)
    effects, contrasts = shares - shares[0], targets.rows - targets.rows[0]
    variance = variances(targets.gradients - targets.gradients[:, :1])
    dof, effect_dof = units.dof(targets.rows), units.dof(contrasts)
    below, above = _reaches(shares, multipliers(dof)[:, None] * np.sqrt(own))

    # A difference inherits the skew of its two shares' intervals, by Zou and Donner's rule.
    correlation = np.clip((own + own[0] - variance) / (2 * np.sqrt(own * own[0]) + 1e-300), -1, 1)
    factor = multipliers(effect_dof)[:, None]
    (down, up), (first_down, first_up) = (
        _reaches(shares, factor * np.sqrt(own)),
        _reaches(shares[0], factor * np.sqrt(own[0])),
    )
    low = effects - np.sqrt(np.abs(down**2 + first_up**2 - 2 * correlation * down * first_up))
    high = effects + np.sqrt(np.abs(up**2 + first_down**2 - 2 * correlation * up * first_down))
    low[effect_dof < MIN_DEGREES_OF_FREEDOM], high[effect_dof < MIN_DEGREES_OF_FREEDOM] = -1, 1
    low[0] = high[0] = 0

    # Proportions are skewed: a small group that lacks a topic by chance has a small variance too, and would pass any
    # test by its own. So a test takes the variance under no effect, where that is larger. What the adjusting terms
    # explain is no part of it.
    without_the_term = masses_at(rows.distinct, units.without(contrasts, estimate.weights), tree)
    of_the_term = (masses - without_the_term).astype(np.float32)[rows.places]
    deviations = (estimate.residuals + of_the_term - of_the_term.mean(0)) * has_words[:, None]
    variance = np.maximum(variance, units.variance_by_chance(contrasts, deviations))
    statistics = np.abs(effects) / np.sqrt(variance + 1e-300)
    p_values = 2 * stdtr(np.maximum(effect_dof, MIN_DEGREES_OF_FREEDOM)[:, None], -statistics)
    p_values[effect_dof < MIN_DEGREES_OF_FREEDOM] = 1
    q_values = np.ones_like(p_values)
    q_values[1:] = benjamini_hochberg(p_values[1:].ravel()).reshape(p_values[1:].shape)
    return Intervals(shares - below, shares + above, low.clip(-1), high.clip(max=1), q_values, dof)


def _reaches(shares: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how far an interval that is symmetric in the logit reaches below each share, and above it."""
    inside = shares.clip(1e-12, 1 - 1e-12)
    low, high = (expit(logit(inside) + sign * margins / (inside * (1 - inside))) for sign in (-1, 1))
    return np.maximum(shares - low, 0), np.maximum(high - shares, 0)


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """scipy has this too, but importing scipy.stats takes longer than most tables do."""
    order = np.argsort(p_values)[::-1]
    q_values = np.empty_like(p_values)
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values
