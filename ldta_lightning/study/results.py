"""The contents of a study, and how they are brought up to date."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.effects.prevalence import fingerprint
from ldta_lightning.analysis.effects.sampling import inseparability_warning
from ldta_lightning.common.errors import recording_warnings, warn
from ldta_lightning.study.analyses import ANALYSES
from ldta_lightning.study.analyses.base import FALSE_FINDINGS, Finding, Section, spelled_out
from ldta_lightning.study.analyses.inputs import Inputs, ratings_of
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.edits import Step
from ldta_lightning.study.estimates import Estimates, Estimator, sample_for
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.roles.columns import choose_roles
from ldta_lightning.study.roles.record import RoleRequest, Roles, as_spelled, remembered_roles
from ldta_lightning.study.roles.scales import two_scales
from ldta_lightning.study.subjects import MANNER_OF_SPEAKING, manners_of_speaking
from ldta_lightning.study.typical import Typical, typical_of_nodes
from ldta_lightning.topic_model import TopicModel

# From this share of the rows, copies draw a warning. Fewer are only noted.
_MANY_COPIES = 0.2


@dataclass(frozen=True)
class Results:
    """A model's documents, their roles and the estimates, with what the findings are presented under.

    Attributes:
        later: What is new, if the documents are not the model's own.
        config: The text of ``config.yaml``.
        warnings: Those of reading and fitting.
        warnings_of_estimates: Those that go when the estimates are made again.
        edits: The steps that have been made since the fit.
    """

    model: TopicModel
    documents: Documents
    roles: Roles
    estimates: Estimates
    later: LaterFile | None = None
    title: str = ""
    config: str = ""
    warnings: list[str] = field(default_factory=list)
    warnings_of_estimates: list[str] = field(default_factory=list)
    edits: list[Step] = field(default_factory=list)

    @classmethod
    def estimate(
        cls, model: TopicModel, documents: Documents, request: RoleRequest, remembered: Roles | None = None
    ) -> "Results":
        """Give the columns their roles, and make the estimates. By default the roles remembered are the model's."""
        request = as_spelled(request, documents.columns.column_names)
        remembered = remembered or remembered_roles(model)
        with recording_warnings() as warnings:
            roles = choose_roles(documents, sample_for(model, documents), model.settings.terms, request, remembered)
            estimator = Estimator(model, documents, roles, request)
            estimates = estimator.run()
            roles = estimator.roles
            _warn_of_two_scales(documents, roles)
            if any(request.values()) and estimates.inseparable:
                warn(inseparability_warning(model.tree, estimates.inseparable))
                warnings.pop()  # It has names, so the page words it anew.
            _remark_on_copies(documents, estimates)
        return cls(model, documents, roles, estimates, warnings_of_estimates=list(dict.fromkeys(warnings)))

    def under(self, model: TopicModel, request: RoleRequest) -> "Results":
        """Return the results for an edited model, which they take as their own. Only what has changed is made again."""
        is_same = math.isclose(fingerprint(model), self.estimates.fingerprint, rel_tol=0, abs_tol=1e-9)
        if is_same and not request:
            return replace(self, model=model)
        documents = self.documents if is_same else self.documents.under(model)
        new = Results.estimate(model, documents, request, self.roles)
        results = replace(
            self,
            model=model,
            documents=documents,
            roles=new.roles,
            estimates=new.estimates,
            warnings_of_estimates=new.warnings_of_estimates,
        )
        results.teach_model(request)
        return results

    def teach_model(self, request: RoleRequest) -> None:
        """Have the model remember the roles, and the shares of its own documents, for later files."""
        models = [self.model]
        self.model.record.set_aside = self.set_aside
        if self.later is None:
            units = self.documents.independent_units(self.roles.one_of("cluster"))
            self.model.record.shares = baseline_of(self.documents.proportions, units)
        elif self.later.extended is not None:
            models.append(self.later.extended)
        # A later file may lack a column for once, so its own guesses do not replace what the model remembers.
        if self.later is None or request or not self.model.record.roles:
            for model in models:
                model.record.roles = asdict(self.roles)

    def with_best(self, best: str | None) -> "Results":
        """Return the same results, with the good end of the rating as the user has named it."""
        if best is None:
            return self
        if self.roles.one_of("rating") is None:
            warn("best is not used, since no column is a rating. Name one by rating.")
        return replace(self, roles=replace(self.roles, best=best))

    @cached_property
    def set_aside(self) -> dict[int, str]:
        """The topics that no finding speaks of, each with the reason. A model that has had a study remembers them."""
        if self.model.record.roles:
            return self.model.record.set_aside
        topics = manners_of_speaking(self.model, self.documents, ratings_of(self.documents, self.roles))
        return dict.fromkeys(topics, MANNER_OF_SPEAKING) | self.model.record.set_aside

    @cached_property
    def typical(self) -> dict[int, Typical]:
        return typical_of_nodes(self.model, self.documents)

    def spelled_out(self, parts: Sequence[str | int]) -> str:
        return spelled_out(parts, self.model.tree.name)

    @cached_property
    def sections(self) -> list[Section]:
        inputs = Inputs(self.model, self.documents, self.roles, self.set_aside, self.later)
        threshold = FALSE_FINDINGS / max(1, sum(analysis.count_tests(self.roles) for analysis in ANALYSES))
        return [
            analysis.present(inputs, self.estimates.tables.get(str(analysis.role), {}), threshold)
            for analysis in ANALYSES
        ]

    @property
    def findings(self) -> list[Finding]:
        return [finding for section in self.sections for finding in section.findings]

    @property
    def notes(self) -> list[str]:
        """What the estimates remarked on."""
        notes = list(self.estimates.notes)
        if self.estimates.inseparable:
            notes.append(inseparability_warning(self.model.tree, self.estimates.inseparable))
        return notes


def _warn_of_two_scales(documents: Documents, roles: Roles) -> None:
    rating = roles.one_of("rating")
    if rating is not None and (scales := two_scales(documents.columns, rating, roles.groups_and_controls)):
        warn(
            f"{rating!r} seems to mix two scales: it all but stops at half its range {scales[0].in_words()}. Its "
            "findings are therefore within each scale."
        )


def _remark_on_copies(documents: Documents, estimates: Estimates) -> None:
    copies = documents.num_copies
    if not copies:
        return
    remark = (
        f"{copies:,} of {documents.num_rows:,} rows repeat an earlier one exactly. In tests and intervals, a row and "
        "its duplicates count as one piece of evidence."
    )
    if copies >= _MANY_COPIES * documents.num_rows:
        warn(remark)
    else:
        estimates.notes.append(remark)
