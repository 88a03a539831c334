"""The steps of ``analyze``, in order."""

import inspect
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from difflib import get_close_matches
from itertools import count
from pathlib import Path
from typing import Any

from ldta_lightning.analysis.naming.names import NAMING_SAMPLE, name_from
from ldta_lightning.analysis.naming.server import LanguageModel, check_server, language_model
from ldta_lightning.common.errors import LDTAError, check_choice, first_few, recording_warnings, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.model.io import loading
from ldta_lightning.model.settings import Settings
from ldta_lightning.study import fitting, folder
from ldta_lightning.study.analyses.inputs import has_baseline
from ldta_lightning.study.coding.given import GivenCodes, asks_for_none, check_can_teach, read_codes
from ldta_lightning.study.console import (
    say,
    tell_choice,
    tell_codes,
    tell_findings,
    tell_roles,
    tell_screening,
    tell_set_aside,
)
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.estimates import check_request
from ldta_lightning.study.fitting import config_text
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.reading import (
    Reader,
    choose_data_settings,
    joins_copies,
    remember_reading,
    remembered_reading,
)
from ldta_lightning.study.results import QUOTES, Results
from ldta_lightning.study.roles.record import RoleRequest, as_spelled, check_best, request_for
from ldta_lightning.study.study import Study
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
    best: str | None = None,
    codes: object = None,
    quotes: str = "masked",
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
        best: "high" or "low": the good end of the rating. By default it is high, unless words of praise clearly go with
            low ratings.
        codes: People's codes for a random sample of the rows: a column, a list of columns of 1 and blank, or the file
            of ``ldta sample``. The other rows are then coded too, and the findings are about the codes. A ``model``
            applies the codebook that it has learned, unless this is "".
        quotes: How the report shows the documents: "all", "none", or without e-mail addresses, phone numbers and
            other long numbers. People's names are not found. Default: ``"masked"``.
        llm: A language model to write the names, as for ``name_topics``. Without it no text leaves the machine.
        title: The title of the report. By default it has the source's name.
        overwrite: Replace the files of an earlier run in the folder. Default: ``False``.
        settings: Any of ``LDTAModule`` and ``LDTADataModule``, such as ``num_topics``, ``where``,
            ``questions`` or ``embedding_model=False``. Here ``skip_stock_replies``, ``strip_boilerplate`` and
            ``skip_copies`` are on by default.

    Returns:
        The named model. ``Study.load`` opens the folder. The model has the methods of ``LDTAModule``, but is
        not for a Trainer: load ``model.ckpt`` for that.

    Raises:
        LDTAError: If the source or a setting cannot be used, or if the folder has an earlier run. If the folder
            cannot be written, it is left as it was, and the message says where the fit has been kept.

    Example:
        >>> from ldta_lightning import analyze, examples
        >>> model = analyze(examples.stories(), "stories_topics", embedding_model=False)  # doctest: +ELLIPSIS
        Text ...
        >>> model.num_topics
        4
    """
    for_data, for_model = _divided(settings)
    request = request_for(time=time, rating=rating, groups=groups, cluster=cluster)
    check_best(best)
    check_choice("quotes", quotes, QUOTES)
    writer = language_model(llm)
    place = folder.folder_for(source, output, overwrite)
    check_server(writer)
    reader = Reader(source)
    given = dict(for_data)

    with recording_warnings() as warnings:
        if model is None:
            for_data, data = choose_data_settings(reader, for_data)
            _check_columns(data.pipeline(), request)
            given_codes = _read_codes(codes, data.pipeline())
            if given_codes is not None:
                check_can_teach(given_codes.sets)
            columns_of_codes = given_codes.columns if given_codes else []
            for_model, fitted = fitting.fit(data, for_model, "content" not in settings, columns_of_codes)
            remember_reading(fitted, for_data)
        else:
            fitted = _earlier_model(model, for_model)
            for_data = remembered_reading(fitted, for_data)
            for_model = fitted.settings.plain()
            data = reader.open(for_data)
            _check_columns(data.pipeline(fitted.vectorizer), request)
            given_codes = _read_codes(codes, data.pipeline(fitted.vectorizer))
            columns_of_codes = given_codes.columns if given_codes else []
        config = config_text({"source": source} | for_data, for_model)

        opened = fitted.open(data)
        documents = Documents.read(fitted, opened, joins_copies=joins_copies(fitted, given))
        named = _named(fitted, documents, writer)
        if asks_for_none(codes):
            named.record.codebook = None
        later = None
        if model is not None:
            later = _compare(named, data, documents, writer)

    results = replace(
        Results.estimate(named, documents, request, None, columns_of_codes).with_best(best),
        later=later,
        title=title or folder.title_for(source),
        config=config,
        quotes=quotes,
        warnings=list(dict.fromkeys(warnings)),
    )
    results.teach_model(request)
    results = with_codes_of(results, given_codes, opened)
    tell_roles(results.roles)
    tell_screening(documents.provenance.screening)
    tell_set_aside(results)
    tell_codes(results)
    print()
    say(one_line(opened.pipeline, with_screening=False))

    del reader, data, opened  # The study has all that is still needed of the source.
    with _keeping_the_fit(Study(results), place) as study:
        study.write(place, overwrite)
    tell_findings(results, place)
    return named


def _divided(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings of the data and those of the model. The seed is both's."""
    for name in settings.keys() - {*DATA_SETTINGS, *Settings.names()}:
        near = get_close_matches(name, [*DATA_SETTINGS, *Settings.names()], 1)
        suggestion = f" Did you mean {near[0]}?" if near else ""
        raise LDTAError(f"{name} is not a setting of the data or of the model.{suggestion}")
    if settings.get("streaming"):
        raise LDTAError("analyze reads its source whole, so streaming cannot be applied. Use ldta fit for a stream.")
    for_model = {name: value for name, value in settings.items() if name in Settings.names() and value is not None}
    if for_model.get("content") in ("", False):
        del for_model["content"]
    settings_from(for_model)
    return {name: value for name, value in settings.items() if name in DATA_SETTINGS}, for_model


