"""Deciding once, from all its values, whether a column holds categories, numbers, dates or vectors."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import calendar, categories, missing
from ldta_lightning.data.columns.date_text import DateText
from ldta_lightning.data.columns.dates import Dates, is_date
from ldta_lightning.data.columns.numbers import Numbers

_MOST_DISTINCT = 1_000_000
"""Past this many distinct values, further ones take no part in the decision."""
_MIN_SHARE_OF_A_TYPE = 0.8
"""With this share of dates, a column is one of dates, and its other values are errors."""
_FEW_LEVELS = 4
"""A category may well have a few numbers among its levels, as in 1, 2, 3, 4 and "5 or more"."""
_SAMPLED_VALUES = 200
_NAMES_OF_A_DAY = "date dates datetime datum fecha dt day month period timestamp created published posted updated"
_NAMES_OF_AN_INSTANT = f"{_NAMES_OF_A_DAY} time ts utc epoch unix unixtime at modified submitted sent"
"""A time of 43,831 is more likely a duration than a spreadsheet's date, so small numbers need the name of a day."""
_MIN_DISTINCT_DAYS = 3
"""This many distinct numbers that are all possible as yyyymmdd are dates, whatever their column is called."""


class Hints(NamedTuple):
    """What the source and the settings say of a column. They travel with it, in the metadata of its Arrow field.

    Attributes:
        levels: those of a stored category, in their order.
        date_format: how its dates are written.
    """

    levels: Sequence[str] | None = None
    date_format: str | None = None

    def field(self, name: str, kind: pa.DataType) -> pa.Field:
        given = {key: json.dumps(value) for key, value in self._asdict().items() if value is not None}
        return pa.field(name, kind, metadata=given or None)

    @classmethod
    def of(cls, field: pa.Field) -> "Hints":
        return cls(*(json.loads((field.metadata or {}).get(key.encode(), "null")) for key in cls._fields))


class Distinct:
    """Collects a column's distinct values, with the number of rows that have each."""

    def __init__(self) -> None:
        self._parts: list[pa.Table] = []

    def add(self, column: arrow.Column) -> None:
        values = arrow.whole(column).drop_null()
        if not len(values) or (self._parts and len(self._parts[0]) > _MOST_DISTINCT):
            return
        if pa.types.is_nested(values.type):
            self._parts = [pa.table({"value": values[:1], "rows": [1]})]
            return
        self._parts.append(pa.table(pc.value_counts(values).flatten(), names=["value", "rows"]))
        if sum(map(len, self._parts)) > min(2 * len(self._parts[0]), _MOST_DISTINCT):
            self.merged()

    def merged(self) -> tuple[pa.Array, np.ndarray]:
        if not self._parts:
            return pa.nulls(0), np.zeros(0, int)
        if len(self._parts) > 1:
            sums = pa.concat_tables(self._parts).group_by("value", use_threads=False).aggregate([("rows", "sum")])
            self._parts = [pa.table({"value": sums["value"], "rows": sums["rows_sum"]})]
        return arrow.whole(self._parts[0]["value"]), self._parts[0]["rows"].to_numpy()

    def labels(self) -> tuple[list[str], np.ndarray]:
        """Return the values as cleaned text, with the number of rows that have each."""
        values, rows = self.merged()
        texts, places = categories.labels(values)
        return texts, np.bincount(places[places >= 0], rows[places >= 0], len(texts)).astype(int)


@dataclass(frozen=True)
class Category:
    """The type of a column of categories. ``rows`` has the levels in their order, with the number of rows of each."""

    rows: dict[str, int]


class VectorType:
    """The type of a column with a list of numbers in each row."""


ColumnType = Category | Numbers | Dates | VectorType


def infer_type(name: str, distinct: Distinct, hints: Hints, needs_order: bool = False) -> ColumnType:
    """With ``needs_order``, text and stored categories are numbers or dates, and a value that is not fails to read."""
    values, rows = distinct.merged()
    if arrow.is_list(values.type):
        return VectorType()
    if pa.types.is_boolean(values.type) or not len(values) or (hints.levels is not None and not needs_order):
        return as_category(name, distinct, hints)
    if not (is_date(values.type) or arrow.is_number(values.type) or arrow.is_string(values.type)):
        raise LDTAError(f"column {name!r} holds {values.type}. Give a category, number, date or vector.")
    quantity = _quantity(name, distinct, hints.date_format, needs_order)
    if quantity is None:
        return as_category(name, distinct, hints)
    if arrow.is_string(values.type):
        markers = {text: n for text, n in zip(*distinct.labels(), strict=True) if missing.is_missing_quantity(text)}
        missing.warn_of_markers(name, markers, sum(markers.values()))
    if not isinstance(quantity, Dates):
        return quantity
    return quantity.with_placeholders(values, rows, name)


