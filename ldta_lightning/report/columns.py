"""Which of the columns beside a corpus the report relates the topics to, and why it leaves out the others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix
from scipy.special import fdtrc

from ldta_lightning.common.errors import LDTAError, silencing_warnings
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.label_sets import is_list_of_labels
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.covariates.bases import Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, PLAIN, Factor, Term, factors_of

OTHERS = "(others)"
_TIMES = re.compile(r"(.* )?(year|date|time|timestamp|day|month|week|quarter|decade|period|wave)")
_RATINGS = re.compile(r"(.* )?(rating|stars?|score|nps|csat|satisfaction|overall)( .*)?")
_OF_THE_WHOLE = {"overall", "review", "star", "stars", "rating", "score", "total", "user"}
_NO_GROUPS = re.compile(r"(.* )?(id|split|index)")
_MOST_LEVELS, _LARGEST_LEVELS, _LONGEST_LEVEL = 30, 15, 80
"""A column with more levels than the first is shown by this many of its largest."""
_FEWEST_DOCUMENTS, _FEWEST_CLUSTERS, _COVERED = 5, 3, 0.3
"""A level needs this many of either, and the levels that are shown need this share of the documents."""
_MOST_CODES = 15
"""A column with at most this many numbers, such as the points of a scale, may be a group."""
_MOST_GROUPINGS, _LONGEST_SCALE, _WORTH_TESTING = 4, 100, 0.2


class Wishes(NamedTuple):
    """The user's choice of columns. None leaves the choice to the report, and "" or [] asks for none."""

    time: str | None = None
    groups: Sequence[str] | None = None
    cluster: str | None = None
    rating: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, *(self.groups or ()), self.cluster, self.rating) if name]


@dataclass
class Columns:
    """In ``table`` the small levels of the groups are joined. ``considered`` counts the possible groups."""

    table: pa.Table
    time: str | None = None
    groups: list[str] = field(default_factory=list)
    rating: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    considered: int = 0


def words_of(name: str) -> str:
    """Return a column's name as words in lower case, however they are joined in it."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def choose_columns(table: pa.Table, proportions: np.ndarray, covariates: Sequence[Term], wishes: Wishes) -> Columns:
    """Find a time, a rating, and the groups that explain most of the proportions. The model's covariates come first."""
    factors, found = factors_of(covariates), Columns(table)
    times, ratings, groups = dict[str, tuple](), dict[str, tuple](), dict[str, tuple]()
    clusters = categories.labels(table[wishes.cluster])[1] if wishes.cluster else None
    for name in (name for name in table.column_names if name not in wishes.columns):
        basis, words, forms = basis_of(table, name), words_of(name), [f.form for f in factors if f.column == name]
        if not isinstance(basis, Levels | Labels | Line | Curve):
            is_constant = len(categories.labels(table[name])[0]) < 2
            found.left_out[name] = (
                "does not vary" if is_constant else "is not a category of a few values, a number or a date"
            )
            continue
        read = basis.read(table[name], table.field(name))
        distinct, filled = np.unique(read[~np.isnan(read)]), round(float(1 - np.isnan(read).mean()), 1)
        is_quantity = isinstance(basis, Line | Curve) and len(distinct) > 2
        if is_quantity and (isinstance(basis.column_type, Dates) or CURVE in forms or _TIMES.fullmatch(words)):  # type: ignore[union-attr]
            times[name] = bool(forms), filled
        elif is_quantity and _RATINGS.fullmatch(words) and np.ptp(distinct) <= _LONGEST_SCALE:
            ratings[name] = _OF_THE_WHOLE.issuperset(words.split()), filled
        elif _NO_GROUPS.fullmatch(words):
            found.left_out[name] = "is named like an id or a split"
        elif is_quantity and len(distinct) > _MOST_CODES:
            found.left_out[name] = "is a number that is not named like a time or a rating"
        elif wishes.groups is None and (members := _members(found, name, clusters)) is not None:
            explained, p_value = _explained(members, proportions)
            found.considered += 1
            if forms or p_value < _WORTH_TESTING:
                groups[name] = bool(forms), round(explained, 9)
            else:
                found.left_out[name] = "explains no more of the topics than chance would"

    def best(candidates: dict[str, tuple], count: int, reason: str) -> list[str]:
        ranked = sorted(candidates, key=candidates.__getitem__, reverse=True)
        found.left_out |= dict.fromkeys(ranked[count:], reason)
        return ranked[:count]

    for name in list(groups):
        if (twin := next(other for other in groups if groups[other] == groups[name])) != name and groups[name][1] < 1:
            found.left_out[name] = f"says the same as {twin!r}"
            del groups[name]
    found.time = wishes.time or next(
        iter(best(times, wishes.time is None, "is a time too, and only one is used")), None
    )
    found.rating = wishes.rating or next(
        iter(best(ratings, wishes.rating is None, "is a rating too, and only one is used")), None
    )
    found.groups = [
        *(wishes.groups or best(groups, _MOST_GROUPINGS, "explains less of the topics than those that are shown"))
    ]
    found.considered += len(wishes.groups or ())
    return found