def _check_columns(data: Pipeline, request: RoleRequest) -> None:
    """Refuse a column that is not there, or is of the wrong kind, before the fit and not after it."""
    if not any(request.values()):
        return
    columns = data.columns()
    content = data.open().mapping.content()
    request = as_spelled(request, [name for name in columns.names if name not in content])
    check_request(columns.read_with_hints([name for names in request.values() for name in names]), request)


def _read_codes(codes: object, data: Pipeline) -> GivenCodes | None:
    """Read them before the fit, so that they can be refused before it too."""
    if codes is None or asks_for_none(codes):
        return None
    if not data.has_text():
        raise LDTAError("codes are learned from text, and these documents are counts or images.")
    rows = data.as_written()
    return read_codes(codes, rows.columns().read_as_written(), rows.id_column(), data.cache or Cache.default())


def with_codes_of(results: Results, given: GivenCodes | None, source: Input) -> Results:
    """Code the documents of a source, with the encoder that it has been opened with."""
    pipeline = source.pipeline
    landmarks = results.model.vectorizer.landmarks
    encoder = None
    if landmarks is not None and results.documents.batch.landmarks is not None:
        encoder = pipeline.embedding.encoder_for(landmarks)
    return results.with_codes(given, encoder, pipeline.cache or Cache.default())


def _earlier_model(model: PathLike | TopicModel, changes: dict[str, Any]) -> TopicModel:
    if not isinstance(model, TopicModel):
        return loading.load(TopicModel, loading.TOPIC_MODEL, model, changes)
    if changes:
        raise LDTAError(f"{first_few(list(changes))} cannot be applied to a model that has been fitted. Leave it out.")
    return model


def _named(model: TopicModel, documents: Documents, llm: LanguageModel | None) -> TopicModel:
    sample = documents.sample(NAMING_SAMPLE)
    named = name_from(
        model,
        [documents.text(place) for place in sample],
        documents.proportions[sample],
        llm,
        documents.batch.landmarks is not None,
    )
    tell_choice("Names", "model-written" if named.record.written_names else "from the documents' own words", "llm")
    return named


def _compare(model: TopicModel, data: DataSource, documents: Documents, llm: LanguageModel | None) -> LaterFile:
    if not documents.lengths.any():
        raise LDTAError(
            f"none of the {len(documents):,} documents has a word that the model knows, so there is nothing to "
            "compare. Check the file and text_column."
        )
    if not has_baseline(model):
        warn(
            "this model does not have its documents' shares, as one from analyze does. Its prior stands in, "
            "so only large changes are found."
        )
    return LaterFile.search(model, data, documents, llm)


@contextmanager
def _keeping_the_fit(study: Study, place: Path) -> Iterator[Study]:
    """If the folder cannot be written, keep what can be kept elsewhere, and have the error say where."""
    try:
        yield study
    except LDTAError as error:
        raise LDTAError(f"{error} {_rescue(study, place)}") from error
    except Exception as error:
        error.add_note(_rescue(study, place))
        raise


def _rescue(study: Study, place: Path) -> str:
    place = place.absolute()
    candidates = (place.with_name(f"{place.name}_{number}") for number in count(2))
    beside = next(path for path in candidates if not path.exists())
    with suppress(Exception):
        study.write(beside)
        return f"This run's results are in {beside} instead."
    for parent in (place.parent, None):
        with suppress(LDTAError, OSError):
            checkpoint = Path(tempfile.mkdtemp(prefix=f"{place.name}_", dir=parent), folder.MODEL)
            try:
                study.model.save(checkpoint)
            except (LDTAError, OSError):
                checkpoint.parent.rmdir()
                raise
            return f"The fit is kept in {checkpoint}: give that as --model to go on from it."
    return "There was no room to keep the fit."
