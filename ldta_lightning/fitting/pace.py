"""The default schedule's rounds and steps, which follow the corpus's size and K.

The noise of a round shakes the topics out of poor optima, and keeps a small corpus from being learned by heart. But it
also blurs the topics that documents are inferred with, so ξ comes out too large. So the steps stay large while the
objective gains by them. Then they *cool*, until the running topics remember most of a pass.
Only a small corpus keeps its noise, and averages its passes.
"""

import math
from typing import NamedTuple

_SMALL_CORPUS = 2500
_ROUND = 1500
_DOCUMENTS_A_TOPIC = 12
"""A round has the larger of these two, but that a pass has from 8 to 16 rounds, or 2 if the topics are so many."""
_FEWEST_ROUNDS, MOST_ROUNDS = 8, 16
SMALLEST_ROUND, LARGEST_ROUND = 16, 8192
_LARGEST_STEP = 0.9
_FIRST_STEPS, _LAST_STEPS = 11.0, 1.6
"""The steps of a pass, together."""
_LAST_STEP_OF_A_SMALL_CORPUS = 0.22
_HOT_PASSES, _HOT_PASSES_OF_A_SMALL_CORPUS = 2, 8
_MOST_HOT_PASSES, _COOLING_PASSES = 20, 4
_MANY_DOCUMENTS = 300_000
"""Either phase ends when it has seen so many, but it has two passes."""


class Pace(NamedTuple):
    rounds: int
    first_step: float
    last_step: float
    hot_passes: int
    most_hot_passes: int
    cooling_passes: int
    averages: bool

    @classmethod
    def of(cls, documents: int, num_topics: int) -> "Pace":
        if documents < _SMALL_CORPUS:
            rounds = max(1, min(MOST_ROUNDS, documents // max(SMALLEST_ROUND, num_topics)))
        else:
            for_the_topics = _DOCUMENTS_A_TOPIC * num_topics
            rounds = min(max(_FEWEST_ROUNDS, documents // _ROUND), MOST_ROUNDS, max(2, documents // for_the_topics))
            rounds = max(rounds, math.ceil(documents / max(LARGEST_ROUND, for_the_topics)))
        first = min(_LARGEST_STEP, _FIRST_STEPS / min(rounds, MOST_ROUNDS))
        is_small, enough = documents < _SMALL_CORPUS, max(2, round(_MANY_DOCUMENTS / documents))
        last = max(_LAST_STEPS / rounds, _LAST_STEP_OF_A_SMALL_CORPUS if is_small else 0)
        return cls(
            rounds=rounds,
            first_step=first,
            last_step=min(first, last),
            hot_passes=_HOT_PASSES_OF_A_SMALL_CORPUS if is_small else _HOT_PASSES,
            most_hot_passes=min(_MOST_HOT_PASSES, enough),
            cooling_passes=min(_COOLING_PASSES, enough),
            averages=is_small,
        )

    def step(self, passes: float) -> float:
        """After so many passes of cooling. It falls by the same factor in each."""
        return float(self.first_step * (self.last_step / self.first_step) ** min(1, passes / self.cooling_passes))
