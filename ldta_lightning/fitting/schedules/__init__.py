"""The step-size schedules, which decide when a fit updates, by how much, and when it stops."""

from ldta_lightning.fitting.schedules.adaptive import AdaptiveSchedule
from ldta_lightning.fitting.schedules.base import Progress, Schedule
from ldta_lightning.fitting.schedules.online import OnlineSchedule
from ldta_lightning.fitting.schedules.warmup import WarmupSchedule
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings

__all__ = ["Progress", "Schedule", "schedule_for"]


def schedule_for(settings: Settings, record: Record, progress: Progress) -> Schedule:
    if settings.is_adaptive:
        return AdaptiveSchedule(settings, record, progress)
    if settings.online:
        return OnlineSchedule(settings, record, progress)
    return WarmupSchedule(settings, record, progress)
