"""When a fit updates, by how much, and when its objective is flat.

A pass is cut into *rounds*, each of which ends in an update. They fall at fixed places in the pass, so a model does
not depend on the batch size or the number of ranks, but for rounding. A *batch pass* is one round. The default
schedule is in ``pace``; the constants here are of ``warmup_epochs``, of ``online`` and of a stream's first pass.
"""

import math
from dataclasses import dataclass, field
from statistics import fmean

from ldta_lightning.fitting.pace import LARGEST_ROUND, SMALLEST_ROUND, Pace
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings

ROUNDS_A_PASS = 16
ROUND_OF_A_STREAM = 2048
"""In documents. A stream has these until its length is known."""

_FIRST_STEP = 0.7
_DECAY = 0.4
"""Steps stay large: their noise leaves poor optima, and the pass's end averages it out."""
_ONLINE_DECAY = 0.5
"""Online there is no such end."""
_LEAST_STEP = 0.2
"""Where the steps of a stream's first pass stop falling."""
_AVERAGE_AFTER = 4
_PASS_WEIGHT = 0.5
"""After so many passes, a small corpus's topics are a moving average of the passes' counts."""

_HELD_UPDATES = ROUNDS_A_PASS
_HELD_PASSES = 4
"""Until one of these, seeds are too alike to learn ξ from: it would run away, and keep them alike."""
_HELD_UPDATES_AFTER_A_START = 2

WINDOW = 5
"""Rounds make the objective noisy, so its means over so many passes are compared."""
_PRIOR_DRIFT = 50
"""In units of ``tol``. While ξ falls faster, the estimated evidence can stand still though the topics improve."""
_HOT_GAIN = 5e-4
"""While a pass gains this share of the objective, the default schedule keeps its steps large."""
_PACED_WINDOW = 2
_PACED_TOLERANCE = 10
"""The default schedule stops at so many times ``tol``. Later gains are on the training documents, not on new ones."""


@dataclass
class Place:
    """Where a fit stands in its corpus."""

    documents: int | None
    """In a pass. A stream's number may be unknown until its first pass ends."""
    position: int = 0
    """Documents of this pass that have been counted, on all ranks."""
    round_start: int = 0
    first_pass: int = 0
    """How many passes the model had made before this fit."""
    comparable_from: int = 0
    """The first pass whose objective may be compared with later ones."""
    prior_sizes: list[float] = field(default_factory=list)
    """log Σ ξ after each of the last few passes."""
    cools_from: int | None = None
    """The pass from which the default schedule's steps fall."""