def _quantity(name: str, distinct: Distinct, date_format: str | None, needs_order: bool) -> Numbers | Dates | None:
    values, _ = distinct.merged()
    if is_date(values.type):
        return Dates(zone=getattr(values.type, "tz", None))
    if arrow.is_number(values.type):
        return _dates_as_numbers(name, Numbers().read(values, name), date_format) or Numbers()
    present = {text: n for text, n in zip(*distinct.labels(), strict=True) if not missing.is_missing_quantity(text)}
    texts = list(present)
    rows = np.array(list(present.values()))
    if not texts:
        return None
    numbers = Numbers.of(texts, name)
    if numbers:
        are_codes = not needs_order and any(re.match(r"0\d", text) for text in texts)
        dates = _dates_as_numbers(name, numbers.parse(texts), date_format)
        if dates or are_codes:
            return dates
        return numbers
    if DateText(texts[:: -(-len(texts) // _SAMPLED_VALUES)]).are_dates(date_format).any():
        parsed = DateText(texts)
        # Years and serial numbers count as dates only beside dates that are spelled out.
        is_spelled = np.isnan(Numbers().parse(texts))
        are_dates = parsed.are_dates(date_format)
        if rows[are_dates].sum() >= _MIN_SHARE_OF_A_TYPE * rows.sum() and are_dates[is_spelled].any():
            return Dates.of_text(parsed, rows, name, date_format)
    if needs_order:
        return Numbers()
    is_text = np.isnan(Numbers().parse(texts))
    if (~is_text).sum() > _FEW_LEVELS and rows[~is_text].sum() >= _MIN_SHARE_OF_A_TYPE * rows.sum():
        strays = first_few([repr(texts[place]) for place in np.flatnonzero(is_text)], 3)
        warn(
            f"column {name!r} is read as a category, since among its numbers it has {strays}. "
            "Mend those to read it as numbers."
        )
    return None


def _dates_as_numbers(name: str, numbers: np.ndarray, date_format: str | None) -> Dates | None:
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    words |= {"date" for word in words if word.endswith(("date", "datum")) and word[:3] in ("pub", "end", "sta", "rev")}
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    if date_format is not None and words & set(_NAMES_OF_A_DAY.split()) and len(numbers):
        texts = [f"{number:.0f}" for number in numbers[:_SAMPLED_VALUES]]
        if not np.isnan(DateText(texts).by_format(date_format)).any():
            return Dates(date_format)
    unit = calendar.unit_of(numbers)
    telling_names = _NAMES_OF_AN_INSTANT if calendar.is_instant(unit) else _NAMES_OF_A_DAY
    is_named = bool(words & set(telling_names.split()))
    if unit is None or not (is_named or (unit.startswith("yyyymmdd") and len(numbers) >= _MIN_DISTINCT_DAYS)):
        return None
    are_possible = ~np.isnan(calendar.from_numbers(numbers))  # type: ignore[arg-type]
    if are_possible.mean() >= (_MIN_SHARE_OF_A_TYPE if is_named else 1):
        return Dates(unit=unit)
    return None


def as_category(name: str, distinct: Distinct, hints: Hints) -> Category:
    """The levels are in their stored order, or else in the order of time, or else sorted."""
    rows = dict(zip(*distinct.labels(), strict=True))
    markers = missing.markers_among(rows)
    missing.warn_of_markers(name, markers, sum(rows[marker] for marker in markers))
    levels = sorted(rows.keys() - markers, key=lambda level: (categories.natural_order(level), level))
    categories.warn_of_case(name, levels)
    if hints.levels is not None:
        places = {level: place for place, level in enumerate(hints.levels)}
        levels.sort(key=lambda level: places.get(level, len(places)))
    elif levels and DateText(levels[:_SAMPLED_VALUES]).are_dates(hints.date_format).all():
        parsed = DateText(levels)
        days = parsed.local_days(hints.date_format or settled_date_format(levels))
        levels = [levels[place] for place in np.argsort(days, kind="stable")]
    return Category({level: int(rows[level]) for level in levels})


def settled_date_format(texts: list[str]) -> str | None:
    """Return the order of day and month that some texts show, as a ``date_format``; or None if they show none."""
    parsed = DateText(texts)
    orders = parsed.possible_orders()
    if len(orders) == 1 and not parsed.has_mixed_orders():
        return calendar.ORDERS[orders[0]]
    return None


def has_unsure_dates(column: arrow.Column) -> pa.Array:
    """Return which of a column's texts may be dates whose day could be taken for their month."""
    return pc.match_substring_regex(column, r"^\D{0,12}\d\d?[-/. ]+\d\d?[-/. ]+\d\d")
