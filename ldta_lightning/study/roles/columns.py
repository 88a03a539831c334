"""Giving the columns their roles: as the user says, else as the model remembers, else as their values suggest."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.analysis.effects.prevalence import read_numbers
from ldta_lightning.common.errors import LDTAError, silencing_warnings, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.corpus.dataset import QUESTION
from ldta_lightning.data.covariates.bases import Curve, Labels, Levels, Line
from ldta_lightning.data.covariates.terms import CURVE, Term, factors_of
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles import names, times
from ldta_lightning.study.roles.groups import Grouping, basis_of, grouping_of
from ldta_lightning.study.roles.names import is_named_like
from ldta_lightning.study.roles.ratings import read_ratings, topics_follow_order
from ldta_lightning.study.roles.record import RoleRequest, Roles
from ldta_lightning.study.roles.text import FREE_TEXT, profile_of

_MOST_GROUPS = 4
_MOST_CONTROLS = 6
# A column with at most this many numbers, such as the points of a scale, may be a group.
_MOST_CODES = 15
_LONGEST_SCALE = 100
_P_VALUE_WORTH_TESTING = 0.2
_FEWEST_CLUSTERS = 4
_MOST_CLUSTERS_A_DOCUMENT = 0.9
_FEWEST_POINTS = 3

_REMEMBERED = "it had this role in the model's own documents"


def choose_roles(
    documents: Documents,
    sample: np.ndarray,
    covariates: Sequence[Term],
    request: RoleRequest,
    remembered: Roles,
    columns_of_codes: Sequence[str],
) -> Roles:
    """``sample`` has the places of the documents that the estimates will rest on."""
    provenance = documents.provenance
    roles = Roles()
    roles.assign("text", provenance.text_columns, remembered.reasons.get("text", "the data settings say so"))
    roles.assign("id", list(filter(None, [provenance.id_column])), "it has a different value in each row")
    available = [name for name in documents.columns.column_names if name not in columns_of_codes]
    roles.left_out |= {name: "holds codes" for name in provenance.describing_columns if name in columns_of_codes}
    _take_over(roles, request, remembered, available)

    if "cluster" not in roles.columns:
        _choose_cluster(roles, documents)
    if documents.columns.num_columns:
        table = arrow.take(documents.columns, sample)
    else:
        table = documents.columns
    taken = {name for role in ("time", "rating", "groups", "cluster") for name in roles.all_of(role)}
    candidates = _RoleCandidates(roles, table, documents.rows, documents.proportions[sample], covariates)
    for name in provenance.describing_columns:
        if name not in taken and name not in columns_of_codes:
            candidates.add(name)

    ranked_times, refused = times.rank_times(candidates.times)
    roles.left_out |= refused
    _choose_one(roles, "time", ranked_times, "it best tells when a text was written", candidates.doubts_of_time)
    ranked_ratings = sorted(candidates.ratings, key=candidates.ratings.__getitem__, reverse=True)
    _choose_one(roles, "rating", ranked_ratings, "its values are those of a scale", candidates.doubts_of_rating)

    categorical = [name for name in candidates.groups if name not in roles.all_of("rating")]
    preferred = [factor.column for factor in factors_of(covariates)]
    if provenance.has_questions:
        preferred.append(QUESTION)
    _choose_groups(roles, table, categorical, documents.proportions[sample], preferred, remembered)
    if roles.one_of("rating") == remembered.one_of("rating"):
        roles.best = remembered.best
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
        repeats = _FEWEST_CLUSTERS <= len(labels) <= _MOST_CLUSTERS_A_DOCUMENT * len(places)
        if repeats and sizes.max() < len(places) / 2 < sizes.sum():
            roles.assign("cluster", [name], "it is named like a source of several rows, and its values repeat")
            return
    if documents.provenance.document_column is not None:
        roles.assign("cluster", [documents.provenance.document_column], "the parts of a row belong together")
    else:
        roles.assign("cluster", [], "no column names a source of several rows")


class _RoleCandidates:
    """Sorts the columns that have no role yet into possible times, ratings and groups. The rest are left out."""

    def __init__(
        self, roles: Roles, table: pa.Table, rows: pa.Table | None, proportions: np.ndarray, covariates: Sequence[Term]
    ) -> None:
        """``table`` and ``proportions`` are of some documents, and ``rows`` are all the source's own."""
        self.times: dict[str, times.Candidate] = {}
        self.ratings: dict[str, tuple] = {}
        self.groups: list[str] = []
        self.doubts_of_time: list[str] = []
        self.doubts_of_rating: list[str] = []
        self._left_out = roles.left_out
        self._table = table
        self._rows = rows
        self._proportions = proportions
        self._factors = factors_of(covariates)

    def add(self, name: str) -> None:
        places = categories.places_of(self._table[name])
        if places.max() < 2 and len(categories.labels(self._table[name])[0]) < 2:
            self._left_out[name] = "does not vary"
            return
        if not (self._add_as_time(name) or self._add_as_rating(name)):
            self._add_as_group(name)

    def _add_as_time(self, name: str) -> bool:
        forms = [factor.form for factor in self._factors if factor.column == name]
        table, _ = times.without_strays(self._table, name)
        has_written_dates = times.holds_written_dates(table, name)
        if arrow.is_string(table[name].type) and not has_written_dates and not is_named_like(names.TIME, name):
            return False
        try:
            with silencing_warnings():
                kind, values = read_numbers(table, name)
        except LDTAError as error:
            if has_written_dates:
                self._left_out[name] = "holds dates that cannot be read"
                self.doubts_of_time.append(self._cause_in_all_rows(name) or str(error))
            return has_written_dates

        is_date = isinstance(kind, Dates)
        if is_date and is_named_like(names.OVERALL_RATING, name):
            self._left_out[name] = "is named like a rating, but holds dates"
            self.doubts_of_rating.append(
                f"column {name!r} holds dates. A spreadsheet has probably taken ratings such as 4/5 for them: export "
                "it again, as text."
            )
            return True
        if len(np.unique(values[~np.isnan(values)])) < _FEWEST_POINTS:
            return False
        if is_date or CURVE in forms or times.is_a_count_of_time(name, values):
            self.times[name] = times.Candidate(values, is_date, bool(forms))
        return name in self.times

    def _whole(self, name: str) -> pa.Table:
        """Return a column in all the rows, also those that are left out, where the study has them."""
        if self._rows is None or name not in self._rows.column_names:
            return self._table
        return pa.table([self._rows[name]], pa.schema([self._table.field(name).with_type(self._rows[name].type)]))

    def _cause_in_all_rows(self, name: str) -> str | None:
        try:
            with silencing_warnings():
                read_numbers(times.without_strays(self._whole(name), name)[0], name)
        except LDTAError as error:
            return str(error)
        return None

    def _add_as_rating(self, name: str) -> bool:
        ratings = read_ratings(self._table, name)
        if ratings is None or len(ratings.points) < _FEWEST_POINTS or np.ptp(ratings.points) > _LONGEST_SCALE:
            return False
        is_plain = ratings.are_written_as_such or is_named_like(names.RATING, name)
        if is_plain or (ratings.fill_a_usual_scale and topics_follow_order(ratings.values, self._proportions)):
            # A respondent's own rating is there in the rows without text too, and a coder's score of the text is not.
            of_all_rows = read_ratings(self._whole(name), name) or ratings
            filled = round(float(np.mean(~np.isnan(of_all_rows.values))), 1)
            self.ratings[name] = is_named_like(names.OVERALL_RATING, name), is_plain, filled
        return is_plain  # A column of mere codes may be a group, if it does not become the rating.

    def _add_as_group(self, name: str) -> None:
        column = self._table[name]
        basis = basis_of(self._table, name)
        if basis is None and arrow.is_string(column.type) and profile_of(column).kind == FREE_TEXT:
            self._left_out[name] = "is free text too. To read the answers to several questions, give --questions"
        elif is_named_like(names.NO_GROUP, name):
            self._left_out[name] = "is named like an id or a split"
        elif not isinstance(basis, Levels | Labels | Line | Curve):
            self._left_out[name] = "is not a category of a few values, a number or a date"
        elif isinstance(basis, Line | Curve) and pc.count_distinct(column).as_py() > _MOST_CODES:
            self._left_out[name] = "is a number, but not a time or a rating"
        else:
            self.groups.append(name)


