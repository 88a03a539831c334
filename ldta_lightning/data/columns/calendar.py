"""The usual spellings of a day or a period, and dates that are written as numbers. Days are counted from 1970.

dateutil and pandas are not used here, because they decide value by value whether the day or the month comes first, and
because they complete what is no date at all, such as "May" or "2nd".
"""

import re
import unicodedata
from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

CERTAIN = "certain"
ORDERS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%y/%m/%d"}
"""The ways to read three small numbers, each with a ``date_format`` that asks for it."""
SECONDS_A_DAY = 86_400

_MONTH_NAMES = """
    january januar janner janvier enero gennaio janeiro januari; february februar fevrier febrero febbraio fevereiro
    februari; march marz mrz mars marzo marco maart mrt; april avril abril aprile; may mai mayo maggio maio mei maj;
    june juni juin junio giugno junho; july juli juillet julio luglio julho; august aout agosto augustus augusti;
    september septembre septiembre settembre setembro; october oktober octobre octubre ottobre outubro;
    november novembre noviembre novembro; december dezember decembre diciembre dicembre dezembro
"""
"""The names are in English, German, French, Spanish, Italian, Portuguese, Dutch and Swedish, without accents."""
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES.split(";"), 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(
    r"^\(?(mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son|lun|mardi|martes|mer|mie|jeu|jue|ven|vie|sab|dim|dom"
    r"|(mo|di|mi|do|fr|sa|so)\b)[a-z]*\W+"
)
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th|er|o)\b|\b(of|the|de|del|den|at|um|a)\b|[年月日년월일]")
_YEAR = r"(?P<year>\d{4}|\d\d)"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})\W*(?P<kind>[qhmw])(?P<number>\d\d?)",
        rf"(?P<kind>[qh])(?P<number>\d)\W*{_YEAR}",
        rf"(?P<number>\d)(?P<kind>[qh])\W*{_YEAR}",
        r"(?P<kind>[wq])[a-z]*\W*(?P<number>\d\d?)\W+(?P<year>\d{4})",
    )
]
_MONTHS_IN = {"q": 3, "h": 6, "m": 1}
_EPOCH = date(1970, 1, 1).toordinal()
_FIRST_TWO_DIGIT_YEAR = 1969
"""Two-digit years are read as ``strptime`` reads them."""

_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MAGNITUDES = {
    "spreadsheet": (21_000, 73_050),  # 1957 to 2099. Below that lie R's and Stata's day numbers.
    "yyyymm": (150_001, 220_012),
    "yyyymmdd": (1.5e7, 2.2e7),
    "yyyymmddhhmm": (1.9e11, 2.1e11),
    "yyyymmddhhmmss": (1.9e13, 2.1e13),
    **{unit: (1e8 * ticks, 7e9 * ticks) for unit, ticks in _TICKS_A_SECOND.items()},
}
"""Each way of writing a date as a number has a typical range."""


@lru_cache(2**16)
def readings(text: str) -> dict[str, int]:
    """Return the days that a lowercase text may mean: one under ``CERTAIN``, or one for each possible order.

    A period is read as its first day. A text that is no date has no readings.
    """
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))
    text = re.sub(r"/\d{4}-\d\d-\d\d$", "", text)  # pandas writes a week as its first and last days.
    text = _FILLERS.sub(" ", _WEEKDAY.sub("", text)).strip(" ,.-·")
    period = next(filter(None, (pattern.fullmatch(text) for pattern in _PERIODS)), None)
    if period:
        return _period(_year(period["year"]), period["kind"], int(period["number"]))
    if not re.fullmatch(r"[a-z0-9 ,./'’_-]{4,40}", text):
        return {}
    numbers = re.findall(r"\d+", text)
    words = re.findall("[a-z]+", text)
    if words:
        if len(words) == 1 and words[0] in _MONTHS:
            return _with_month_name(text, numbers, _MONTHS[words[0]])
        return {}
    shape = tuple(map(len, numbers))
    if shape in ((8,), (5,)) and (days := from_numbers(np.array([float(numbers[0])]))) is not None:
        if np.isnan(days[0]):
            return {}
        return {CERTAIN: int(days[0])}
    is_decimal = len(numbers) == 2 and ("," in text or ("." in text and shape != (2, 4)))
    if shape[:1] == (4,) and len(shape) <= 3 and max(shape[1:], default=0) <= 2 and not is_decimal:
        return _day(CERTAIN, *map(int, [*numbers, "1", "1"][:3]))
    if shape in ((1, 4), (2, 4)) and not is_decimal:
        return _day(CERTAIN, int(numbers[1]), int(numbers[0]), 1)
    # 1.2.10 is a version, and 01.02.10 a date.
    if len(shape) != 3 or max(shape[:2]) > 2 or shape[2] not in (2, 4) or ("." in text and sum(shape) < 6):
        return {}
    first, second, third = map(int, numbers)
    year = _year(numbers[2])
    days_by_order = _day("dmy", year, second, first) | _day("mdy", year, first, second)
    if shape == (2, 2, 2):
        days_by_order |= _day("ymd", _year(numbers[0]), second, third)
    return days_by_order


