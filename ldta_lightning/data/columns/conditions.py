"""The conditions of ``where``, such as "channel=web" or "date>=2024-03". They are parsed, and never run as code."""

import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few, silencing_warnings
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.types import Category, Distinct, Hints, VectorType, infer_type

_OPERATOR = re.compile("==|!=|<=|>=|=|<|>")
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISO_DATE = re.compile(r"\d{4}(-\d\d){0,2}([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_LONGEST_CONDITION = 1000
_MOST_OPERATORS = 10


class Condition(NamedTuple):
    column: str
    operator: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


def checked_conditions(where: object) -> tuple[str, ...]:
    """Return the setting as a tuple, or refuse what cannot be a condition on any table."""
    conditions: Any = [] if where is None or where == "" else where
    if not isinstance(conditions, list | tuple):
        conditions = [conditions]
    for condition in conditions:
        is_text = isinstance(condition, str) and len(condition) <= _LONGEST_CONDITION
        if not is_text or not _OPERATOR.search(condition, 1):
            raise LDTAError(
                f"where must be a condition such as 'channel=web', with =, !=, <, <=, > or >=, not {condition!r:.60}. "
                "Give several as a list."
            )
    return tuple(conditions)


def parse(condition: str, find_column: Callable[[str], str | None], columns: list[str]) -> Condition:
    """A column's name may itself hold an operator, so the first one that follows a known name is taken."""
    operators = list(_OPERATOR.finditer(condition))[:_MOST_OPERATORS]
    for match in operators:
        column = find_column(_unquoted(condition[: match.start()]))
        if column is not None:
            return Condition(column, match[0].replace("==", "="), _unquoted(condition[match.end() :]))
    name = _unquoted(condition[: operators[0].start()])
    raise LDTAError(
        f"where names the column {name!r:.60}, which is not there. The columns are: {first_few(columns, 40)}."
    )


def _unquoted(text: str) -> str:
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return text


def rows_that_meet(condition: Condition, column: arrow.Column, hints: Hints) -> np.ndarray:
    """A missing value equals only the empty one, and is neither less nor greater than any."""
    if condition.operator == "!=":
        return ~_compare(condition._replace(operator="="), column, hints)
    return _compare(condition, column, hints)


def _compare(condition: Condition, column: arrow.Column, hints: Hints) -> np.ndarray:
    if arrow.is_list(column.type) and condition.operator == "=":
        lists = arrow.whole(column)
        has_value = _equals_text(condition, lists.flatten())
        return np.isin(np.arange(len(lists)), lists.value_parent_indices().to_numpy()[has_value])
    if condition.operator == "=" and not any(map(str.isdigit, condition.value)):
        return _equals_text(condition, column)

    distinct = Distinct()
    distinct.add(column)
    with silencing_warnings():
        kind = infer_type(condition.column, distinct, hints, needs_order=condition.operator != "=")
    if isinstance(kind, Category | VectorType):
        if condition.operator != "=":
            raise LDTAError(f"where={str(condition)!r} needs numbers or dates, and {condition.column!r} has neither.")
        return _equals_text(condition, column)
    if isinstance(kind, Dates):
        return _compare_dates(condition, kind, column)

    numbers = kind.read(column, condition.column)
    number = kind.parse([condition.value])[0]
    if np.isnan(number):
        raise LDTAError(f"where={str(condition)!r} compares numbers with {condition.value!r}, which is not one.")
    if pa.types.is_float32(column.type):
        number = float(np.float32(number))
    if pa.types.is_integer(column.type) and condition.operator == "=" and abs(number) >= 2**53:
        return _equals_text(condition, column)
    compare = _ORDERINGS.get(condition.operator, operator.eq)
    return np.asarray(compare(numbers, number))


def _equals_text(condition: Condition, column: arrow.Column) -> np.ndarray:
    """Case and stray spaces do not count."""
    labels, places = categories.labels(column)
    wanted = categories.spelled(condition.value).casefold()
    if not wanted:
        markers = missing.markers_among(labels)
        return np.array([*(label in markers for label in labels), True])[places]
    return np.array([*(label.casefold() == wanted for label in labels), False])[places]


def _compare_dates(condition: Condition, kind: Dates, column: arrow.Column) -> np.ndarray:
    """The value is a year, a month, a day or a moment, and the dates are compared at that precision."""
    try:
        value = np.datetime64(condition.value if _ISO_DATE.fullmatch(condition.value) else "no date")
    except ValueError as error:
        raise LDTAError(
            f"where={str(condition)!r} compares dates. Write the value as 2024, 2024-03 or 2024-03-31."
        ) from error
    moments = kind.moments(kind.local_days(kind.read(column, condition.column))).tz_localize(None).to_numpy()
    return np.asarray(_ORDERINGS.get(condition.operator, operator.eq)(moments.astype(value.dtype), value))
