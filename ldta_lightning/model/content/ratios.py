"""How each of G values uses R rows of the topics, which are the words or else the landmarks.

    φ_gvk ∝ shared_vk · multiplier_gv · own_gvk

The model's table holds the topics pooled over the values, and is fitted as in a plain model. The shared topics are what
is left of those when each value's multipliers are taken out, in the measure that the value has the topic.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldta_lightning.model import tuning
from ldta_lightning.model.content.shrinkage import Shrinkage, choose

_TINY = 1e-12


class ContentCounts(NamedTuple):
    """The expected counts of each value by row, ``(G, R)``; by topic, ``(G, K)``; and by both, if there is room.

    In a fit they have a first axis of two, for the halves of the documents.
    """

    by_row: np.ndarray
    by_topic: np.ndarray
    by_both: np.ndarray | None

    def total(self) -> "ContentCounts":
        return ContentCounts(
            self.by_row.sum(0), self.by_topic.sum(0), None if self.by_both is None else self.by_both.sum(0)
        )


@dataclass(frozen=True, eq=False)
class Ratios:
    """A shrinkage of None means that the values do not differ at that level.

    Attributes:
        multipliers: ``(G, R)``. A row's geometric mean over the corpus is one.
        scales: ``(G, K)``: a value's share of a topic, over the sum that makes its words' probabilities add up to one.
        dispersion: ``(R,)``: the variance of a row's count over its mean. Where documents repeat a word, its tokens
            say less of a topic's own wording.
    """

    counts: ContentCounts
    multipliers: np.ndarray
    scales: np.ndarray
    dispersion: np.ndarray
    shrinkage: Shrinkage | None
    own_shrinkage: Shrinkage | None

    @classmethod
    def fitted(
        cls,
        pooled: np.ndarray,
        counts: ContentCounts,
        dispersion: np.ndarray,
        shrinkage: Shrinkage | None,
        own_shrinkage: Shrinkage | None,
    ) -> "Ratios":
        """Make the M-step by iterative proportional fitting, given the ``(R, K)`` pooled topics.

        It begins from one every time. A difference that the values' shares of the topics explain thus stays with those.
        """
        by_row = counts.by_row.astype(pooled.dtype)
        by_topic = counts.by_topic.astype(pooled.dtype)
        sizes = by_topic.sum(1, keepdims=True) + _TINY
        shares = by_topic + 1e-6 * sizes / sizes.sum()
        shares /= shares.sum(0)
        multipliers = np.ones_like(by_row)
        shared = pooled
        sums = np.ones_like(by_topic)
        for _ in range(tuning.CONTENT_ROUNDS if shrinkage else 0):
            expected = by_topic / sums @ shared.T
            expected *= by_row.sum(0) / (expected.sum(0) + _TINY)
            multipliers = shrinkage.ratios(by_row, expected)  # type: ignore[union-attr]
            multipliers /= np.exp((sizes / sizes.sum()).T @ np.log(multipliers))
            shared = pooled / (multipliers.T @ (shares / (multipliers @ shared)))
            sums = multipliers @ shared
        if not own_shrinkage:
            counts = counts._replace(by_both=None)
        return cls(counts, multipliers, shares / sums, dispersion, shrinkage, own_shrinkage)

    def refitted(self, pooled: np.ndarray, halves: ContentCounts, are_periods: bool, chooses: bool) -> "Ratios":
        """A topic's own wording would confirm itself, so its shrinkage is chosen only while it is not in use."""
        shrinkage = self.shrinkage
        own_shrinkage = self.own_shrinkage
        counts = halves.total()
        if chooses:
            shared = pooled / self.exposure
            expected = halves.by_topic / (self.multipliers @ shared) @ shared.T
            shrinkage = choose(halves.by_row, expected, are_periods, self.dispersion)
        new = self.fitted(
            pooled, counts, self.dispersion, shrinkage, own_shrinkage if halves.by_both is not None else None
        )
        if chooses and own_shrinkage is None and halves.by_both is not None:
            expected = np.stack([new.expected(ContentCounts(*(part[half] for part in halves))) for half in (0, 1)])  # type: ignore[index]
            # The multipliers have seen both halves, so a row's residuals in one would be the opposite of the other's.
            expected *= (halves.by_row / (expected.sum(3) + _TINY))[..., None]
            shape = *expected.shape[:2], -1
            observed = halves.by_both / self.dispersion[:, None]
            own_shrinkage = choose(observed.reshape(shape), expected.reshape(shape), are_periods)
            if own_shrinkage:
                return replace(new, counts=counts, own_shrinkage=own_shrinkage)
        return new

    @cached_property
    def exposure(self) -> np.ndarray:
        """The ``(R, K)`` pooled topics over the shared ones."""
        return np.asarray(self.multipliers.T @ self.scales)

    def expected(self, counts: ContentCounts) -> np.ndarray:
        """Return ``(G, R, K)``: how each row's count in each topic would fall to the values, by the multipliers."""
        assert counts.by_both is not None
        shared = counts.by_both.sum(0) / self.exposure
        rates = counts.by_topic / (self.multipliers @ shared + _TINY)
        shared = counts.by_both.sum(0) / (self.multipliers.T @ rates + _TINY)
        expected = self.multipliers[:, :, None] * rates[:, None].astype(shared.dtype)
        expected *= shared
        return np.asarray(expected)

    def own(self) -> np.ndarray | None:
        """Return the ``(G, R, K)`` ratios of each topic's own wording."""
        if self.own_shrinkage is None or self.counts.by_both is None:
            return None
        dispersion = self.dispersion[:, None]
        return self.own_shrinkage.ratios(self.counts.by_both / dispersion, self.expected(self.counts) / dispersion)