def _with_month_name(text: str, numbers: list[str], month: int) -> dict[str, int]:
    if len(numbers) == 1:
        # Spreadsheets show January 2019 as Jan-19. "Jan 19" is a day with no year.
        is_year = len(numbers[0]) == 4 or re.fullmatch(r"[a-z]+(-| ?['’])\d\d", text)
        if not is_year:
            return {}
        return _day(CERTAIN, _year(numbers[0]), month, 1)
    if len(numbers) != 2:
        return {}
    day, year = numbers if len(numbers[0]) <= 2 else numbers[::-1]
    if len(year) in (2, 4) and len(day) <= 2:
        return _day(CERTAIN, _year(year), month, int(day))
    return {}


def _period(year: int, kind: str, number: int) -> dict[str, int]:
    if kind != "w":
        return _day(CERTAIN, year, 1 + (number - 1) * _MONTHS_IN[kind], 1)
    with suppress(ValueError):
        return {CERTAIN: date.fromisocalendar(year, number, 1).toordinal() - _EPOCH}
    return {}


def _year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return _FIRST_TWO_DIGIT_YEAR + (int(digits) - _FIRST_TWO_DIGIT_YEAR) % 100


def _day(order: str, year: int, month: int, day: int) -> dict[str, int]:
    with suppress(ValueError):
        return {order: date(year, month, day).toordinal() - _EPOCH}
    return {}


def unit_of(numbers: np.ndarray) -> str | None:
    """Return the way of writing dates that gives numbers of this size, if there is one."""
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    typical = np.median(sizes) if len(sizes) else 0
    return next((unit for unit, (low, high) in _MAGNITUDES.items() if low <= typical <= high), None)


def from_numbers(numbers: np.ndarray, usual_unit: str | None = None) -> np.ndarray | None:
    """Return the days that some numbers stand for, with NaN for an impossible date; or None if they are no dates."""
    unit = unit_of(numbers) or usual_unit
    if unit is None:
        return None
    if unit in _TICKS_A_SECOND:
        return numbers / (_TICKS_A_SECOND[unit] * SECONDS_A_DAY)
    if unit == "spreadsheet":
        return numbers + _SPREADSHEET_EPOCH
    digits = numbers * 10.0 ** (14 - len(unit)) + (1e6 if unit == "yyyymm" else 0)
    distinct, places = np.unique(np.nan_to_num(digits // 1e6).clip(0, 1e8).astype(np.int64), return_inverse=True)
    days = [_day(CERTAIN, day // 10_000, day // 100 % 100, day % 100).get(CERTAIN, np.nan) for day in distinct.tolist()]
    seconds = digits // 1e4 % 100 * 3600 + digits // 100 % 100 * 60 + digits % 100
    return np.asarray(np.array(days)[places] + seconds / SECONDS_A_DAY)


def is_instant(unit: str | None) -> bool:
    """Return whether numbers in this unit count from an instant in UTC, and not from a local midnight."""
    return unit in _TICKS_A_SECOND
