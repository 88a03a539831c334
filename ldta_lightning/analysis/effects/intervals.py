"""Intervals and tests, which come from one variance.

A node's share is treated as a logistic regression on the design, with a cluster-robust variance (see ``units``). A
share's interval is Wilson's, whose variance changes with the share that is being tried, so it is skewed near zero and
stays useful there. A difference's interval joins those of its two shares, by Newcombe's rule. Its p-value is the level
at which that interval just reaches zero.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ldta_lightning.analysis.effects.estimation import WEIGHT_VARIANCE, Rows, weighted_products
from ldta_lightning.analysis.effects.prevalence import Prevalence, Targets
from ldta_lightning.analysis.effects.units import Units

MIN_DEGREES_OF_FREEDOM = 0.5
"""With fewer degrees of freedom, the data say nothing of the variance."""
_BISECTIONS = 40


class Difference(NamedTuple):
    """Each is ``(n, D)``."""

    effect: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p_value: np.ndarray


class _Spread(NamedTuple):
    """The uncertainty of ``(n, D)`` shares.

    Attributes:
        slope: The variance for each unit of μ(1 − μ), as all the documents together show it. A group that lacks a topic
            has next to no variance of its own, but would have this much if it had the topic.
    """

    share: np.ndarray
    variance: np.ndarray
    slope: np.ndarray

    def reach(self, multiplier: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
        """Return how far Wilson's interval reaches above the share, or with a negative sign below it."""
        towards_half = sign * (1 - 2 * self.share)
        slope = self.variance / np.maximum(self.share * (1 - self.share), 1e-300)
        slope = multiplier**2 * np.where(towards_half > 0, np.maximum(slope, self.slope), slope)
        half = slope * towards_half / 2
        return np.asarray((half + np.sqrt(half**2 + (1 + slope) * multiplier**2 * self.variance)) / (1 + slope))


def t_multiplier(dof: np.ndarray, level: float) -> np.ndarray:
    return np.where(
        dof < MIN_DEGREES_OF_FREEDOM, 1e9, stdtrit(np.maximum(dof, MIN_DEGREES_OF_FREEDOM), (1 + level) / 2)
    )


