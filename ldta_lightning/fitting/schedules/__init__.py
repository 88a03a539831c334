"""The step-size schedules, which decide when a fit updates, by how much, and when it stops."""

from ldta_lightning.fitting.schedules.adaptive import AdaptiveSchedule
from ldta_lightning.fitting.schedules.base import Progress, Schedule
from ldta_lightning.fitting.schedules.online import OnlineSchedule
from ldta_lightning.fitting.schedules.warmup import WarmupSchedule
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings

__all__ = ["Progress", "Schedule", "schedule_for"]


def schedule_for(settings: Settings, record: Record, progress: Progress) -> Schedule:
    kind = AdaptiveSchedule if settings.is_adaptive else OnlineSchedule if settings.online else WarmupSchedule
    return kind(settings, record, progress)