@dataclass
class Schedule:
    settings: Settings
    record: Record
    place: Place

    @property
    def passes(self) -> int:
        """Of the model, in all its fits."""
        return len(self.record.objectives)

    @property
    def passes_of_this_fit(self) -> int:
        return self.passes - self.place.first_pass

    @property
    def adds_documents(self) -> bool:
        """Whether the corpus joins earlier ones, which keep their weight."""
        return self.settings.online and self.record.earlier is not None

    @property
    def in_rounds(self) -> bool:
        return self.has_rounds(self.passes)

    def has_rounds(self, number: int) -> bool:
        """Whether a pass, counted from 0, updates as it goes."""
        return self.settings.online or self.settings.warmup_epochs is None or number < self.settings.warmup_epochs

    @property
    def is_too_early_for_prior(self) -> bool:
        held = _HELD_UPDATES_AFTER_A_START if self.settings.is_paced else _HELD_UPDATES
        return self.record.from_seeds and self.record.updates < held and self.passes < _HELD_PASSES

    @property
    def pace(self) -> Pace | None:
        """That of the default schedule, once the corpus's size is known."""
        documents = self.place.documents
        return Pace.of(documents, self.settings.num_topics or 1) if self.settings.is_paced and documents else None

    @property
    def has_large_rounds(self) -> bool:
        """Few and large ones, after each of which the prior can take a long step."""
        return (pace := self.pace) is not None and not pace.averages

    @property
    def round_size(self) -> float:
        """Rounds are equal, and have a document for each topic at the least."""
        documents = self.place.documents
        if not self.in_rounds:
            return math.inf
        if documents is None:
            return ROUND_OF_A_STREAM
        return math.ceil(documents / self._rounds(documents))

    def _rounds(self, documents: int) -> int:
        if pace := self.pace:
            return pace.rounds
        rounds = min(ROUNDS_A_PASS, documents // max(SMALLEST_ROUND, self.settings.num_topics or 1))
        return max(1, rounds, math.ceil(documents / LARGEST_ROUND))

    def step_and_scale(self) -> tuple[float, float]:
        """The weight of the round that has just ended, and the factor from its counts to the whole corpus's."""
        place = self.place
        size = place.position - place.round_start
        corpus = place.documents or place.position
        if self.settings.online and self.record.earlier is not None:
            # A mean of this fit's rounds, in which each weighs in proportion to its number.
            seen = self.passes_of_this_fit * corpus + place.position
            return 2 * size / (seen + size), self.record.earlier.new_weight * corpus / size
        if size == place.documents and not self.settings.online:
            return 1.0, 1.0
        return self._full_step() * min(1.0, size / self.round_size), corpus / size

    def _full_step(self) -> float:
        if pace := self.pace:
            place = self.place
            if place.cools_from is None:
                return pace.first_step
            return pace.step(self.passes - place.cools_from + place.round_start / (place.documents or 1))
        age = self.record.updates // ROUNDS_A_PASS
        if self.settings.online:
            return float(_FIRST_STEP / (1 + age) ** _ONLINE_DECAY)
        if self.settings.warmup_epochs is not None:
            return float(_FIRST_STEP / (1 + age) ** _DECAY)
        return max(_LEAST_STEP, float(_FIRST_STEP / (1 + age) ** _DECAY))

    @property
    def pass_weight(self) -> float:
        """Of the counts of the pass that is ending, against those that the model's topics hold."""
        pace = self.pace
        averages = pace is not None and pace.averages and self.passes_of_this_fit >= _AVERAGE_AFTER
        return _PASS_WEIGHT if averages else 1.0

    def end_pass(self, objective: float, prior_size: float) -> None:
        self.record.objectives.append(objective)
        self.record.has_revisited |= self.passes_of_this_fit > 1
        self.place.prior_sizes = [*self.place.prior_sizes[-WINDOW:], math.log(prior_size)]
        self.place.position = 0
        self.place.round_start = 0
        if self.place.cools_from is None and self._may_cool():
            self.place.cools_from = self.passes

    def go_on_as_cooled(self) -> None:
        """A model that has been through the large steps in an earlier fit is spared them."""
        if (pace := self.pace) and self.passes >= pace.hot_passes:
            self.place.cools_from = pace.hot_passes

    def _may_cool(self) -> bool:
        pace, passes = self.pace, self.passes
        if pace is None or passes < pace.hot_passes:
            return False
        return passes >= pace.most_hot_passes or self._gain(1) < _HOT_GAIN

    def _gain(self, passes: int) -> float:
        """The objective's mean gain in the last passes, as a share of itself."""
        first, last = self.record.objectives[-1 - passes], self.record.objectives[-1]
        return (last - first) / passes / (abs(last) or 1)

    def is_flat(self) -> bool:
        """Whether the objective has all but stopped gaining."""
        tol, recent = self.settings.tol, self.record.objectives[self.place.comparable_from :]
        if not self.has_rounds(self.passes - 1):
            return len(recent) >= 2 and abs(recent[-1] - recent[-2]) < tol * abs(recent[-2])
        if pace := self.pace:
            window, cools_from = WINDOW - 1 if pace.averages else _PACED_WINDOW, self.place.cools_from
            has_cooled = cools_from is not None and self.passes > cools_from + pace.cooling_passes
            return bool(tol) and has_cooled and len(recent) > window and self._gain(window) < _PACED_TOLERANCE * tol
        sizes = self.place.prior_sizes
        if len(recent) < 2 * WINDOW or len(sizes) <= WINDOW or not tol:
            return False
        gain = (fmean(recent[-WINDOW:]) - fmean(recent[-2 * WINDOW : -WINDOW])) / WINDOW
        drift = abs(sizes[-1] - sizes[0]) / WINDOW
        return gain < tol * abs(recent[-1]) and drift < _PRIOR_DRIFT * tol
