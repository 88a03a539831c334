"""Which columns divide the documents into groups that are worth comparing."""

from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix
from scipy.special import fdtrc

from ldta_lightning.common.errors import LDTAError, silencing_warnings
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.label_sets import is_list_of_labels
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.covariates.bases import Basis, Labels, Levels
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.data.covariates.terms import CATEGORY, PLAIN, Factor

OTHERS = "(others)"

# A column with too many levels is shown by its largest.
_MOST_LEVELS = 30
_LARGEST_LEVELS = 15
_LONGEST_LEVEL = 200
# What a level needs in order to be shown.
_FEWEST_DOCUMENTS = 5
_FEWEST_CLUSTERS = 3
# The levels that are shown need this share of the documents.
_LEAST_COVERAGE = 0.3


class Grouping(NamedTuple):
    """A column that could be a group.

    Attributes:
        kept_levels: The levels that are large enough, or None if all are.
        explained: The share of the proportions' variance that it explains beyond chance.
        p_value: A rough one, for whether any topic differs between its levels.
    """

    kept_levels: list[str] | None
    explained: float
    p_value: float


def basis_of(table: pa.Table, name: str, form: str = PLAIN) -> Basis | None:
    """Return how a column would enter a regression, or None if it could not."""
    if arrow.is_list(table[name].type) and not is_list_of_labels(table[name].type):
        return None
    factor = Factor(name, form)
    try:
        with silencing_warnings():
            return fit_design([(factor,)], lambda: [table.select([name])]).design.bases[factor]
    except LDTAError:
        return None


def factor_of_group(table: pa.Table, name: str) -> Factor:
    """A list of labels is a term as it stands, and anything else as a category."""
    return Factor(name, PLAIN if isinstance(basis_of(table, name), Labels) else CATEGORY)


def grouping_of(table: pa.Table, name: str, proportions: np.ndarray, clusters: np.ndarray | None) -> Grouping | str:
    """Return a column as a grouping, or else the reason why it cannot be one."""
    basis = cast(Levels | Labels | None, basis_of(table, name, factor_of_group(table, name).form))
    if basis is None:
        return "has too few independent documents in its values"
    members = _members(basis, table, name)  # (levels, M)
    sizes = members.getnnz(axis=1)
    has_many_levels = len(sizes) > _MOST_LEVELS

    def is_large(level: int) -> bool:
        if clusters is not None and len(set(clusters[members[level].indices])) < _FEWEST_CLUSTERS:
            return False
        return bool(sizes[level] >= _FEWEST_DOCUMENTS)

    by_size = np.argsort(-sizes, kind="stable")
    if has_many_levels:
        by_size = by_size[:_LARGEST_LEVELS]
    kept = sorted(filter(is_large, by_size))

    are_enough = len(kept) >= 2 and sizes[kept].sum() >= _LEAST_COVERAGE * sizes.sum()
    are_short = all(len(basis.levels[level]) <= _LONGEST_LEVEL for level in kept)
    if has_many_levels and (isinstance(basis, Labels) or not (are_enough and are_short)):
        return "has too many values"
    if not are_short:
        return "has values that are too long to show"
    if not are_enough:
        return "has too few independent documents in its values"

    kept_levels = None
    if isinstance(basis, Levels) and len(kept) < len(sizes):
        kept_levels = [basis.levels[level] for level in kept]
    return Grouping(kept_levels, *_explained_variance(members[kept], proportions))


def with_small_levels_joined(table: pa.Table, name: str, kept_levels: list[str]) -> pa.Table:
    labels, places = categories.labels(table[name])
    markers = missing.markers_among(labels)
    kept = set(kept_levels)
    shown = [label if label in kept else OTHERS for label in labels]
    shown_or_missing = [None if label in markers else level for label, level in zip(labels, shown, strict=True)]
    column = pa.array([*shown_or_missing, None], pa.string()).take(np.where(places < 0, len(labels), places))
    field = Hints([*kept_levels, OTHERS]).field(name, pa.string())
    return table.set_column(table.column_names.index(name), field, column)


def _members(basis: Levels | Labels, table: pa.Table, name: str) -> csr_matrix:
    read = basis.read(table[name], table.field(name))
    if isinstance(basis, Labels):
        return csr_matrix(read.T == 1, dtype=float)
    known = np.flatnonzero(~np.isnan(read))
    return csr_matrix((np.ones(len(known)), (read[known].astype(int), known)), (len(basis.levels), len(read)))


def _explained_variance(members: csr_matrix, proportions: np.ndarray) -> tuple[float, float]:
    """Make a one-way analysis of variance of each topic's square roots. Return ε², and a Bonferroni p-value."""
    roots = np.sqrt(proportions, dtype=float)
    sizes = members.sum(1).A
    mean = (members @ roots).sum(0) / sizes.sum()
    between = (sizes * np.square(members @ roots / sizes - mean)).sum(0)
    within = np.maximum(members.sum(0).A1 @ np.square(roots - mean) - between, 1e-12)
    dof_between = len(sizes) - 1
    dof_within = sizes.sum() - len(sizes)

    largest_f = (between / dof_between / (within / dof_within)).max()
    p_value = fdtrc(dof_between, dof_within, largest_f) * len(mean)
    explained = (between - dof_between * within / dof_within).sum() / (len(roots) * roots.var(0).sum() + 1e-12)
    return round(float(explained), 9), float(p_value)
