"""The contents of a study, and how they are brought up to date."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.effects.prevalence import fingerprint
from ldta_lightning.analysis.effects.sampling import inseparability_warning
from ldta_lightning.common.errors import recording_warnings, warn
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.study.analyses import ANALYSES
from ldta_lightning.study.analyses.base import FALSE_FINDINGS, Finding, Section, spelled_out
from ldta_lightning.study.analyses.code_inputs import CodeInputs, first_code
from ldta_lightning.study.analyses.inputs import Inputs, ratings_of
from ldta_lightning.study.analyses.sentences import for_example
from ldta_lightning.study.coding.codebook import Codebook
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.coding.given import GivenCodes
from ldta_lightning.study.coding.teaching import Teacher
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.edits import Step
from ldta_lightning.study.estimates import Estimates, Estimator, role_of_codes, sample_for
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.roles.columns import choose_roles
from ldta_lightning.study.roles.record import ROLES, RoleRequest, Roles, as_spelled, remembered_roles
from ldta_lightning.study.roles.scales import two_scales
from ldta_lightning.study.subjects import MANNER_OF_SPEAKING, manners_of_speaking
from ldta_lightning.study.typical import Typical, typical_of_nodes
from ldta_lightning.topic_model import TopicModel

# From this share of the rows, copies draw a warning. Fewer are only noted.
_MANY_COPIES = 0.2

MASKED = "masked"
QUOTES = (MASKED, "all", "none")


@dataclass(frozen=True)
class Results:
    """A model's documents, their roles and the estimates, with what the findings are presented under.

    Attributes:
        later: What is new, if the documents are not the model's own.
        config: The text of ``config.yaml``.
        warnings: Those of reading and fitting.
        warnings_of_estimates: Those that go when the estimates are made again.
        edits: The steps that have been made since the fit.
        coding: People's codes and the predicted ones, if the study has a codebook.
        quotes: How the report shows the documents.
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
    coding: Coding | None = None
    quotes: str = MASKED

    @classmethod
    def estimate(
        cls,
        model: TopicModel,
        documents: Documents,
        request: RoleRequest,
        remembered: Roles | None = None,
        columns_of_codes: Sequence[str] = (),
    ) -> "Results":
        """Give the columns their roles, and make the estimates. By default the roles remembered are the model's."""
        request = as_spelled(request, documents.columns.column_names)
        remembered = remembered or remembered_roles(model)
        codebook = Codebook.of(model)
        if codebook is not None:
            columns_of_codes = [*codebook.columns, *columns_of_codes]
        with recording_warnings() as warnings:
            sample = sample_for(model, documents)
            roles = choose_roles(documents, sample, model.settings.terms, request, remembered, columns_of_codes)
            estimator = Estimator(model, documents, roles, request)
            estimates = estimator.run()
            roles = estimator.roles
            _warn_of_two_scales(documents, roles)
            if any(request.values()) and estimates.inseparable:
                warn(inseparability_warning(model.tree, estimates.inseparable))
                warnings.pop()  # It has names, so the page words it anew.
            _remark_on_copies(documents, estimates)
        return cls(model, documents, roles, estimates, warnings_of_estimates=list(dict.fromkeys(warnings)))

    def under(self, model: TopicModel, request: RoleRequest, columns_of_codes: Sequence[str] = ()) -> "Results":
        """Return the results for an edited model, which they take as their own. Only what has changed is made again."""
        is_same = math.isclose(fingerprint(model), self.estimates.fingerprint, rel_tol=0, abs_tol=1e-9)
        if is_same and not request and not columns_of_codes:
            return replace(self, model=model)
        if is_same:
            documents = self.documents
        else:
            documents = self.documents.under(model)
        new = Results.estimate(model, documents, request, self.roles, columns_of_codes)
        results = replace(
            self,
            model=model,
            documents=documents,
            roles=new.roles,
            estimates=new.estimates,
            warnings_of_estimates=new.warnings_of_estimates,
        )
        results.teach_model(request)
        return results.with_coding(self.coding)

    def with_codes(self, given: GivenCodes | None, encoder: Encoder | None, cache: Cache) -> "Results":
        """Learn from codes that are given. Without any, apply the model's codebook, if it has one."""
        if given is not None:
            return self.with_coding(Teacher(self.inputs, encoder, cache).teach(given, self.coding))
        if self.model.record.codebook is None or self.documents.texts is None:
            return self
        coding = Teacher(self.inputs, encoder, cache).apply()
        if coding is None:
            return self
        return self.with_coding(coding)

    def with_coding(self, coding: Coding | None) -> "Results":
        """Return the same results with other codes, or with none. Their model remembers the codebook."""
        if coding is None and self.coding is None:
            return self
        for model in (self.model, self.later and self.later.extended):
            if model is not None:
                model.record.codebook = None if coding is None else coding.codebook.state()
        tables = {role: tables for role, tables in self.estimates.tables.items() if role in ROLES}
        if coding is not None:
            tables |= Estimator(self.model, self.documents, self.roles, {}).of_codes(coding)
        return replace(self, coding=coding, estimates=replace(self.estimates, tables=tables))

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
        return spelled_out(parts, self.name_of)

    def name_of(self, node: int) -> str:
        """Return the name of a topic, a group or a code."""
        if self.coding is not None and node >= first_code(self.model):
            return self.coding.names[node - first_code(self.model)]
        return self.model.tree.name(node)

    def sentence_of(self, finding: Finding) -> str:
        sentence = self.spelled_out(finding.parts)
        if finding.example is None:
            return sentence
        return sentence + for_example(self.documents.text(finding.example))

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.model, self.documents, self.roles, self.set_aside, self.later, self.coding)

    @cached_property
    def sections(self) -> list[Section]:
        inputs = self.inputs
        tables = self.estimates.tables
        codes = None
        if self.coding is not None:
            codes = CodeInputs.of(inputs)
        threshold = FALSE_FINDINGS / max(1, sum(analysis.count_tests(self.roles) for analysis in ANALYSES))
        sections = []
        for analysis in ANALYSES:
            section = analysis.present(inputs, tables.get(str(analysis.role), {}), threshold)
            if codes is not None and analysis.applies_to_codes:
                section = section.led_by(
                    analysis.present(codes, tables.get(role_of_codes(analysis.role), {}), threshold)
                )
            sections.append(section)
        return sections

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
    if rating is None:
        return
    scales = two_scales(documents.columns, rating, roles.groups_and_controls)
    if scales:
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