def form_of_groups(table: pa.Table, name: str) -> str:
    """A list of labels is a term as it stands, and anything else as a category."""
    return PLAIN if isinstance(basis_of(table, name), Labels) else CATEGORY


def _members(found: Columns, name: str, clusters: np.ndarray | None) -> csr_matrix | None:
    """Return each level's documents, and join the small levels in the table; or say why the column is of no use."""
    basis = cast(Levels | Labels, basis_of(found.table, name, form_of_groups(found.table, name)))
    levels, read = basis.levels, basis.read(found.table[name], found.table.field(name))
    if read.ndim > 1:
        members = csr_matrix(read.T == 1, dtype=float)
    else:
        known = np.flatnonzero(~np.isnan(read))
        members = csr_matrix((np.ones(len(known)), (read[known].astype(int), known)), (len(levels), len(read)))
    sizes = members.getnnz(axis=1)
    kept = [
        level
        for level in np.argsort(-sizes, kind="stable")[: _LARGEST_LEVELS if len(sizes) > _MOST_LEVELS else None]
        if sizes[level] >= _FEWEST_DOCUMENTS
        and (clusters is None or len(set(clusters[members[level].indices])) >= _FEWEST_CLUSTERS)
    ]
    is_short = all(len(levels[level]) <= _LONGEST_LEVEL for level in kept)
    if (
        len(kept) < 2
        or not is_short
        or sizes[kept].sum() < _COVERED * sizes.sum()
        or (read.ndim > 1 and len(sizes) > _MOST_LEVELS)
    ):
        found.left_out[name] = (
            "has too many values" if len(sizes) > _MOST_LEVELS else "has too few independent documents in its values"
        )
        return None
    if read.ndim == 1 and len(kept) < len(sizes):
        names = [level if place in kept else OTHERS for place, level in enumerate(levels)]
        column = pa.array(np.array([*names, None], object)[np.nan_to_num(read, nan=-1).astype(int)], pa.string())
        joined = Hints([*(levels[level] for level in sorted(kept)), OTHERS]).field(name, pa.string())
        found.table = found.table.set_column(found.table.column_names.index(name), joined, column)
    return members[kept]


def _explained(members: csr_matrix, proportions: np.ndarray) -> tuple[float, float]:
    """Return the share of the variance that some levels explain beyond chance, and a rough p-value for any topic."""
    roots, sizes = np.sqrt(proportions, dtype=float), members.sum(1).A
    mean, weights = (members @ roots).sum(0) / sizes.sum(), members.sum(0).A1
    between = (sizes * np.square(members @ roots / sizes - mean)).sum(0)
    within = np.maximum(weights @ np.square(roots - mean) - between, 1e-12)
    above, below = len(sizes) - 1, sizes.sum() - len(sizes)
    p_value = fdtrc(above, below, (between / above / (within / below)).max()) * len(mean)
    return float((between - above * within / below).sum() / (len(roots) * roots.var(0).sum() + 1e-12)), float(p_value)


def basis_of(table: pa.Table, name: str, form: str = PLAIN) -> object:
    """Return None for a column that could not be a term."""
    if arrow.is_list(table[name].type) and not is_list_of_labels(table[name].type):
        return None
    try:
        with silencing_warnings():
            return fit_design([(Factor(name, form),)], lambda: [table.select([name])]).design.bases[Factor(name, form)]
    except LDTAError:
        return None