class Uncertainty:
    """The variance of everything that a fit of prevalence estimates."""

    def __init__(self, fit: Prevalence) -> None:
        self._fit = fit
        rows = fit.rows
        residuals = fit.estimate.residuals
        weights = fit.weights * (fit.estimate.evidence > 0)
        self._units = self._of_the_term = Units(rows, fit.clusters, weights)
        self._columns = fit.question.columns_of_term
        if self._units.has_fixed_effects:
            self._of_the_term = Units(Rows(rows.distinct * self._columns, rows.places), fit.clusters, weights)
        masses = fit.masses[rows.places]
        deviations = None
        if self._units.has_fixed_effects:
            deviations = masses - self._of_the_term.fitted(masses)

        evidence = np.bincount(rows.places, fit.weights * fit.estimate.evidence, len(rows.distinct))
        information = evidence[:, None] * fit.masses * (1 - fit.masses)
        self._pooled = self._units.pooled_parts(residuals) * evidence.sum() / (information.sum(0) + 1e-9)
        # The penalty counts as data, so that the weights of an absent topic are not too certain.
        dispersion = self._pooled.sum(0)[:, None, None] + 1e-12
        ridge = dispersion / WEIGHT_VARIANCE * np.eye(rows.distinct.shape[1])
        bread = np.linalg.inv(weighted_products(rows.distinct, information) + ridge)
        self._covariances = bread @ (self._units.meat(residuals, deviations) + dispersion * ridge) @ bread

    def _variance(self, gradients: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(((gradients @ self._covariances) * gradients).sum(2).T, 0))

    def _spread(self, targets: Targets) -> _Spread:
        slope = self._units.exposure(targets.rows) @ self._pooled
        return _Spread(targets.shares, self._variance(targets.gradients), slope)

    def degrees_of_freedom(self, targets: Targets) -> np.ndarray:
        """Return those of each value's shares. A fixed effect among the other terms does not use them up."""
        if self._of_the_term is self._units:
            rows = targets.rows
        else:
            rows = targets.rows * self._columns
        return self._of_the_term.degrees_of_freedom(rows)

    def interval(self, targets: Targets, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``(n, D)`` bounds of the shares. No node's interval reaches above that of its parent."""
        dof = self.degrees_of_freedom(targets)[:, None]
        spread = self._spread(targets)
        tree = self._fit.tree
        multiplier = t_multiplier(dof, level)
        is_unknown = dof < MIN_DEGREES_OF_FREEDOM
        low = np.where(is_unknown, 0, (targets.shares - spread.reach(multiplier, -1)).clip(0, 1))
        high = np.where(is_unknown, 1, (targets.shares + spread.reach(multiplier, 1)).clip(0, 1))

        for node in reversed(range(tree.num_branches)):  # A parent's number is higher than its children's.
            parent = tree.parents[node]
            if parent < tree.num_branches:
                high[:, node] = np.minimum(high[:, node], high[:, parent])
        return low, high

    def difference(self, targets: Targets, others: Targets, level: float) -> Difference:
        """Compare each value's shares with those of another value, or of one value for all."""
        effect = targets.shares - others.shares
        contrasts = targets.rows - others.rows
        first = self._spread(targets)
        second = self._spread(others)
        # The two shares are correlated, above all in a paired design. They are replaced by independent ones whose
        # difference has the same variance.
        of_variance = self._variance(targets.gradients - others.gradients) / (first.variance + second.variance + 1e-300)
        of_slope = self._units.exposure(contrasts) @ self._pooled / (first.slope + second.slope + 1e-300)
        first = _Spread(first.share, first.variance * of_variance, first.slope * of_slope)
        second = _Spread(second.share, second.variance * of_variance, second.slope * of_slope)

        def reach(multiplier: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
            return np.asarray(np.hypot(first.reach(multiplier, sign), second.reach(multiplier, -sign)))

        below = np.full_like(effect, 1e-6)
        above = np.full_like(effect, 1e6)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(below * above)
            is_short = reach(middle, -np.sign(effect)) < np.abs(effect)
            below = np.where(is_short, middle, below)
            above = np.where(is_short, above, middle)
        dof = self._units.degrees_of_freedom(contrasts)[:, None]
        is_same = ~contrasts.any(1, keepdims=True)
        is_known = (dof >= MIN_DEGREES_OF_FREEDOM) & ~is_same
        multiplier = t_multiplier(dof, level)
        widest = np.where(is_same, 0, 1)
        low = np.where(is_known, (effect - reach(multiplier, -1)).clip(-1, 1), -widest)
        high = np.where(is_known, (effect + reach(multiplier, 1)).clip(-1, 1), widest)
        p_value = np.where(is_known, 2 * stdtr(np.maximum(dof, 1e-3), -below), 1)
        return Difference(effect, low, high, p_value)

    def p_value_of_term(self, targets: Targets) -> np.ndarray:
        """Return the ``(D,)`` p-values for whether each node varies with the term at all.

        Each value is compared with the mean of the others, and the comparisons are combined by Simes's rule. Unlike an
        F test, this is not voided by a value of which little is known.
        """
        is_known = self.degrees_of_freedom(targets) >= MIN_DEGREES_OF_FREEDOM
        if is_known.sum() < 2:
            return np.ones(targets.shares.shape[1])
        targets = targets.mixed(np.eye(len(is_known))[is_known])
        weights = (1 - np.eye(len(targets.rows))) / self._units.exposure(targets.rows).sum(1)
        p_values = self.difference(targets, targets.mixed(weights / weights.sum(1, keepdims=True)), 0.95).p_value
        return simes(p_values)


def simes(p_values: np.ndarray) -> np.ndarray:
    """Return a p-value for each column of ``(n, D)`` tests, for whether any of them finds something."""
    ranks = np.arange(1, len(p_values) + 1)[:, None]
    return np.asarray((np.sort(p_values, 0) * len(p_values) / ranks).min(0))


def benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    """scipy has this too, but importing scipy.stats takes longer than most tables do."""
    order = np.argsort(p_values)[::-1]
    q_values = np.empty_like(p_values)
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values
