"""When EM updates, by how much, when it regrows its tree, and when it stops."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ldta_lightning.inference.records import Method

FITTING = {"max_iter": 25, "tol": 5e-3}
"""The inner loop's defaults in a fit, where a rough posterior serves as well as an exact one."""
READING = {"max_iter": 100, "tol": 1e-3}
"""Its defaults when documents are scored or transformed."""

ROUNDS_A_PASS, LARGEST_ROUND, ROUND_OF_A_STREAM = 16, 8192, 2048
ROUNDS_A_PERIOD = 16
GROW_EVERY = 4
FLAT_PASSES = 5


class Settings(NamedTuple):
    """``LDTAModule`` describes these."""

    inference: str = "vi"
    seed: int = 0
    backend: str = "auto"
    warmup_epochs: int = 50
    tol: float = 1e-4
    max_inner_iter: int | None = None
    inner_tol: float | None = None
    learn_prior: bool = True
    topic_smoothing: float | None = None
    online: bool = False
    restarts: int = 1
    learn_tree: bool = False
    surplus: bool = True
    """Whether a warm-up starts from too many topics. The trial that fits those must not."""

    def method(self, defaults: dict[str, float]) -> Method:
        tol = defaults["tol"] if self.inner_tol is None else self.inner_tol
        return Method(self.inference, int(self.max_inner_iter or defaults["max_iter"]), tol)


@dataclass
class Progress:
    """How far fitting has come. Builtins only, as it goes into checkpoints.

    A pass is cut into *rounds*, each of which ends in an update. A *period* is a pass, or in online fitting at most
    ``ROUNDS_A_PERIOD`` rounds; the tree is regrown at the end of some periods.
    """

    passes: int = 0
    updates: int = 0
    periods: int = 0
    position: int = 0
    """Documents of this pass that have been counted, on all ranks."""
    round_start: int = 0
    period_start: int = 0
    documents: int | None = None
    """In a pass. A stream's number may be unknown until its first pass ends."""
    earlier_documents: int = 0
    """In the corpora of earlier fits."""
    smoothing: float = 0.0
    from_seeds: bool = False
    """Whether the topics began as seeds, rather than being given."""
    next_growth: int = GROW_EVERY
    last_growth: int = 0
    tree_settled: bool = False
    tallies: list[float] = field(default_factory=lambda: [0.0] * 4)
    """This pass's sums, as in ``Statistics``, up to its last update."""
    objectives: list[float] = field(default_factory=list)
    comparable_from: int = 0
    """The first pass whose objective may be compared with its successor's."""
    capped: int = 0
    """Documents that hit the iteration cap in the last pass."""

    def in_rounds(self, settings: Settings) -> bool:
        return settings.online or self.passes < settings.warmup_epochs

    @property
    def holds_prior(self) -> bool:
        """Whether the topics are still too alike to learn ξ from: it would run away, and keep them alike."""
        return self.from_seeds and self.updates < ROUNDS_A_PASS and self.passes < 4

    def round_size(self, settings: Settings, num_topics: int) -> float:
        """Rounds are equal, and have a few documents for each topic at the least."""
        if not self.in_rounds(settings):
            return math.inf
        if self.documents is None:
            return ROUND_OF_A_STREAM
        rounds = min(ROUNDS_A_PASS, max(1, self.documents // max(16, num_topics)))
        return math.ceil(self.documents / max(rounds, math.ceil(self.documents / LARGEST_ROUND)))

    def step_and_scale(self, settings: Settings, num_topics: int) -> tuple[float, float]:
        """The weight of the round that has just ended, and the factor from its counts to the whole corpus's."""
        size, usual = self.position - self.round_start, self.round_size(settings, num_topics)
        if not settings.online and self.round_start == 0 and size == self.documents:
            return 1.0, 1.0
        # Warm-up steps stay large: their noise leaves poor optima, and the pass's end averages it out.
        step = 0.7 / (1 + self.updates // ROUNDS_A_PASS) ** (0.5 if settings.online else 0.4) * min(1.0, size / usual)
        corpus = self.documents or self.position
        if settings.online and self.earlier_documents:
            # New documents must not wipe out the many that came before them.
            step = min(step, 2 * size / (self.earlier_documents + self.position))
            corpus += self.earlier_documents
        return step, corpus / size

    def is_flat(self, settings: Settings) -> bool:
        """Whether the objective's last relative change was under ``tol``.

        Updates within a pass make it noisy, so then its mean rise over several passes must be under ``tol`` too.
        """
        span = FLAT_PASSES if settings.online or self.passes <= settings.warmup_epochs else 1
        recent = self.objectives[self.comparable_from :][-span - 1 :]
        if len(recent) <= span:
            return False
        rise = (recent[-1] - recent[0]) / span
        return max(abs(recent[-1] - recent[-2]), rise) < settings.tol * abs(recent[-2])
