"""Which of the columns beside a corpus the report relates the topics to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, silencing_warnings
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.label_sets import is_list_of_labels
from ldta_lightning.data.covariates.bases import Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import CURVE, Factor, Term, factors_of

_TIMES = re.compile(r"(.*[\W_])?(year|date|time|timestamp|day|month|week|quarter|decade)", re.IGNORECASE)
_NO_GROUPS = re.compile(r"(.*[\W_])?(id|split|index)", re.IGNORECASE)
_MOST_LEVELS = 24
_MOST_GROUPINGS = 3
_LONGEST_LEVEL = 80


class Columns(NamedTuple):
    time: str | None
    groups: list[str]


def find_columns(table: pa.Table, covariates: Sequence[Term]) -> Columns:
    """Find a date, or a number that is named like one, and a few columns with few values.

    The model's covariates come first.
    """
    factors = factors_of(covariates)
    curves = [factor.column for factor in factors if factor.form == CURVE]
    times, groups = [], []
    for name in sorted(table.column_names, key=lambda name: name not in {factor.column for factor in factors}):
        basis = basis_of(table, name)
        if isinstance(basis, Levels | Labels):
            is_short = len(basis.levels) <= _MOST_LEVELS and max(map(len, basis.levels)) <= _LONGEST_LEVEL
            groups += [name] * (is_short and not _NO_GROUPS.fullmatch(name))
        elif isinstance(basis, Line | Curve):
            numbers = basis.read(table[name], table.field(name))
            distinct = len(np.unique(numbers[~np.isnan(numbers)]))
            if distinct > 2 and (isinstance(basis.column_type, Dates) or name in curves or _TIMES.fullmatch(name)):
                times.append(name)
            groups += [name] * (distinct == 2 and not _NO_GROUPS.fullmatch(name))
    return Columns(times[0] if times else None, groups[:_MOST_GROUPINGS])


def basis_of(table: pa.Table, name: str) -> object:
    """Return None for a column that could not be a term."""
    if arrow.is_list(table[name].type) and not is_list_of_labels(table[name].type):
        return None
    try:
        with silencing_warnings():
            return fit_design([(Factor(name),)], lambda: [table.select([name])]).design.bases[Factor(name)]
    except LDTAError:
        return None
