"""The schedule of ``warmup_epochs``: some epochs of minibatch updates, and then the paper's full-batch EM."""

from ldta_lightning.fitting.schedules.base import Schedule

DECAY = 0.4
"""The step size decays slowly. Its noise helps to leave poor optima, and the end of each epoch averages it out."""


class WarmupSchedule(Schedule):
    def is_full_batch(self, epochs_ahead: int = 0) -> bool:
        return self.epochs + epochs_ahead >= (self.settings.warmup_epochs or 0)

    def step_size(self) -> float:
        return self.polynomial_decay(DECAY)

    def has_converged(self) -> bool:
        if not self.is_full_batch(-1):
            return super().has_converged()
        recent = self.record.objectives[self.progress.comparable_from :]
        return len(recent) >= 2 and abs(recent[-1] - recent[-2]) < self.settings.tol * abs(recent[-2])
