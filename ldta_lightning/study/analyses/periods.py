"""Times in words, and the cut between earlier and recent documents."""

import numpy as np
import pandas as pd

from ldta_lightning.analysis.effects.values import as_shown, on_its_clock
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers

# About this share of the documents is recent. A cut at the turn of a year or a month may leave anything in the range.
_RECENT = 0.2
_RECENT_RANGE = (0.14, 0.28)
_PRECISIONS = {"Y": "{0.year}", "M": "{0:%B} {0.year}", "D": "{0.day} {0:%B} {0.year}"}
_TO_THE_MINUTE = "{0.day} {0:%B} {0.year}, {0:%H:%M}"
_DAYS_TOLD_BY_YEAR = 7000
_DAYS_TOLD_BY_MONTH = 200
_YEARS = (1000, 2100)


def round_cut(kind: Numbers | Dates, times: np.ndarray) -> str | None:
    """Return the turn of a year, a month or a day that parts the recent documents from the rest, if one does."""
    if not isinstance(kind, Dates):
        return None
    days = np.sort(np.floor(kind.local_days(times[~np.isnan(times)]) + 1e-7)).astype("datetime64[D]")
    for precision in _PRECISIONS:
        starts = np.unique(days.astype(f"datetime64[{precision}]")).astype("datetime64[D]")
        recent = 1 - np.searchsorted(days, starts) / len(days)
        best = int(np.abs(recent - _RECENT).argmin())
        if _RECENT_RANGE[0] <= recent[best] <= _RECENT_RANGE[1]:
            return str(starts[best])
    return None


class Calendar:
    """Tells the times of one column."""

    def __init__(self, column: str, kind: Numbers | Dates, times: np.ndarray) -> None:
        self.column = column
        self.kind = kind
        self.times = times
        self.are_dates = isinstance(kind, Dates)
        self._first = np.nanmin(times)
        self._last = np.nanmax(times)
        # A stray date far from the others must not make every date vague.
        self._span = np.ptp(np.nanquantile(times, [0.01, 0.99]))

    def shown(self, time: float) -> object:
        return as_shown(self.kind, np.array([time]))[0]

    def roughly(self, value: object) -> str:
        """Tell a value as precisely as the whole span calls for."""
        if not self.are_dates:
            return self._number(value)
        if self._span > _DAYS_TOLD_BY_YEAR:
            precision = "Y"
        elif self._span > _DAYS_TOLD_BY_MONTH:
            precision = "M"
        else:
            precision = "D"
        return _PRECISIONS[precision].format(pd.Timestamp(value))

    def exactly(self, time: float) -> str:
        """Tell a cut as briefly as is true: no document lies between it and the start of the period that is named."""
        if not self.are_dates:
            return self._number(time)
        moment = on_its_clock(self.shown(time))
        previous = on_its_clock(self.shown(np.nanmax(self.times[self.times < time], initial=self._first - 1)))
        for precision, form in _PRECISIONS.items():
            if np.datetime64(previous, precision) < np.datetime64(moment, precision):  # type: ignore[call-overload]
                return form.format(moment)
        return _TO_THE_MINUTE.format(moment)

    def _number(self, value: object) -> str:
        """A number that is not a year needs its column's name, as in "wave 3"."""
        are_years = _YEARS[0] <= self._first and self._last <= _YEARS[1]
        return f"{'' if are_years else self.column + ' '}{float(value):.6g}"  # type: ignore[arg-type]

    def period(self) -> str:
        first, last = (self.roughly(self.shown(time)) for time in (self._first, self._last))
        if self.are_dates:
            return f"{first} to {last}"
        return f"{self._first:.6g} to {self._last:.6g}"

    def position(self, value: object) -> float:
        """Return a value's place on a chart's axis. Dates are in milliseconds."""
        if not self.are_dates:
            return float(value)  # type: ignore[arg-type]
        return 1000 * float(pd.Timestamp(value).tz_localize(None).timestamp())
