"""A column's values as dates, which are counted in days since 1970 began in UTC."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few, number_of, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import calendar, categories
from ldta_lightning.data.columns.calendar import SECONDS_A_DAY
from ldta_lightning.data.columns.date_text import DateText
from ldta_lightning.data.columns.numbers import Numbers, refuse_unread

if TYPE_CHECKING:
    import pandas as pd

_PLACEHOLDERS = np.array(
    [
        *("0001-01-01", "1601-01-01", "1753-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01"),
        *("1969-12-31", "1970-01-01", "2099-12-31", "2999-12-31", "9999-01-01", "9999-12-31"),
    ],
    "datetime64[D]",
).astype(float)
"""The zeros and the ends of time of databases and spreadsheets."""
_YEAR = 365.25
_DAYLIGHT_SAVING = 1.001 / 24


def is_date(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


@dataclass(frozen=True)
class Dates:
    """The type of a column of dates.

    Attributes:
        date_format: says whether the day or the month comes first, or spells out an unusual form.
        unit: how the dates were written, if as numbers. See ``calendar.unit_of``.
        zone: the time zone in which dates are shown, and in which those without one are read.
        placeholders: the local days that stand for a missing date.
        has_mixed_orders: whether some have the day first and others the month.
    """

    date_format: str | None = None
    unit: str | None = None
    zone: str | None = None
    placeholders: list[float] = field(default_factory=list)
    has_mixed_orders: bool = False

    @classmethod
    def of_text(cls, parsed: DateText, rows: np.ndarray, name: str, date_format: str | None) -> "Dates":
        """``rows`` has the number of rows with each of the texts."""
        parsed.refuse_if_half_swapped(name)
        has_mixed_orders = parsed.has_mixed_orders()
        if has_mixed_orders:
            sentence, usual = parsed.tell_mixed_orders(name, rows)
            if date_format is None:
                raise LDTAError(
                    f"{sentence} Write them alike, or give date_format={usual!r} (--date_format) to read those in "
                    "that order."
                )
            warn(f"{sentence} Those are read as {date_format!r}, so some may be wrong.")
        offsets = parsed.offsets[~np.isnan(parsed.offsets)]
        zone = None
        if len(offsets):
            # Of a place's winter and summer time, the latter keeps every midnight on its own day.
            if np.ptp(offsets) <= _DAYLIGHT_SAVING:
                minutes = round(offsets.max() * 24 * 60)
            else:
                minutes = 0
            if minutes:
                zone = f"{'+-'[minutes < 0]}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
            else:
                zone = "UTC"
        return cls(date_format or parsed.settled_format(name), zone=zone, has_mixed_orders=has_mixed_orders)

    def with_placeholders(self, values: pa.Array, rows: np.ndarray, name: str) -> "Dates":
        """Find the placeholders, given a column's distinct values and the number of rows that have each.

        A placeholder is a well-known one, or the turn of a year, that lies far from the other dates.
        """
        days = np.floor(self.local_days(self.read(values, name)))
        days, rows = days[~np.isnan(days)], rows[~np.isnan(days)]
        is_known = np.isin(days, _PLACEHOLDERS)
        years = (days + 1).astype("datetime64[D]").astype("datetime64[Y]")
        is_suspect = is_known | (days - years.astype("datetime64[D]").astype(float) <= 0)
        are_years = rows[is_suspect & ~is_known].sum() > rows[~is_suspect].sum()
        rest = days[~(is_known if are_years else is_suspect)]
        if not len(rest):
            return self
        first = rest.min()
        last = rest.max()

        def far(candidates: np.ndarray, least_gap: float) -> np.ndarray:
            return np.asarray(candidates[np.maximum(first - candidates, candidates - last) > least_gap])

        known = far(_PLACEHOLDERS, max(2 * _YEAR, (last - first) / (1 if are_years else 2)))
        placeholders = np.union1d(known, far(days, max(5 * _YEAR, 3 * (last - first))))
        present = np.intersect1d(days, placeholders)
        if len(present):
            affected = number_of(rows[np.isin(days, present)].sum(), "row")
            warn(
                f"column {name!r} has {_shown(present)} in {affected}, far from its other dates ({_shown(first)} to "
                f"{_shown(last)}). That looks like a placeholder, and is read as missing."
            )
        _warn_of_outliers(rest, name)
        return replace(self, placeholders=placeholders.tolist())

    def read(self, column: arrow.Column, name: str, date_format: str | None = None) -> np.ndarray:
        """Return ``(M,)`` float64 days, with NaN for what is missing. ``date_format`` is that of these very values."""
        values = arrow.whole(column)
        if is_date(values.type):
            if pa.types.is_date(values.type):
                moments = values.cast(pa.timestamp("s"))
            else:
                moments = values
            ticks = moments.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            days = ticks / (np.timedelta64(1, "D") / np.timedelta64(1, moments.type.unit))
            if not moments.type.tz:
                days = self._utc_days(days)
        else:
            texts, places = categories.labels(values)
            days = np.r_[self._read_text(texts, name, date_format or self.date_format), np.nan][places]
        if not self.placeholders:
            return np.asarray(days)
        return np.where(np.isin(np.floor(self.local_days(days)), self.placeholders), np.nan, days)

    def _read_text(self, texts: list[str], name: str, date_format: str | None) -> np.ndarray:
        if self.unit is not None or all(re.fullmatch(r"-?[\d.]{5,}(e\+\d+)?", text) for text in texts[:100]):
            numbers = Numbers().parse(texts)
            days = calendar.from_numbers(numbers, self.unit)
            if days is not None and not (date_format and self.unit is None):
                # A date of 0 or -1 is a code for a missing one.
                refuse_unread(texts, np.where(numbers <= 0, 0, days), name, "a date")
                if calendar.is_instant(calendar.unit_of(numbers) or self.unit):
                    return days
                return self._utc_days(days)
        parsed = DateText(texts)
        date_format = date_format or parsed.settled_format(name)
        days = parsed.local_days(date_format, self.has_mixed_orders)
        refuse_unread(texts, days, name, f"a date like {date_format!r}" if date_format else "a date such as 2021-03-31")
        return np.where(np.isnan(parsed.offsets), self._utc_days(days), days - parsed.offsets)

    def local_days(self, days: np.ndarray) -> np.ndarray:
        """Convert days in UTC to days on the zone's clock."""
        if self.zone is None:
            return days
        return days + _offsets(_index(days).tz_localize(UTC).tz_convert(self._tzinfo()))

    def _utc_days(self, local_days: np.ndarray) -> np.ndarray:
        if self.zone is None:
            return local_days
        return local_days - _offsets(self.moments(local_days))

    def moments(self, local_days: np.ndarray) -> "pd.DatetimeIndex":
        """Return the timestamps, to the second, of days on the zone's clock."""
        index = _index(local_days)
        first_of_two = np.ones(len(local_days), bool)
        if not self.zone:
            return index
        return index.tz_localize(self._tzinfo(), ambiguous=first_of_two, nonexistent="shift_forward")

    def _tzinfo(self) -> tzinfo | None:
        zone = str(self.zone)
        try:
            if zone == "UTC":
                return UTC
            if zone[0] in "+-":
                return datetime.strptime(zone, "%z").tzinfo
            return ZoneInfo(zone)
        except (ValueError, ZoneInfoNotFoundError, OSError) as error:
            raise LDTAError(f"the time zone {zone!r} is not known here. Install tzdata, or convert to UTC.") from error


def _index(days: np.ndarray) -> "pd.DatetimeIndex":
    import pandas as pd

    # The ends of time are moved in a little, so that no offset takes them past the year 9999.
    seconds = (days.clip(_PLACEHOLDERS[0] + 1, _PLACEHOLDERS[-1] - 1) * SECONDS_A_DAY).round()
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _offsets(moments: "pd.DatetimeIndex") -> np.ndarray:
    return np.asarray((moments.tz_localize(None) - moments.tz_convert(None)).total_seconds()) / SECONDS_A_DAY


def _shown(days: np.ndarray) -> str:
    return first_few(np.atleast_1d(days).astype("datetime64[D]").astype(str).tolist(), 3)


def _warn_of_outliers(days: np.ndarray, name: str) -> None:
    """A mistyped year stretches a trend's axis, but it may be right, so it is kept."""
    low, high = np.quantile(days, [0.05, 0.95], method="nearest")
    outliers = np.unique(days[np.maximum(low - days, days - high) > max(10 * _YEAR, 5 * (high - low))])
    if len(outliers):
        warn(
            f"column {name!r} has {_shown(outliers)}, far from most of its dates ({_shown(low)} to {_shown(high)}). "
            "If that is a mistake or a placeholder, leave it empty."
        )
