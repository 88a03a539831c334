"""Shares by people's codes, from a coded sample and the model's proportions in all the documents.

This is prediction-powered inference (Angelopoulos and others, 2023), which surveys call the regression estimator. With
y the codes and f the proportions, a linear regression's weights are

    β = β_sample(y − λ·f) + λ·β_all(f).

That is unbiased however poor the model is, and the better it is, the less noise is left in the first term.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import stdtr

from ldta_lightning.analysis.effects.estimation import Rows
from ldta_lightning.analysis.effects.intervals import MIN_DEGREES_OF_FREEDOM, t_multiplier
from ldta_lightning.analysis.effects.units import Units

_PRIOR_OF_THE_MULTIPLE = 1.0
"""λ is drawn towards one, as by this many documents. A rare theme has too few codes to show it."""
_UNSEEN_ERRORS = 1.0
"""The variance allows for this many errors more than the sample has, since it may have none by chance."""
_BORROWED_DEGREES = 30
"""A group's variance is averaged with the whole sample's, which has the weight of this many degrees of freedom."""
_RIDGE = 1e-6


class _LeastSquares:
    """Weighted least squares of ``(n, D)`` values on some rows of a design."""

    def __init__(self, rows: Rows, weights: np.ndarray, clusters: np.ndarray | None) -> None:
        used, places = np.unique(rows.places, return_inverse=True)
        self._design = rows.distinct[used]
        self._places = places
        self._weights = weights
        numbers = None
        if clusters is not None:
            numbers = np.unique(clusters, return_inverse=True)[1]
        self.units = Units(Rows(self._design, places), numbers, weights)
        self._gram = self._design.T * np.bincount(places, weights) @ self._design
        self._inverse = np.linalg.pinv(self._gram, 1e-10, hermitian=True)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(self._design), values.shape[1]))
        np.add.at(sums, self._places, self._weights[:, None] * values)
        return np.asarray(self._inverse @ (self._design.T @ sums))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values - (self._design @ self.coefficients(values))[self._places])

    def covariances(self, residuals: np.ndarray) -> np.ndarray:
        """Return ``(D, P, P)`` cluster-robust covariances of the coefficients."""
        return np.asarray(self._inverse @ self.units.meat(residuals, None) @ self._inverse)

    def influence(self, residuals: np.ndarray, clusters: np.ndarray, size: int) -> np.ndarray:
        """Return how far each of ``size`` clusters moves the coefficients, for one column of residuals."""
        sums = csr_matrix((self._weights * residuals, (clusters, self._places)), (size, len(self._design)))
        return np.asarray(sums @ self._design @ self._inverse)

    def can_estimate(self, targets: np.ndarray) -> np.ndarray:
        """Return whether each of ``(n, P)`` targets is a combination of the rows."""
        outside = targets - targets @ self._inverse @ self._gram
        return np.asarray(np.square(outside).sum(1) <= _RIDGE * (1 + np.square(targets).sum(1)))


class CorrectedEstimates(NamedTuple):
    """Each is ``(n, D)``."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p_value: np.ndarray


