"""Dates that are written as text: their times of day, their offsets from UTC, and whether the day comes first."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.columns.calendar import CERTAIN, ORDERS, SECONDS_A_DAY, readings

_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3,
    "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7,
}  # fmt: skip
"""The values are hours east of UTC. A time with any other abbreviation is taken as local."""
_WITH_CLOCK = (
    r"^(?P<before>.*?)(?:(?:^|[_, ]+|t)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr)? ?"
    rf"(?P<zone>(?:gmt|utc)? ?[-+]\d\d?(?::?\d\d)?|{'|'.join(_ZONES)}|[a-z]{{1,2}}[sd]t)?"
    r"(?: ?\(.*\)| ?\[.*\]| utc)?(?P<after>(?:[ ,].*)?))?$"
)
# Such as "Central European Standard Time" or "Europe/Berlin", after a time of day. It is taken as local.
_SPELLED_ZONE = r"(\d:\d\d(?: ?[ap]m)?) (?:(?:[a-z.]+ ){1,4}time|[a-z]+(?:/[a-z_]+){1,2})$"
_MIN_DATES_TO_SHOW_A_SWAP = 10


class DateText:
    """Some distinct texts, cut into their days and their clocks. Python sees each distinct day once.

    Attributes:
        offsets: each text's offset from UTC in days, or NaN where it has none.
    """

    def __init__(self, texts: list[str]) -> None:
        self._texts = texts
        cells = pc.utf8_lower(pa.array(texts, pa.string()))
        cells = pc.replace_substring_regex(cells, r"^(\d{8})t(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        cells = pc.replace_substring_regex(cells, _SPELLED_ZONE, r"\1")
        parts = pc.extract_regex(cells, _WITH_CLOCK)
        days = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "").dictionary_encode()
        self._days: list[str] = days.dictionary.to_pylist()
        self._readings = list(map(readings, self._days))
        self._places = days.indices.to_numpy()

        hour, minute, second = (_numbers(parts.field(name)) for name in ("hour", "minute", "second"))
        half = parts.field("half").to_numpy(zero_copy_only=False)
        is_possible = (hour <= 24) & (minute < 60) & (second < 61)
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        self._clocks = np.where(is_possible, (3600 * hour + 60 * minute + second) / SECONDS_A_DAY, np.nan)
        zones = parts.field("zone").dictionary_encode()
        self.offsets = np.array([*map(_hours, zones.dictionary.to_pylist())])[zones.indices.to_numpy()] / 24

    def are_dates(self, date_format: str | None) -> np.ndarray:
        """Return which texts are dates in any order of day and month."""
        has_reading = np.array(list(map(bool, self._readings)), bool)[self._places]
        return np.asarray(has_reading | ~np.isnan(self.by_format(date_format)))

    def possible_orders(self) -> list[str]:
        """Return the orders of day, month and year that suit the most texts. It is empty if no text needs one."""
        unsure = {
            day: days_by_order
            for day, days_by_order in zip(self._days, self._readings, strict=True)
            if days_by_order and CERTAIN not in days_by_order
        }
        suited = Counter(order for days_by_order in unsure.values() for order in days_by_order)
        orders = [order for order in ORDERS if suited and suited[order] == max(suited.values())]
        if "ymd" in orders[1:]:
            # A year is seldom written first with two digits, and where it is, it changes less often than the day.
            firsts, *_, lasts = map(set, zip(*(re.findall(r"\d+", day) for day in unsure), strict=True))
            if len(firsts) >= len(lasts):
                orders.remove("ymd")
        agree = all(len({days_by_order.get(order) for order in orders}) == 1 for days_by_order in unsure.values())
        if agree:
            return orders[:1]
        return orders

    def settled_format(self, name: str) -> str | None:
        """Return a ``date_format`` for the one order that the texts allow, or None if they need none."""
        orders = self.possible_orders()
        if len(orders) > 1:
            unsure = (len(set(self._readings[place].values())) > 1 for place in self._places)
            example = next(text for text, is_unsure in zip(self._texts, unsure, strict=True) if is_unsure)
            choices = " or ".join(repr(ORDERS[order]) for order in orders)
            raise LDTAError(
                f"column {name!r} has dates such as {example!r}, whose day and month cannot be told apart. "
                f"Give date_format={choices} (--date_format), or write them as 2021-03-31."
            )
        if not orders:
            return None
        return ORDERS[orders[0]]

    def orders_shown(self) -> np.ndarray:
        """Return for each text "dmy" or "mdy" if it can be only that, "either" if it can be both, and else ""."""
        shown = []
        for days_by_order in self._readings:
            orders = sorted(days_by_order.keys() & {"dmy", "mdy"})
            shown.append("either" if len(orders) > 1 else "".join(orders))
        return np.array(shown, object)[self._places]

    def has_mixed_orders(self) -> bool:
        orders = self.orders_shown()
        return "dmy" in orders and "mdy" in orders and "ymd" not in self.possible_orders()

    def tell_mixed_orders(self, name: str, rows: np.ndarray) -> tuple[str, str]:
        """Say how many rows are in each order, given each text's number of rows. Also return the usual order."""
        orders = self.orders_shown()
        day_first, month_first, either = (int(rows[orders == order].sum()) for order in ("dmy", "mdy", "either"))
        examples = [self._texts[int(np.argmax(orders == order))] for order in ("dmy", "mdy")]
        sentence = (
            f"column {name!r} mixes two orders: {day_first:,} rows have the day first ({examples[0]!r}), "
            f"{month_first:,} have the month first ({examples[1]!r}), and {either:,} could have either."
        )
        return sentence, ORDERS["dmy" if day_first >= month_first else "mdy"]

    def refuse_if_half_swapped(self, name: str) -> None:
        """A spreadsheet that expects the other order converts the dates up to the 12th wrongly, and leaves the rest."""
        converted = np.array(
            [days_by_order[CERTAIN] for days_by_order in self._readings if CERTAIN in days_by_order], "datetime64[D]"
        )
        left = [
            len(days_by_order.keys() - {"ymd"}) == 1
            for days_by_order in self._readings
            if days_by_order and CERTAIN not in days_by_order
        ]
        are_early = bool(((converted - converted.astype("datetime64[M]")).astype(int) < 12).all())
        if min(len(converted), len(left)) >= _MIN_DATES_TO_SHOW_A_SWAP and are_early and all(left):
            raise LDTAError(
                f"column {name!r} has dates up to the 12th of a month in one spelling, and all later ones in another. "
                "A spreadsheet has probably swapped day and month in the former. Export the original text again."
            )

    def local_days(self, date_format: str | None, in_any_order: bool = False) -> np.ndarray:
        """Return the days since 1970 on each text's own clock, with NaN for what is no date.

        With ``in_any_order``, a text that cannot be in the order of ``date_format`` is read in the other.
        """
        fields = re.findall("%-?([dmyY])", date_format or "")
        order = "".join(fields).lower()
        days = np.array(
            [days_by_order.get(CERTAIN, days_by_order.get(order, np.nan)) for days_by_order in self._readings], float
        )
        if in_any_order:
            days = np.where(
                np.isnan(days),
                [days_by_order.get("dmy", days_by_order.get("mdy", np.nan)) for days_by_order in self._readings],
                days,
            )
        exact = self.by_format(date_format)
        return np.where(np.isnan(exact), days[self._places] + self._clocks, exact)

    def by_format(self, date_format: str | None) -> np.ndarray:
        """Return the days of the texts that are written exactly in a form, and NaN for the others."""
        if date_format is not None and date_format not in ORDERS.values() and "%z" not in date_format.lower():
            import pandas as pd

            with suppress(ValueError, re.error):
                moments = pd.to_datetime(self._texts, format=date_format, errors="coerce")
                return np.asarray((moments - pd.Timestamp(0)) / pd.Timedelta(days=1))
        return np.full(len(self._texts), np.nan)


def check_date_format(date_format: object) -> None:
    if date_format is not None and not (isinstance(date_format, str) and re.search("%[YyGcx]", date_format)):
        raise LDTAError(f"date_format must be a strftime form with a year, such as '%d/%m/%Y', not {date_format!r}.")


def _numbers(digits: pa.Array) -> np.ndarray:
    return np.asarray(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()))


def _hours(zone: str) -> float:
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if offset:
        return (int(offset[2]) + int(offset[3] or 0) / 60) * (-1 if offset[1] == "-" else 1)
    return _ZONES.get(zone, np.nan)
