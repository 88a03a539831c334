"""Which column tells when a text was written."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import first_few, number_of
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.date_text import DateText
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.study.roles import names
from ldta_lightning.study.roles.names import is_named_like

_LOOKED_AT = 200
# With this share of dates among its cells, a column is one of dates.
_MOSTLY = 0.8
_NEARLY_ALWAYS = 0.95
_YEARS = (1000, 2200)
# A duration has a long tail, so its mean lies this many deviations above its median. A count of waves does not.
_SKEW_OF_A_DURATION = 0.2


class Candidate(NamedTuple):
    """A column that could be the time. ``values`` are days, or else any numbers, with NaN for what is missing."""

    values: np.ndarray
    is_date: bool
    is_covariate: bool


def are_mostly_dates(texts: list[str], date_format: str | None = None) -> bool:
    """Bare numbers do not count, though some could be dates."""
    texts = [text for text in texts[:: -(-len(texts) // _LOOKED_AT) or 1] if not missing.is_missing_quantity(text)]
    if not texts:
        return False
    return bool((DateText(texts).are_dates(date_format) & np.isnan(Numbers().parse(texts))).mean() >= _MOSTLY)


def holds_written_dates(table: pa.Table, name: str) -> bool:
    if not arrow.is_string(table[name].type):
        return False
    cells = arrow.whole(table[name]).drop_null()
    cells = cells[:: -(-len(cells) // _LOOKED_AT) or 1].to_pylist()
    texts = [categories.spelled(cell[:100]) for cell in cells if cell.strip()]
    return are_mostly_dates(texts, Hints.of(table.field(name)).date_format)


def without_strays(table: pa.Table, name: str) -> tuple[pa.Table, list[str]]:
    """Empty the cells that are no dates in a column of dates. Return the table, and a remark if there were any."""
    if not holds_written_dates(table, name):
        return table, []
    labels, places = categories.labels(table[name])
    is_date = DateText(labels).are_dates(Hints.of(table.field(name)).date_format)
    strays = [place for place in np.flatnonzero(~is_date) if not missing.is_missing_quantity(labels[place])]
    if not strays:
        return table, []

    is_stray = np.isin(places, strays)
    column = arrow.whole(table[name]).take(pa.array(np.arange(len(table)), mask=is_stray))
    examples = first_few([f"{labels[place]!r:.40}" for place in strays], 3)
    remark = f"column {name!r} has {examples} in {number_of(is_stray.sum(), 'row')}, which is read as no date."
    return table.set_column(table.column_names.index(name), table.field(name), column), [remark]


def is_a_count_of_time(name: str, values: np.ndarray) -> bool:
    """Return whether a column of numbers has years, waves or the like, and not durations."""
    if not is_named_like(names.TIME, name) or is_named_like(names.DURATION, name):
        return False
    values = values[~np.isnan(values)]
    are_years = _YEARS[0] <= values.min() and values.max() <= _YEARS[1]
    return bool(are_years or np.mean(values) - np.median(values) < _SKEW_OF_A_DURATION * np.std(values))


def rank_times(candidates: dict[str, Candidate]) -> tuple[list[str], dict[str, str]]:
    """Return the columns that may tell when the text was written, the likeliest first; and why the others do not."""
    refused = {}
    for name, candidate in candidates.items():
        if candidate.is_covariate:
            continue
        if is_named_like(names.START_OF_A_LIFE, name):
            refused[name] = "is named like a birthday or the start of a membership"
            continue
        later = [other for other, rival in candidates.items() if _is_long_before(candidate, rival)]
        if later:
            refused[name] = f"lies long before {later[0]!r}, as a birthday or the start of a membership does"

    possible = [name for name in candidates if name not in refused]

    def merit(name: str) -> tuple[object, ...]:
        candidate = candidates[name]
        is_of_writing = is_named_like(names.TIME_OF_WRITING, name)
        is_of_another_event = is_named_like(names.TIME_OF_ANOTHER_EVENT, name)
        filled = round(float(np.mean(~np.isnan(candidate.values))), 1)
        is_first = not any(_nearly_always_before(candidates[rival], candidate) for rival in possible)
        return candidate.is_covariate, candidate.is_date, not is_of_another_event, is_of_writing, filled, is_first

    return sorted(possible, key=merit, reverse=True), refused


def _gaps(first: Candidate, second: Candidate) -> np.ndarray:
    if not (first.is_date and second.is_date):
        return np.zeros(0)
    gaps = second.values - first.values
    return np.asarray(gaps[~np.isnan(gaps)])


def _nearly_always_before(first: Candidate, second: Candidate) -> bool:
    gaps = _gaps(first, second)
    return bool(gaps.any() and np.mean(gaps >= 0) >= _NEARLY_ALWAYS)


def _is_long_before(first: Candidate, second: Candidate) -> bool:
    """An export covers some period. What began before it is spread more widely, and by gaps that are longer than it."""
    if not _nearly_always_before(first, second):
        return False
    spans = [np.ptp(np.nanquantile(candidate.values, [0.05, 0.95])) for candidate in (first, second)]
    return bool(spans[0] > 2 * spans[1] and np.median(_gaps(first, second)) > spans[1])
