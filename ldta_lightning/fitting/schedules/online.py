"""The schedule of ``online=True``: each minibatch moves the model's own topics, by ever smaller steps."""

from ldta_lightning.fitting.schedules.base import Schedule
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults, Step

_DECAY = 0.5


class OnlineSchedule(Schedule):
    def step_size(self) -> float:
        return self.polynomial_decay(_DECAY)

    def period_length(self) -> float:
        """A stream may have a single long epoch, so its tree is also regrown within one."""
        return tuning.MAX_UPDATES * self.minibatch_size()

    def step(self, documents: float, defaults: FitDefaults) -> Step:
        """New documents that join earlier ones enter by a mean of their minibatches, in which later ones weigh more."""
        step = super().step(documents, defaults)
        progress = self.progress
        if self.record.previous is None:
            return step
        length = progress.position - progress.minibatch_start
        seen = self.epochs_of_this_fit * step.corpus_size + progress.position
        return step._replace(size=2 * length / (seen + length), scale=self.record.previous.new_weight * step.scale)

    def is_far_from_convergence(self) -> bool:
        """An online fit is meant to make few epochs."""
        return False
