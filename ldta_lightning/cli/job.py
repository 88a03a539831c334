"""The commands that write a workbook: ``analyze``, and ``predict`` to an Excel file."""

import inspect
import re
from typing import Any

from ldta_lightning.cli.files import Changes, loaded
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.terminal import printable
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.job import analyze as job
from ldta_lightning.model.settings import Settings
from ldta_lightning.report.columns import Wishes
from ldta_lightning.report.evidence import gather
from ldta_lightning.report.findings import findings
from ldta_lightning.report.workbook import scored_rows, write_workbook


def analyze(
    settings: Changes,
    data_settings: dict[str, Any],
    output: str | None = None,
    ckpt_path: str | None = None,
    time: str | None = None,
    rating: str | None = None,
    groups: list[str] | str | None = None,
    cluster: str | None = None,
    llm: str | None = None,
    llm_model: str | None = None,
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
        llm: the URL of an OpenAI-compatible server, which is sent excerpts and writes the names. Its key is read from
            the variable LDTA_LLM_KEY.
        llm_model: the name of the model on that server.
        title: of the report.
        overwrite: replace the files of an earlier run in the folder.
    """
    defaults = {name: each.default for name, each in inspect.signature(DataSource).parameters.items()}
    given = {name: value for name, value in data_settings.items() if value != defaults.get(name, value)}
    if "source" not in given:
        raise LDTAError("analyze needs a source: ldta analyze FILE.")
    if llm_model and not llm:
        raise LDTAError("--llm_model needs --llm, the URL of its server.")
    job.analyze(
        output=output,
        model=ckpt_path,
        time=time,
        rating=rating,
        groups=[] if groups == "" else groups,
        cluster=cluster,
        llm=(llm, llm_model) if llm_model else llm,
        title=title,
        overwrite=overwrite,
        **given | settings,
    )


def predict(
    settings: Changes,
    data: DataSource,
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
        nodes = None if nodes == "topics" else [name.strip() for name in nodes.split(",")]
    documents = model.open(data)
    rows, evidence = scored_rows(model, documents, nodes, {}), gather(model, documents, Wishes())
    write_workbook(model, output, rows, evidence, findings(model.tree, evidence), {})
    print(printable(f"Predictions: {output}"))


def spelled_out(args: list[str]) -> list[str]:
    """Return the arguments of ``analyze`` as the parser takes them: each setting under data or model."""
    flags = {f"--{name}": f"--data.{name}" for name in job.DATA_SETTINGS} | {
        f"--{name}": f"--model.{name}" for name in Settings.names()
    }
    spelled: list[str] = []
    awaits_value = False
    for place, argument in enumerate(args):
        flag, equals, value = argument.partition("=")
        if awaits_value or argument == "analyze" and "analyze" not in spelled:
            awaits_value = False
            spelled.append(argument)
        elif not argument.startswith("-"):
            spelled.append(f"--data.source={argument}")
        else:
            flag = "--" + flag[2:].replace("-", "_") if flag.startswith("--") else flag
            value = value if equals else [*args, "--"][place + 1]
            if flag == "--model" and not re.search(r"^\s*\{|\.(ya?ml|json)$", value):
                flag = "--ckpt_path"
            is_switch = (
                not equals
                and flag not in ("-h", "--help")
                and (value.startswith("--") or (flag == "--overwrite" and value.lower() not in ("true", "false")))
            )
            spelled.append(flags.get(flag, flag) + ("=true" if is_switch else equals + value * bool(equals)))
            awaits_value = not (equals or is_switch)
    return spelled