def _choose_one(roles: Roles, role: str, ranked: list[str], reason: str, doubts: list[str]) -> None:
    """``doubts`` are about columns that could not be read. They draw warnings if no other column has the role."""
    if role not in roles.columns:
        if ranked:
            roles.assign(role, ranked[:1], reason)
        else:
            roles.assign(role, [], f"no column can be read as a {role}")
            for doubt in doubts:
                warn(doubt)
    for name in ranked:
        if name not in roles.all_of(role):
            roles.left_out[name] = f"is a {role} too, and only one is used"


def _choose_groups(
    roles: Roles,
    table: pa.Table,
    candidates: list[str],
    proportions: np.ndarray,
    preferred: list[str],
    remembered: Roles,
) -> None:
    """Take those that explain most of the proportions. The model's own groups come first, then the ``preferred``."""
    cluster = roles.one_of("cluster")
    clusters = None
    if cluster is not None:
        clusters = categories.labels(table[cluster])[1]
    if "groups" in remembered.named:
        earlier = []
    else:
        earlier = remembered.all_of("groups")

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
        elif name in earlier or name in preferred or grouping.p_value < _P_VALUE_WORTH_TESTING:
            groupings[name] = grouping
        else:
            roles.left_out[name] = "explains no more of the topics than chance would"

    def merit(name: str) -> tuple[bool, bool, float]:
        return name in earlier, name in preferred, groupings[name].explained

    ranked = sorted(groupings, key=merit, reverse=True)
    if "groups" in roles.columns:
        roles.candidate_groups = len(roles.all_of("groups"))
        roles.left_out |= dict.fromkeys(candidates, "is not among the groups that were asked for")
        roles.controls = ranked[:_MOST_CONTROLS]
        return

    chosen = ranked[:_MOST_GROUPS]
    roles.controls = ranked[_MOST_GROUPS:][:_MOST_CONTROLS]
    roles.assign("groups", chosen, "they explain most of the topics" if chosen else "no column explains the topics")
    roles.left_out |= dict.fromkeys(ranked[_MOST_GROUPS:], "explains less of the topics than those that are shown")
    for name in chosen:
        kept_levels = groupings[name].kept_levels
        if kept_levels is not None:
            roles.kept_levels[name] = kept_levels
