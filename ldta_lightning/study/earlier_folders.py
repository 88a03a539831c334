"""Rebuilding a folder of format 3, which has a checkpoint, a config and a report, but no stored study."""

import html
import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError, recording_warnings, warn
from ldta_lightning.common.files import check_regular_file
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.data.corpus.origin import FILE_SETTINGS, origin_of
from ldta_lightning.study import folder
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.reading import Reader
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.storage import load_model

_LARGEST_CONFIG = 2**20
_LARGEST_REPORT = 64 * 2**20


class _Report(NamedTuple):
    """What only the report of such a folder remembers."""

    title: str | None = None
    roles: Roles | None = None
    documents: int | None = None
    is_later_file: bool = False


def rebuild(place: Path) -> Results:
    if not (place / folder.MODEL).exists() or not (place / folder.CONFIG).exists():
        raise LDTAError(f"{place} is not a folder of ldta analyze: it has no {folder.STUDY}.")
    model = load_model(place / folder.MODEL)
    check_regular_file(place / folder.CONFIG, _LARGEST_CONFIG)
    config = (place / folder.CONFIG).read_text("utf-8", "replace")
    settings = _data_settings(config, place)
    report = _read_report(place / folder.REPORT)

    with recording_warnings() as warnings:
        source = settings.pop("source")
        data = Reader(source).open(settings)
        documents = Documents.read(model, model.open(data))
        if report.documents not in (None, len(documents), len(documents.left_out)):
            warn(f"{source} now has {len(documents):,} documents, and had {report.documents:,} when {place} was made.")
        later = None
        if report.is_later_file:
            later = LaterFile.search(model, data, documents, None)
    results = replace(
        Results.estimate(model, documents, {}, report.roles),
        later=later,
        title=report.title or folder.title_for(source),
        config=without_secrets(config),
        warnings=list(dict.fromkeys(warnings)),
    )
    results.teach_model({})
    return results


def _data_settings(config: str, place: Path) -> dict[str, Any]:
    """Return only the settings that read a local file. One that is gone is sought beside the folder."""
    try:
        given = dict(plain_yaml.load(config)["data"])  # type: ignore[index]
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise LDTAError(f"{place / folder.CONFIG} is damaged: it is not the config of a fit.") from error
    for name in FILE_SETTINGS:
        path = given.get(name)
        if isinstance(path, str) and not origin_of({"source": path}):
            beside = place.resolve().parent / re.split(r"[/\\]", path)[-1]
            if origin_of({"source": beside}):
                given[name] = str(beside)

    settings = origin_of(given)
    lost = [name for name in ("source", "metadata") if name in given and name not in settings]
    if lost or not settings:
        name = (lost or ["source"])[0]
        raise LDTAError(
            f"{place} has no {folder.STUDY}, so it must be rebuilt from its {name}, and that is not a local file "
            f"({given.get(name) or 'it was in memory'!s:.200}). Put the file beside the folder, or run ldta analyze "
            f"SOURCE --model {place / folder.MODEL}."
        )
    if given.get("embedding_model") is False:
        settings["embedding_model"] = False
    if isinstance(given.get("embeddings"), str):
        settings.setdefault("embeddings", given["embeddings"])  # It is a column's name.
    return settings


def _read_report(path: Path) -> _Report:
    """Without a sound report the roles are guessed again."""
    with suppress(LDTAError, LookupError, TypeError, ValueError, RecursionError):
        check_regular_file(path, _LARGEST_REPORT)
        page = path.read_text("utf-8")
        title = page.partition("<title>")[2].partition("</title>")[0]
        data = json.loads(page.partition('<script id="data" type="application/json">')[2].partition("</script>")[0])
        columns = {
            "time": [chart["column"] for chart in data["charts"] if chart["kind"] != "groups"][:1],
            "groups": [chart["column"] for chart in data["charts"] if chart["kind"] == "groups"],
            "rating": [data["ratings"]["column"]] if data["ratings"] else [],
            "cluster": [data["cluster"]] if data["cluster"] else [],
        }
        columns = {role: list(map(str, names)) for role, names in columns.items()}
        # Groups whose small levels were joined must have been guessed, and are so again.
        are_groups_guessed = any("(others)" in chart["values"] for chart in data["charts"])
        named = [role for role in columns if role != "groups" or not are_groups_guessed]
        roles = Roles(columns, dict.fromkeys(columns, "the earlier report had it so"), named)
        is_later_file = any(finding["heading"] == "Changes" for finding in data["findings"])
        return _Report(html.unescape(title), roles, int(data["read"]), is_later_file)
    return _Report()
