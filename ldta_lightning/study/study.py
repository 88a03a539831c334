"""The study: the one source of every finding, workbook and report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ldta_lightning.common.files import PathLike
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data.cache import Cache
from ldta_lightning.study import folder as folders
from ldta_lightning.study import storage
from ldta_lightning.study.coding.given import asks_for_none, read_codes
from ldta_lightning.study.coding.unsaved import check_nothing_is_lost
from ldta_lightning.study.earlier_folders import rebuild
from ldta_lightning.study.edits import Editor, checked_steps
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.record import ROLES, RoleRequest
from ldta_lightning.study.sheets import documents_frame, findings_frame
from ldta_lightning.topic_model import TopicModel


class Study(metaclass=HidesInternals):
    """What ``analyze`` found: a model, its documents, the roles of their columns, and the findings.

    A study does not change. ``edit`` returns a new one, and neither needs the source.

    Args:
        results: The study's contents. Call ``Study.load`` instead of making one yourself.

    Example:
        >>> from ldta_lightning import Study, analyze, examples
        >>> _ = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
        Text ...
        >>> study = Study.load("stories_topics")
        >>> study.roles["groups"], len(study.documents)
        (['label'], 200)
    """

    def __init__(self, results: Results) -> None:
        self._results = results

    @classmethod
    def load(cls, folder: PathLike) -> "Study":
        """Open a folder that ``analyze`` or ``write`` has made. It is read as data, and never run.

        Args:
            folder: One of an earlier release is rebuilt from its checkpoint and its source.

        Returns:
            The study.

        Raises:
            LDTAError: If the folder is damaged, or is from a later release.

        Example:
            >>> from ldta_lightning import Study, analyze, examples
            >>> _ = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
            Text ...
            >>> Study.load("stories_topics").model.num_topics
            4
        """
        place = folders.existing_folder(folder)
        with folders.held(place):
            if (place / folders.STUDY).exists():
                return cls(storage.read(place))
            return cls(rebuild(place))

    @property
    def results(self) -> Results:
        """Internal: what the report and the workbook render."""
        return self._results

    @property
    def model(self) -> TopicModel:
        """The named model."""
        return self._results.model

    @property
    def roles(self) -> Mapping[str, Any]:
        """Lists of columns for ``text`` and ``groups``, and one or None for each of the other roles."""
        roles = self._results.roles
        return {role: list(roles.all_of(role)) if role in ("text", "groups") else roles.one_of(role) for role in ROLES}

    @property
    def documents(self) -> pd.DataFrame:
        """The sheet *Documents*: each row of the source, with its leading topic and its shares."""
        return documents_frame(self._results)

    @property
    def findings(self) -> pd.DataFrame:
        """The sheet *Findings*: a row for each sentence of the report."""
        return findings_frame(self._results)

    def edit(self, steps: Sequence[Mapping[str, Any]]) -> "Study":
        """Correct the topics. After a merge or a split the shares are estimated again, and the other steps keep them.

        Args:
            steps: Each is ``{"rename": {old: new}}``, ``{"merge": [a, b], "name": c}``, ``{"split": a, "into": 2}``,
                ``{"set_aside": a}`` or ``{"restore": a}``. They are made in order. A topic or a group is given by its
                name or its number.

        Returns:
            A new study.

        Example:
            >>> from ldta_lightning import Study, analyze, examples
            >>> _ = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
            Text ...
            >>> study = Study.load("stories_topics").edit([{"merge": [0, 1], "name": "both"}])
            >>> study.model.num_topics, "both" in study.documents.columns
            (3, True)
        """
        return self.revised(steps, {})

    def revised(
        self,
        steps: object,
        request: RoleRequest,
        title: str | None = None,
        best: str | None = None,
        codes: object = None,
        quotes: str | None = None,
    ) -> "Study":
        """Internal: return the study with some edits, other roles, more codes, or another look."""
        results = self._results
        documents = results.documents
        cache = Cache.default()
        given = None
        if codes is not None and not asks_for_none(codes):
            assert documents.rows is not None
            given = read_codes(codes, documents.rows, documents.provenance.id_column, cache)
        checked = checked_steps(steps)
        later = results.later
        editor = Editor(results.model, None if later is None else later.extended, results.documents)
        editor.apply(checked)
        if later is not None:
            later = later._replace(extended=editor.extended)
        results = replace(results, later=later, title=title or results.title, edits=[*results.edits, *checked])
        results = replace(results, model=editor.model, quotes=quotes or results.quotes)
        if asks_for_none(codes):
            editor.model.record.codebook = None
            results = results.with_coding(None)
        results = results.under(editor.model, request, given.columns if given else ()).with_best(best)
        if given is not None:
            landmarks = editor.model.vectorizer.landmarks
            uses_embeddings = landmarks is not None and documents.batch.landmarks is not None
            results = results.with_codes(given, landmarks.encoder if landmarks and uses_embeddings else None, cache)
        if best is not None:
            results.teach_model(request)
        return Study(results)

    def write(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write the report, the workbook, the model and the study itself. It is done whole, or not at all.

        Args:
            folder: Other files in it are left as they are.
            overwrite: Replace the files of an earlier run. Default: ``False``.

        Example:
            >>> from ldta_lightning import Study, analyze, examples
            >>> _ = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
            Text ...
            >>> study = Study.load("stories_topics").edit([{"rename": {0: "first"}}])
            >>> study.write("stories_topics", overwrite=True)
        """
        # The renderers are built on this package, so they cannot be imported before it is.
        from ldta_lightning.report.page import write_page
        from ldta_lightning.report.workbook import write_workbook

        results = self._results
        place = folders.local_folder(folder)
        with folders.replacing(place, overwrite) as staging:
            check_nothing_is_lost(place / folders.WORKBOOK, results.coding)
            storage.write(results, staging)
            write_workbook(results, staging / folders.WORKBOOK)
            write_page(results.model, staging / folders.REPORT, results.title, results, results.quotes)
