"""Giving the columns their roles: as the user says, else as the model remembers, else as their values suggest."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.covariates.bases import Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.terms import CURVE, Term, factors_of
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles import names
from ldta_lightning.study.roles.groups import Grouping, basis_of, grouping_of
from ldta_lightning.study.roles.names import is_named_like
from ldta_lightning.study.roles.record import RoleRequest, Roles

_MOST_GROUPS = 4
# A column with at most this many numbers, such as the points of a scale, may be a group.
_MOST_CODES = 15
_LONGEST_SCALE = 100
_P_VALUE_WORTH_TESTING = 0.2
_FEWEST_CLUSTERS = 4

_REMEMBERED = "it had this role in the model's own documents"


def choose_roles(
    documents: Documents, sample: np.ndarray, covariates: Sequence[Term], request: RoleRequest, remembered: Roles
) -> Roles:
    """``sample`` has the places of the documents that the estimates will rest on."""
    provenance = documents.provenance
    roles = Roles()
    roles.assign("text", provenance.text_columns, remembered.reasons.get("text", "the data settings say so"))
    roles.assign("id", list(filter(None, [provenance.id_column])), "it has a different value in each row")
    _take_over(roles, request, remembered, documents.columns.column_names)

    if "cluster" not in roles.columns:
        _choose_cluster(roles, documents)
    table = arrow.take(documents.columns, sample) if documents.columns.num_columns else documents.columns
    taken = {name for role in ("time", "rating", "groups", "cluster") for name in roles.all_of(role)}
    free = [name for name in provenance.describing_columns if name not in taken]
    times, ratings, categorical = _sort_columns(roles, table, free, covariates)
    _choose_one(roles, "time", times, "it is a date, or a number that is named like a time")
    _choose_one(roles, "rating", ratings, "it is a number that is named like a rating")

    if "groups" in roles.columns:
        roles.candidate_groups = len(roles.all_of("groups"))
        roles.left_out |= dict.fromkeys(categorical, "is not among the groups that were asked for")
    else:
        _choose_groups(roles, table, categorical, documents.proportions[sample], covariates, remembered)
    return roles


def _take_over(roles: Roles, request: RoleRequest, remembered: Roles, available: list[str]) -> None:
    """Give the roles that the user has named, and those that the model remembers where the columns are there."""
    requested = {name for columns in request.values() for name in columns}
    for role in ("time", "rating", "groups", "cluster"):
        if role in request:
            roles.assign(role, request[role], "you chose so")
            roles.named.append(role)
            continue
        earlier = [name for name in remembered.all_of(role) if name not in requested]
        present = [name for name in earlier if name in available]
        if role in remembered.named:
            for name in earlier:
                if name not in available:
                    warn(f"these documents have no column {name!r}, which the model remembers as its {role}.")
            if present or not remembered.all_of(role):
                roles.assign(role, present, remembered.reasons.get(role, _REMEMBERED))
                roles.named.append(role)
        elif present and role != "groups":
            roles.assign(role, present, remembered.reasons.get(role, _REMEMBERED))


def _choose_cluster(roles: Roles, documents: Documents) -> None:
    """Find a column that names who or what several rows come from, such as a donor. Those are not independent."""
    for name in documents.columns.column_names:
        if not is_named_like(names.CLUSTER, name):
            continue
        labels, places = categories.labels(documents.columns[name])
        sizes = np.bincount(places[places >= 0])
        repeats = _FEWEST_CLUSTERS <= len(labels) <= len(places) / 1.5
        if repeats and sizes.max() < len(places) / 2 < sizes.sum():
            roles.assign("cluster", [name], "it is named like a source of several rows, and its values repeat")
            return
    if documents.provenance.document_column is not None:
        roles.assign("cluster", [documents.provenance.document_column], "the passages of a text belong together")
    else:
        roles.assign("cluster", [], "no column names a source of several rows")


def _sort_columns(
    roles: Roles, table: pa.Table, free: list[str], covariates: Sequence[Term]
) -> tuple[dict[str, tuple], dict[str, tuple], list[str]]:
    """Return the possible times and ratings, each with its merit, and the possible groups. The rest are left out."""
    times: dict[str, tuple] = {}
    ratings: dict[str, tuple] = {}
    categorical = []
    for name in free:
        basis = basis_of(table, name)
        if not isinstance(basis, Levels | Labels | Line | Curve):
            if len(categories.labels(table[name])[0]) < 2:
                roles.left_out[name] = "does not vary"
            else:
                roles.left_out[name] = "is not a category of a few values, a number or a date"
            continue

        values = basis.read(table[name], table.field(name))
        distinct = np.unique(values[~np.isnan(values)])
        filled = round(float(1 - np.isnan(values).mean()), 1)
        forms = [factor.form for factor in factors_of(covariates) if factor.column == name]
        is_quantity = isinstance(basis, Line | Curve) and len(distinct) > 2
        is_date = isinstance(basis, Line | Curve) and isinstance(basis.column_type, Dates)

        if is_quantity and (is_date or CURVE in forms or is_named_like(names.TIME, name)):
            times[name] = bool(forms), filled
        elif is_quantity and is_named_like(names.RATING, name) and np.ptp(distinct) <= _LONGEST_SCALE:
            ratings[name] = is_named_like(names.OVERALL_RATING, name), filled
        elif is_named_like(names.NO_GROUP, name):
            roles.left_out[name] = "is named like an id or a split"
        elif is_quantity and len(distinct) > _MOST_CODES:
            roles.left_out[name] = "is a number that is not named like a time or a rating"
        else:
            categorical.append(name)
    return times, ratings, categorical


def _choose_one(roles: Roles, role: str, merits: dict[str, tuple], reason: str) -> None:
    ranked = sorted(merits, key=merits.__getitem__, reverse=True)
    if role not in roles.columns:
        roles.assign(role, ranked[:1], reason if ranked else f"no column looks like a {role}")
    for name in ranked:
        if name not in roles.all_of(role):
            roles.left_out[name] = f"is a {role} too, and only one is used"


def _choose_groups(
    roles: Roles,
    table: pa.Table,
    candidates: list[str],
    proportions: np.ndarray,
    covariates: Sequence[Term],
    remembered: Roles,
) -> None:
    """Take those that explain most of the proportions. The model's own groups and covariates come first."""
    cluster = roles.one_of("cluster")
    clusters = None if cluster is None else categories.labels(table[cluster])[1]
    of_covariates = {factor.column for factor in factors_of(covariates)}
    earlier = [] if "groups" in remembered.named else remembered.all_of("groups")

    groupings: dict[str, Grouping] = {}
    for name in candidates:
        grouping = grouping_of(table, name, proportions, clusters)
        if isinstance(grouping, str):
            roles.left_out[name] = grouping
            continue
        roles.candidate_groups += 1
        twins = [other for other, known in groupings.items() if known.explained == grouping.explained < 1]
        if twins:
            roles.left_out[name] = f"says the same as {twins[0]!r}"
        elif name in earlier or name in of_covariates or grouping.p_value < _P_VALUE_WORTH_TESTING:
            groupings[name] = grouping
        else:
            roles.left_out[name] = "explains no more of the topics than chance would"

    def merit(name: str) -> tuple[bool, bool, float]:
        return name in earlier, name in of_covariates, groupings[name].explained

    ranked = sorted(groupings, key=merit, reverse=True)
    chosen = ranked[:_MOST_GROUPS]
    roles.assign("groups", chosen, "they explain most of the topics" if chosen else "no column explains the topics")
    roles.left_out |= dict.fromkeys(ranked[_MOST_GROUPS:], "explains less of the topics than those that are shown")
    for name in chosen:
        if (kept_levels := groupings[name].kept_levels) is not None:
            roles.kept_levels[name] = kept_levels
