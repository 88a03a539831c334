"""The steps of ``analyze``, in order."""

import inspect
import sys
import textwrap
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from ldta_lightning.analysis.naming.server import language_model
from ldta_lightning.common.errors import LDTAError, ignoring_warnings, recording_warnings, some
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.terminal import printable
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.data.corpus.vectorizer import UNKNOWN_TEXT
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.job import fitting, folder, news, reading
from ldta_lightning.model.io import loading
from ldta_lightning.model.settings import Settings
from ldta_lightning.report.columns import Wishes
from ldta_lightning.report.evidence import Evidence, gather
from ldta_lightning.report.facts import left_out
from ldta_lightning.report.findings import findings
from ldta_lightning.report.page import write_page
from ldta_lightning.report.workbook import scored_rows, write_workbook
from ldta_lightning.topic_model import TopicModel, settings_from

DATA_SETTINGS = [name for name in inspect.signature(DataSource).parameters if name != "source"]


def analyze(
    source: Any,
    output: PathLike | None = None,
    *,
    model: PathLike | TopicModel | None = None,
    time: str | None = None,
    rating: str | None = None,
    groups: Sequence[str] | str | None = None,
    cluster: str | None = None,
    llm: object = None,
    title: str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> TopicModel:
    """Fit and name topics, and write a folder with a report, a workbook, the model and its config.

    It chooses whatever is not given, and prints each choice and then the main findings. It does not use Lightning.

    Args:
        source: Whatever ``LDTADataModule`` takes, such as a file, a folder or a data frame.
        output: The folder. By default it is the source's name with ``_topics``.
        model: A checkpoint, or a fitted model. The source is then scored under its topics, with no fit, and the report
            also says what has changed and what is new.
        time, rating, groups, cluster: These are as for ``report.write_report``. By default ``cluster`` is a column
            that is named like a donor, an author or a speech.
        llm: A language model to write the names, as for ``name_topics``. Without it no text leaves the machine.
        title: The title of the report. By default it has the source's name.
        overwrite: Replace the files of an earlier run in the folder. Default: ``False``.
        settings: Any of ``LDTAModule`` and ``LDTADataModule``, such as ``num_topics``, ``metadata`` or
            ``embedding_model=False``.

    Returns:
        The named model. It has the methods of ``LDTAModule``, but is not for a Trainer: load ``model.ckpt`` for that.

    Raises:
        LDTAError: If the source or a setting cannot be used, or if the folder has an earlier run. Nothing is then
            written.

    Example:
        >>> from ldta_lightning import analyze, examples
        >>> model = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
        Text ...
        >>> model.num_topics
        4
    """
    for_data, for_model = _divided(settings)
    writer, place = language_model(llm), folder.folder_for(source, output, overwrite)
    wishes = Wishes(time, [groups] if isinstance(groups, str) else groups, cluster, rating)
    with recording_warnings() as said:
        if model is None:
            for_data, data = reading.settle(source, for_data, _tell)
            _check_columns(data, wishes)
            for_model, fitted = fitting.fit(data, for_model, _tell)
        else:
            fitted = _earlier_model(model, for_model)
            if passages := fitted.record.origin.get("passages"):
                for_data.setdefault("passages", passages)
            data, for_model = DataSource(source, **for_data), fitted.settings.plain()
        named = fitted.name_topics(data, writer)
        _tell("Names", "model-written" if named.record.written_names else "from the documents' own words", "llm")
        documents = named.open(data)
        if cluster is None:
            wishes = wishes._replace(cluster=reading.likely_cluster(documents.pipeline))
        evidence = gather(named, documents, wishes)
        _tell_columns(evidence)
        if model is None and named.settings.content is None and (column := fitting.repeated_column(named, evidence)):
            _tell(
                "Content",
                f"none; some topics just repeat {column!r}. Name it here to find what its values share",
                "content",
            )
        _say(one_line(documents.pipeline), "\n")

        found, extended, more, tables = findings(named.tree, evidence), named, dict[str, np.ndarray](), {}
        if model is None:
            named.record.shares = news.shares_of(evidence)
        else:
            tables["Since the fit"], changed = news.changes(named, evidence)
            more["novelty"] = named.novelty(data).numpy(force=True)
            with ignoring_warnings(UNKNOWN_TEXT):
                extended = named.extend(data).name_topics(data, writer)
                found = [*changed, *news.new_themes(named, extended, extended.open(data)), *found]

        with folder.writing(place) as partial:
            write_workbook(
                named, partial / folder.WORKBOOK, scored_rows(named, documents, None, more), evidence, found, tables
            )
            folder.write_config(partial / folder.CONFIG, {"source": source} | for_data, for_model)
            named.save(partial / folder.MODEL)
            if extended.num_topics > named.num_topics:
                extended.save(partial / folder.EXTENDED)
            heading = title or f"Topics in {folder.name_of(source).replace('_', ' ')}"
            write_page(named, partial / folder.REPORT, heading, documents, evidence, found, said)

    print()
    for finding in found:
        _say(finding.sentence(named.tree.name), first="- ", others="  ")
    _say(f"Wrote {place}: {some([name for name in folder.FILES if (place / name).exists()])}", "\n", width=10_000)
    return named


def _divided(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings of the data and those of the model. The seed is both's."""
    for name in settings.keys() - {*DATA_SETTINGS, *Settings.names()}:
        near = get_close_matches(name, [*DATA_SETTINGS, *Settings.names()], 1)
        raise LDTAError(
            f"{name} is not a setting of the data or of the model." + "".join(map(" Did you mean {}?".format, near))
        )
    if settings.get("streaming"):
        raise LDTAError("analyze reads its source whole, so streaming cannot be applied. Use ldta fit for a stream.")
    for_model = {name: value for name, value in settings.items() if name in Settings.names() and value is not None}
    settings_from(for_model)
    return {name: value for name, value in settings.items() if name in DATA_SETTINGS}, for_model


def _check_columns(data: DataSource, wishes: Wishes) -> None:
    """Refuse a column that is not there before the fit, and not after it."""
    columns = data.pipeline().columns()
    if absent := [name for name in wishes.columns if name not in columns.find(wishes.columns)]:
        raise LDTAError(f"column {absent[0]!r} not found. The columns are: {some(columns.names, 40)}.")


def _earlier_model(model: PathLike | TopicModel, changes: dict[str, Any]) -> TopicModel:
    if not isinstance(model, TopicModel):
        return loading.load(TopicModel, loading.TOPIC_MODEL, model, changes)
    if changes:
        raise LDTAError(f"{some(list(changes))} cannot be applied to a model that has been fitted. Leave it out.")
    return model


def _say(text: str, before: str = "", first: str = "", others: str = "", width: int = 116) -> None:
    """A character that the console lacks is spelled out, and plain quotation marks stand in for curly ones."""
    lines = textwrap.fill(
        printable(text), width, initial_indent=first, subsequent_indent=others, break_long_words=False
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = lines.translate({ord("“"): '"', ord("”"): '"'})
    print(before + plain.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _tell(subject: str, choice: str, setting: str) -> None:
    _say(f"{choice}  [--{setting}]", first=f"{subject:<11}", others=" " * 11)


def _tell_columns(evidence: Evidence) -> None:
    columns = evidence.columns
    chosen: dict[str, Sequence[str | None]] = {
        "time": [columns.time],
        "rating": [columns.rating],
        "groups": list(evidence.groups),
        "cluster": [evidence.cluster],
    }
    for setting, names in chosen.items():
        _tell(setting.capitalize(), ", ".join(repr(name) for name in names if name) or "none", setting)
    for number, sentence in enumerate(left_out(columns)):
        _say(sentence, first=f"{'' if number else 'Left out':<11}", others=" " * 11)
