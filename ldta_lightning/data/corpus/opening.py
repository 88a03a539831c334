"""Opening a source, with the settings that a model remembers where they apply."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError, silencing_warnings, warn
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns.metadata import Metadata
from ldta_lightning.data.corpus.passages import Passages
from ldta_lightning.data.corpus.reading import COLUMNS, OPTIONS, Reading
from ldta_lightning.data.corpus.source import RowSettings, Source
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers import decoding, folders, sources
from ldta_lightning.data.readers.base import Options, Remembered, find_columns, remembered_options

_TRIED_FIRST = remembered_options(Remembered.ALWAYS)


def fetch_metadata(given: Any, cache: Cache) -> Any:
    if isinstance(given, str) and not (Path(given).expanduser().exists() or "://" in given):
        raise LDTAError(f"metadata {given}: no such file.")
    if hasattr(given, "to_frame") and given.name is not None:
        return given.to_frame()
    if given is None:
        return None
    return sources.fetch(given, Options(), cache)


def open_metadata(fetched: Any, key: str | None, model: Vectorizer | None, named: tuple[str, ...] = ()) -> Metadata:
    known = model.reading.metadata_key if model else None
    opened = sources.open_source(fetched, Options(named_columns=(*named, *filter(None, [key, known]))))
    if key is None and known and isinstance(opened, dict) and all(find_columns(t, [known]) for t in opened.values()):
        key = known
    return Metadata(opened, key)


def open_source(
    fetched: Any, options: Options, settings: RowSettings, metadata: Metadata | None, opener: sources.Opener
) -> Source:
    """Return the first reading that suits the model: with some of what it remembers, with all of it, or with none."""

    source_class = Passages if settings.cuts_rows else Source

    def attempt(chosen: Options) -> Source:
        return source_class(opener(fetched, chosen), settings, chosen, metadata)

    model = settings.model
    if model is None:
        known = {}
    else:
        known = _applicable(model.reading, fetched, options)
    if model is None or not known:
        return attempt(options)
    first_options = {name: value for name, value in known.items() if name in _TRIED_FIRST}
    outcomes: list[tuple[Source | LDTAError, list[str]]] = []
    trials = [first_options]
    if known != first_options:
        trials.append(known)
    if first_options:
        trials.append({})
    for remembered in trials:
        with silencing_warnings() as messages:
            try:
                outcomes.append((attempt(options._replace(**remembered)), messages))
            except LDTAError as error:
                outcomes.append((error, messages))
        if _suits(outcomes[-1][0], model):
            break
    else:
        # None suits, so the plainest one that opens is taken, and else the plainest one's error.
        if first_options:
            outcomes = outcomes[::-1]
        outcomes.append(next((outcome for outcome in outcomes if isinstance(outcome[0], Source)), outcomes[0]))
    source, messages = outcomes[-1]
    for message in messages:
        warn(message)
    if isinstance(source, LDTAError):
        raise source
    if "layer" in known and source.options.layer is None and source.counts and (source.counts.matrix.data % 1).any():
        warn(f"the model was fitted on the layer {known['layer']!r}, which {source.name} lacks, and X is not counts.")
    return source


def _applicable(reading: Reading, fetched: Any, given: Options) -> dict[str, Any]:
    known = {name: value for name, value in reading.options.items() if getattr(given, name) is None}
    if not isinstance(fetched, Path):
        if hasattr(fetched, "var_names"):
            names = ["layer"]
        else:
            names = ["transpose"]
        return {name: known[name] for name in names if name in known}
    if "encoding" in known and all(
        map(decoding.is_unicode, folders.list_files(fetched) if fetched.is_dir() else [fetched])
    ):
        del known["encoding"]
    return known


def _suits(source: Source | LDTAError, model: Vectorizer) -> bool:
    if isinstance(source, LDTAError):
        return False
    if source.counts is not None:
        return model.knows(source.counts.matrix.shape[1], model.names_of(source.counts))
    return bool(source.settings.mapping.content()) or source.mapping.text in (model.text_columns, ("text",))


def reading_of(source: Source, date_formats: dict[str, str]) -> Reading:
    """Return what a model that is fitted on a source is to remember."""
    if source.encoded:
        before = source.encoded.reading
    else:
        before = Reading()
    given = source.options._replace(skipped_before=source.table.skipped)
    settings = source.settings
    options = {name: kind(value) for name, kind in OPTIONS.items() if (value := getattr(given, name)) is not None}
    is_long = source.mapping.word is not None
    named = [name for name in COLUMNS if is_long or (getattr(settings.mapping, name) and not given.transpose)]
    return replace(
        before,
        options=before.options | options,
        columns=before.columns | {name: column for name in named if (column := getattr(source.mapping, name))},
        metadata_key=settings.metadata_key or before.metadata_key,
        date_format=settings.date_format or before.date_format,
        date_formats=before.date_formats | date_formats,
        is_assay=before.is_assay or bool(source.counts and source.counts.is_assay),
    )