class Correction:
    """A regression of the codes on a design, for all M documents.

    Args:
        proportions: The model's ``(M, D)`` shares.
        coded, marks: The ``(n,)`` coded documents, and their ``(n, D)`` codes.
        is_of_the_corpus: Whether the question is of these very documents, rather than of what they are a sample of.
    """

    def __init__(
        self,
        rows: Rows,
        weights: np.ndarray,
        clusters: np.ndarray | None,
        proportions: np.ndarray,
        coded: np.ndarray,
        marks: np.ndarray,
        is_of_the_corpus: bool = False,
    ) -> None:
        whole = _LeastSquares(rows, weights, clusters)
        coded_weights = weights[coded] / weights[coded].mean()
        coded_clusters = None if clusters is None else clusters[coded]
        sample = _LeastSquares(Rows(rows.distinct, rows.places[coded]), coded_weights, coded_clusters)
        self._sample = sample

        codes = sample.residuals(marks.astype(float))
        guesses = sample.residuals(proportions[coded])
        prior = _PRIOR_OF_THE_MULTIPLE
        multiple = np.maximum((coded_weights @ (codes * guesses) + prior) / (coded_weights @ guesses**2 + prior), 0)
        residuals = codes - multiple * guesses
        self._whole_part = multiple * whole.coefficients(proportions)
        self._sample_part = sample.coefficients(marks - multiple * proportions[coded])
        self._mean_error = coded_weights @ (marks - multiple * proportions[coded]) / coded_weights.sum()

        self._covariances = sample.covariances(residuals)
        self._pooled = sample.units.pooled_parts(residuals)
        self._all_degrees = sample.units.by_unit.shape[0] - 1
        self._unseen = _UNSEEN_ERRORS / len(coded)
        self._skew = (residuals**3).sum(0) / ((residuals**2).sum(0) + _UNSEEN_ERRORS)
        if is_of_the_corpus:
            self._uncoded = 1 - len(coded) / len(weights)
        else:
            self._uncoded = 1
        spread = multiple * whole.residuals(proportions) * (not is_of_the_corpus)
        self._of_the_whole = whole.covariances(spread)
        if clusters is not None:
            # A cluster that has much of a theme moves both terms in the same direction.
            size = clusters.max() + 1
            for covariance, in_sample, in_whole in zip(self._of_the_whole, residuals.T, spread.T, strict=True):
                cross = sample.influence(in_sample, clusters[coded], size).T @ whole.influence(in_whole, clusters, size)
                covariance += cross + cross.T

    def degrees_of_freedom(self, targets: np.ndarray) -> np.ndarray:
        return np.asarray(self._sample.units.degrees_of_freedom(targets) * self._sample.can_estimate(targets))

    def estimate(self, targets: np.ndarray, level: float, are_shares: bool) -> CorrectedEstimates:
        """Estimate ``(n, P)`` linear targets, which are shares or else differences of shares."""
        dof = self.degrees_of_freedom(targets)[:, None]
        exposure = self._sample.units.exposure(targets)
        is_known = dof >= MIN_DEGREES_OF_FREEDOM
        # Where nothing was coded, the model is taken to err as it does elsewhere, and the interval spans everything.
        errors = np.where(dof > 0, targets @ self._sample_part, self._mean_error * are_shares)
        least = 0 if are_shares else -1
        value = (targets @ self._whole_part + errors).clip(least, 1)

        def quadratic(covariances: np.ndarray) -> np.ndarray:
            return np.asarray(((targets @ covariances) * targets).sum(2).T)

        # A small group often has no error by chance, so its variance is drawn towards that which all the codes show.
        borrowed = np.minimum(_BORROWED_DEGREES, self._all_degrees - dof).clip(1e-9)
        of_codes = (dof * quadratic(self._covariances) + borrowed * (exposure @ self._pooled)) / (dof + borrowed)
        of_codes = of_codes + self._unseen * exposure[:, :1] / (1 if are_shares else 2)
        dof = dof + borrowed * is_known
        variance = self._uncoded * of_codes + np.maximum(quadratic(self._of_the_whole), 0)
        # As in Wilson's interval, the variance grows towards the side on which the model errs.
        multiplier = t_multiplier(dof, level)
        shift = multiplier**2 * self._uncoded * self._skew * exposure[:, :1] / 2 * are_shares
        reach = np.sqrt(shift**2 + multiplier**2 * variance)
        is_asked = targets.any(1, keepdims=True)
        low = np.where(is_known, value + shift - reach, -1).clip(least, 1) * is_asked
        high = np.where(is_known, value + shift + reach, 1).clip(least, 1) * is_asked

        statistic = np.abs(value) / np.sqrt(variance + 1e-300)
        return CorrectedEstimates(value, low, high, np.where(is_known, 2 * stdtr(np.maximum(dof, 1e-3), -statistic), 1))


def corrected_shares(
    proportions: np.ndarray,
    coded: np.ndarray,
    marks: np.ndarray,
    weights: np.ndarray,
    clusters: np.ndarray | None,
    level: float,
) -> dict[str, np.ndarray]:
    """Return the ``(D,)`` shares of the codes in these very documents, and the bounds of their intervals."""
    rows = Rows(np.ones((1, 1)), np.zeros(len(weights), int))
    correction = Correction(rows, weights, clusters, proportions, coded, marks, is_of_the_corpus=True)
    estimate = correction.estimate(rows.distinct, level, True)
    # The coded documents themselves are certain.
    least = weights[coded] @ marks / weights.sum()
    most = 1 - weights[coded] @ ~marks / weights.sum()
    columns = {"share": estimate.value, "share_low": estimate.low, "share_high": estimate.high}
    return {name: values[0].clip(least, most) for name, values in columns.items()}
