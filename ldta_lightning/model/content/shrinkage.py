"""Ratios of observed to expected counts, shrunk towards one by as much as held-out documents ask for."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # Its special functions are then imported on first use, and a fitted model needs none.

_PSEUDO_COUNTS = 0.1 * 4.0 ** np.arange(8)
_BORROWINGS = (0.15, 0.4)
_THRESHOLDS = (1.5, 3.0)
# The choice rests on the columns with enough counts, and on a sample of those if they are many.
_MIN_COLUMN_COUNT = 4
_MAX_SCORED_CELLS = 100_000
# The values differ if held-out counts gain by the ratios, and the two halves agree on them.
_MIN_GAIN_IN_NATS = 10
_MIN_AGREEMENT_Z = 4.5
_FALSE_STRONG_DIFFERENCES = 1e-3


class Shrinkage(NamedTuple):
    """A ratio is (observed + c) / (expected + c), the mean of a Gamma-Poisson posterior.

    Attributes:
        pseudo_count: The constant c.
        borrowing: A period also counts its neighbours with this weight, and theirs with its square.
        threshold: The observed count first moves this many standard deviations towards the expected one, as under the
            lasso. That suits a few large differences among many words that have none.
    """

    pseudo_count: float
    borrowing: float = 0.0
    threshold: float = 0.0

    def ratios(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The first axis is that of the values."""
        if self.borrowing:
            places = np.arange(len(observed))
            kernel = (self.borrowing ** np.abs(places[:, None] - places)).astype(observed.dtype)
            observed, expected = (np.tensordot(kernel, counts, 1) for counts in (observed, expected))
        if self.threshold:
            roots = np.sqrt(observed)
            reach = self.threshold / 2
            observed = np.square(np.sqrt(expected).clip(roots - reach, roots + reach))
        return np.asarray((observed + self.pseudo_count) / (expected + self.pseudo_count))


_FOR_A_FEW = Shrinkage(pseudo_count=0.4, threshold=5.0)
"""It lets through only what chance would not give in any word of a vocabulary."""


def choose(
    observed: np.ndarray, expected: np.ndarray, are_periods: bool, dispersion: np.ndarray | float = 1.0
) -> Shrinkage | None:
    """Return the shrinkage for ``(2, G, N)`` counts in two halves of the documents, or None for no ratios.

    ``dispersion`` is the variance of each column's counts over their mean.
    """
    shrinkage = _best_for_all(observed, expected, are_periods)
    if shrinkage is None and _has_strong_difference(observed / dispersion, expected):
        return _FOR_A_FEW
    return shrinkage


def _has_strong_difference(observed: np.ndarray, expected: np.ndarray) -> bool:
    """Return whether both halves by themselves show one same cell to be far above what is expected.

    One word that a value uses in the place of another is lost in any sum over all the words.
    """
    totals = observed.sum(1, keepdims=True)
    columns = np.flatnonzero(totals.min(0)[0] >= _MIN_COLUMN_COUNT)
    if not len(columns):
        return False
    observed = observed[..., columns]
    totals = totals[..., columns]
    expected = expected[..., columns] + 1e-12
    expected = expected * totals / expected.sum(1, keepdims=True)
    weaker_half = np.minimum(*map(signed_deviances, observed, expected))
    return bool(weaker_half.max() > -scipy.special.ndtri(np.sqrt(_FALSE_STRONG_DIFFERENCES / weaker_half.size)))


def signed_deviances(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the signed root of the deviance of each value's ``(G, N)`` counts, against all the other values'."""
    observed = observed.astype(np.float64)
    expected = expected.astype(np.float64) + 1e-9
    others = observed.sum(0) - observed
    of_others = expected.sum(0) - expected + 1e-9
    deviance = scipy.special.xlogy(observed, observed / expected)
    deviance += scipy.special.xlogy(others, others.clip(0) / of_others)
    return np.asarray(np.sign(observed - expected) * np.sqrt(2 * np.nan_to_num(deviance).clip(0)))


def _best_for_all(observed: np.ndarray, expected: np.ndarray, are_periods: bool) -> Shrinkage | None:
    """Return the shrinkage under which each half of the documents best predicts the other, or None for no ratios.

    The counts are ``(2, G, N)``. A half is scored on which values a column's counts fall to, so the column's own
    frequency plays no part. A word that one document repeats is in one half only, and so cannot pass for a difference.
    """
    totals = observed.sum(1)
    columns = np.flatnonzero(totals.sum(0) >= _MIN_COLUMN_COUNT)
    weights = np.ones(len(columns))
    most = max(2, _MAX_SCORED_CELLS // observed.shape[1])
    if len(columns) > most:
        order = columns[np.argsort(-totals.sum(0)[columns], kind="stable")]
        step = -(-len(order) // (most // 2))
        columns = np.r_[order[: most // 2], order[most // 2 :: step]]
        weights = np.where(np.arange(len(columns)) < most // 2, 1.0, step)
    observed = observed[..., columns].astype(np.float32)
    totals = totals[:, None, columns].astype(np.float32)
    shares = expected[..., columns].astype(np.float32) + 1e-12
    shares /= shares.sum(1, keepdims=True)
    expected = shares * totals

    @cache
    def gain(shrinkage: Shrinkage) -> float:
        total = 0.0
        for seen, held in ((0, 1), (1, 0)):
            ratios = shrinkage.ratios(observed[seen], expected[seen])
            by_column = (observed[held] * np.log(ratios)).sum(0) - totals[held, 0] * np.log(
                (shares[held] * ratios).sum(0)
            )
            total += by_column @ weights
        return total

    plain = max((Shrinkage(float(count)) for count in _PSEUDO_COUNTS), key=gain)
    sparse = [Shrinkage(count, 0.0, threshold) for count in (0.4, 6.4) for threshold in _THRESHOLDS]
    best = max([plain, *sparse], key=gain)
    if are_periods and observed.shape[1] > 2:
        near = [
            Shrinkage(best.pseudo_count * times, borrowing, best.threshold)
            for borrowing in _BORROWINGS
            for times in (1, 0.3)
        ]
        best = max([best, *near], key=gain)
    # Where documents repeat their words, the gain is noisy. The halves' differences show by how much.
    first, second = (observed - expected) / np.sqrt(expected.mean(0) + best.pseudo_count, dtype=np.float64)
    in_a_few = (first * second).sum() / np.sqrt(((first - second) ** 4).sum() / 12 + 1e-300)
    signs = np.log1p((first + second) ** 2) - np.log1p((first - second) ** 2)
    # A column's residuals add up to zero, so with two values each is there twice.
    agreement = max(in_a_few, signs.sum() / np.sqrt(2 * np.square(signs).sum() + 1e-300))
    if gain(best) > _MIN_GAIN_IN_NATS and agreement > _MIN_AGREEMENT_Z:
        return best
    return None
