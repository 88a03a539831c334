"""The roles of a source's columns, and those that the user asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ldta_lightning.common.errors import LDTAError, check_choice, first_few
from ldta_lightning.data.readers.base import Table, find_columns
from ldta_lightning.model.io.plain import from_plain
from ldta_lightning.topic_model import TopicModel

ROLES = ("text", "id", "time", "rating", "groups", "cluster")

RoleRequest = dict[str, list[str]]
"""The columns that the user has named, by role. An empty list asks for none, and an absent role is left open."""


@dataclass
class Roles:
    """What each column is taken for.

    Attributes:
        columns: The columns of each of the ``ROLES``.
        reasons: Why each role has the columns that it has.
        named: The roles that the user has chosen, now or for the model's own documents.
        left_out: Why each other column has no role.
        kept_levels: For a group with small levels, the others. The small ones are shown as one.
        candidate_groups: How many columns could have been groups. Each counts as a question that was asked.
        controls: Further columns that go with the topics. They are not shown, but findings are checked against them.
        best: "high" or "low", if the user has said which end of the rating is the good one.
    """

    columns: dict[str, list[str]] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    named: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    kept_levels: dict[str, list[str]] = field(default_factory=dict)
    candidate_groups: int = 0
    controls: list[str] = field(default_factory=list)
    best: str | None = None

    @property
    def groups_and_controls(self) -> list[str]:
        return [*self.all_of("groups"), *self.controls]

    def all_of(self, role: str) -> list[str]:
        return self.columns.get(role, [])

    def one_of(self, role: str) -> str | None:
        return next(iter(self.all_of(role)), None)

    def assign(self, role: str, columns: Sequence[str], reason: str) -> None:
        self.columns[role] = list(columns)
        self.reasons[role] = reason
        for column in columns:
            self.left_out.pop(column, None)

    def without(self, role: str, column: str, reason: str) -> "Roles":
        """Return the same roles, with one column left out."""
        others = [name for name in self.all_of(role) if name != column]
        if others:
            reasons = self.reasons
        else:
            reasons = self.reasons | {role: f"{column!r} {reason}"}
        return replace(
            self, columns=self.columns | {role: others}, reasons=reasons, left_out=self.left_out | {column: reason}
        )

    def left_out_sentences(self) -> list[str]:
        """Return a sentence for each reason, with the columns that it applies to."""
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(repr(name))
        return [
            f"{first_few(names, 6)}: {'it' if len(names) == 1 else 'each'} {reason}."
            for reason, names in by_reason.items()
        ]


def remembered_roles(model: TopicModel) -> Roles:
    """Return the roles that ``analyze`` gave the columns of the model's own documents, if it made the model."""
    return from_plain(Roles, model.record.roles)


def request_for(**columns: Sequence[str] | str | None) -> RoleRequest:
    """Convert arguments, of which None leaves a role open and "" asks for none."""
    request = {}
    for role, given in columns.items():
        if given is None:
            continue
        if isinstance(given, list | tuple) and role == "groups":
            names = list(given)
        else:
            names = [given]
        if not all(isinstance(name, str) for name in names):
            raise LDTAError(f"{role} must be a column's name, not {given!r:.60}.")
        request[role] = list(dict.fromkeys(str(name) for name in names if name))
    return request


def check_best(best: object) -> None:
    if best is not None:
        check_choice("best", best, ("high", "low"))


def as_spelled(request: RoleRequest, available: list[str]) -> RoleRequest:
    """Return a request with each name as the source spells it, or refuse one that is not there."""
    wanted = [name for names in request.values() for name in names]
    spellings = find_columns(Table("the documents", available, []), wanted)
    absent = [name for name in wanted if name not in spellings]
    if absent:
        raise LDTAError(
            f"column {absent[0]!r} not found. The columns are: {first_few(available, 40) or 'only the text'}."
        )
    return {role: [spellings[name] for name in names] for role, names in request.items()}
