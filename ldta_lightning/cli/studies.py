"""The commands that make or change a study: ``analyze``, ``revise``, and ``predict`` to an Excel file."""

import re
from typing import Any, Literal

from ldta_lightning.analysis.naming.server import DEFAULT_TIMEOUT, server_of
from ldta_lightning.cli.files import Changes, loaded
from ldta_lightning.cli.fitted_data import changed
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.terminal import printable
from ldta_lightning.model.settings import Settings
from ldta_lightning.report.workbook import write_workbook
from ldta_lightning.study import analyze as analyzing
from ldta_lightning.study import console
from ldta_lightning.study import folder as folders
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.edits import read_steps
from ldta_lightning.study.reading import Reader, joins_copies, remembered_reading
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.record import request_for
from ldta_lightning.study.study import Study

Quotes = Literal["masked", "all", "none"]


def analyze(
    settings: Changes,
    data_settings: dict[str, Any],
    output: str | None = None,
    ckpt_path: str | None = None,
    time: str | None = None,
    rating: str | None = None,
    groups: list[str] | str | None = None,
    cluster: str | None = None,
    best: Literal["high", "low"] | None = None,
    codes: list[str] | str | None = None,
    quotes: Quotes = "masked",
    llm: str | None = None,
    llm_model: str | None = None,
    llm_timeout: float = DEFAULT_TIMEOUT,
    title: str | None = None,
    overwrite: bool = False,
) -> None:
    """'ldta analyze FILE' fits and names topics, and writes a folder with a report, a workbook and the model. A setting
    of the data or the model can be given by its name alone, as --num_topics 20 or --metadata speeches.csv.

    Args:
        output: the folder. By default it is the source's name with _topics.
        ckpt_path: or --model CHECKPOINT. Score the file under that model's topics, and say what has changed and is new.
        time: the column with a date or a number, or '' for none.
        rating: the column with a rating, or '' for none.
        groups: the columns to compare shares by, as '[party, region]'.
        cluster: a column that tells which documents belong together, or '' for none.
        best: the good end of the rating.
        codes: people's codes for some rows, from which the rest are coded. They are a column, a list of columns of 1
            and blank, or the file of 'ldta sample'.
        quotes: how the report shows the documents. Masking takes out e-mail addresses and long numbers, but not names.
        llm: the URL of an OpenAI-compatible server, which is sent excerpts and writes the names. Its key is read from
            the variable LDTA_LLM_KEY.
        llm_model: the name of the model on that server.
        llm_timeout: the seconds to wait for each of its replies.
        title: of the report.
        overwrite: replace the files of an earlier run in the folder.
    """
    given = changed(data_settings)
    if "source" not in given:
        raise LDTAError("analyze needs a source: ldta analyze FILE.")
    analyzing.analyze(
        output=output,
        model=ckpt_path,
        time=time,
        rating=rating,
        groups=groups,
        cluster=cluster,
        best=best,
        codes=codes,
        quotes=quotes,
        llm=server_of(llm, llm_model, llm_timeout),
        title=title,
        overwrite=overwrite,
        **given | settings,
    )


def revise(
    folder: str | None = None,
    edits: str | None = None,
    time: str | None = None,
    rating: str | None = None,
    groups: list[str] | str | None = None,
    cluster: str | None = None,
    best: Literal["high", "low"] | None = None,
    codes: list[str] | str | None = None,
    quotes: Quotes | None = None,
    title: str | None = None,
) -> None:
    """'ldta revise FOLDER' corrects what analyze wrote there, and writes the folder again. It needs no source and makes
    no new fit.

    Args:
        folder: it can be given without this flag.
        edits: the file that the report saves, or any JSON or YAML list of the steps {"rename": {old: new}},
            {"merge": [a, b], "name": c}, {"split": a, "into": 2}, {"set_aside": a} and {"restore": a}.
        time: the column with a date or a number, or '' for none.
        rating: the column with a rating, or '' for none.
        groups: the columns to compare shares by, as '[party, region]'.
        cluster: a column that tells which documents belong together, or '' for none.
        best: the good end of the rating.
        codes: as for analyze, or the workbook with its sheet 'To code' filled in. They are added to the study's
            earlier codes, and '' removes them all.
        quotes: how the report shows the documents.
        title: of the report.
    """
    if folder is None:
        raise LDTAError("revise needs a folder that analyze wrote: ldta revise FOLDER.")
    steps = [] if edits is None else read_steps(edits)
    request = request_for(time=time, rating=rating, groups=groups, cluster=cluster)
    place = folders.existing_folder(folder)
    with folders.held(place):  # Another run's edits would otherwise be lost.
        study = Study.load(place).revised(steps, request, title, best, codes, quotes)
        study.write(place, overwrite=True)
    console.tell_roles(study.results.roles)
    console.tell_set_aside(study.results)
    console.tell_codes(study.results)
    console.tell_findings(study.results, place)


def predict(
    settings: Changes,
    data_settings: dict[str, Any],
    ckpt_path: str | None = None,
    output: str = "topics.xlsx",
    nodes: list[str | int] | str | None = None,
) -> None:
    """Write a workbook with the topics, and with every row of --data.source beside its shares.

    Args:
        ckpt_path: the model's checkpoint.
        output: the file to write.
        nodes: the names or numbers of the nodes whose shares are wanted. By default they are all the topics.
    """
    model = loaded(settings, ckpt_path)
    if isinstance(nodes, str):
        if nodes == "topics":
            nodes = None
        else:
            nodes = [name.strip() for name in nodes.split(",")]
    given = changed(data_settings)
    data = Reader(given.pop("source", None)).open(remembered_reading(model, given))
    opened = model.open(data)
    documents = Documents.read(model, opened, joins_copies=joins_copies(model, given))
    write_workbook(analyzing.with_codes_of(Results.estimate(model, documents, {}), None, opened), output, nodes)
    print(printable(f"Predictions: {output}"))


def spelled_out(command: str, args: list[str]) -> list[str]:
    """Return the arguments as the parser takes them: each with its flag, and each setting under data or model."""
    if command == "analyze":
        bare_flag = "--data.source"
    else:
        bare_flag = "--folder"
    spelled: list[str] = []
    awaits_value = False
    for argument, following in zip(args, [*args[1:], "--"], strict=True):
        if awaits_value or (argument == command and command not in spelled):
            awaits_value = False
            spelled.append(argument)
            continue
        if not argument.startswith("-"):
            spelled.append(f"{bare_flag}={argument}")
            continue

        flag, equals, value = argument.partition("=")
        if equals:
            spelled.append(f"{_full_flag(flag, value)}={value}")
        elif _is_switch(flag, following):
            spelled.append(f"{_full_flag(flag, following)}=true")
        else:
            spelled.append(_full_flag(flag, following))
            awaits_value = True
    return spelled


def _is_switch(flag: str, following: str) -> bool:
    """Return whether a flag stands without a value."""
    if flag in ("-h", "--help"):
        return False
    if flag == "--overwrite":
        return following.lower() not in ("true", "false")
    return following.startswith("--")


def _full_flag(flag: str, value: str) -> str:
    if not flag.startswith("--"):
        return flag
    name = flag.removeprefix("--").replace("-", "_")
    if name == "model" and not re.search(r"^\s*\{|\.(ya?ml|json)$", value):
        return "--ckpt_path"
    if name in ("where", "data.where") and value and not value.lstrip().startswith("["):
        return "--data.where+"  # All the conditions hold, not only the last.
    if name in Settings.names():
        return f"--model.{name}"
    if name in analyzing.DATA_SETTINGS:
        return f"--data.{name}"
    return f"--{name}"
