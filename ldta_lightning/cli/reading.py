"""The commands that run no Trainer: ``inspect``, ``search``, ``topics``, ``edit`` and ``report``."""

import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import cast

import pandas as pd
import yaml
from lightning.pytorch import Trainer

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import atomic, check_writable, is_url
from ldta_lightning.common.tables import table_writer
from ldta_lightning.common.terminal import can_print, printable
from ldta_lightning.data.inspection import inspection
from ldta_lightning.data.readers.mappings import read_mapping
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.lightning.module import LDTAModule

_READING = (
    *("source", "format", "encoding", "separator", "header_row", "sheet", "layer", "genome", "subset"),
    *("skip_rows", "records", "transpose", "split"),
    *("text_column", "id_column", "image_column", "streaming"),
)
"""The data's settings that locate and read a source. How its text is cut is the model's to say."""


class CommandTrainer(Trainer):
    """LightningCLI makes a subcommand of a Trainer's method."""

    def inspect(
        self, model: LDTAModule, datamodule: LDTADataModule, ckpt_path: str | None = None, documents: int = 3
    ) -> None:
        """Show what a fit would see of --data.source: its columns, language and words.

        Args:
            ckpt_path: show instead what this model sees of it.
            documents: how many to show, before and after they are cut into words.
        """
        data = datamodule.under(_loaded(model, ckpt_path).vectorizer if ckpt_path else None)
        for line in inspection(data, documents):
            print(printable(line))

    def topics(
        self,
        model: LDTAModule,
        ckpt_path: str | None = None,
        words: int = 8,
        relevance: float = 1.0,
        spec: bool = False,
        keywords: bool = False,
        output: str | None = None,
    ) -> None:
        """Print a model's tree, with each node's share and top words.

        Args:
            ckpt_path: the model's checkpoint.
            words: how many words for each node.
            relevance: 1 ranks words by probability; less favours words that are particular to a node.
            spec: print the tree as a spec instead, to edit and give back as --model.tree.
            keywords: print the table of keywords instead, with suggestions.
            output: also write the table to this CSV or Parquet file.
        """
        model = _loaded(model, ckpt_path)
        if keywords:
            table = model.keyword_table()
            if output:
                _write(table, output)
            _print(table, {"share": "{:.0%}"})
        else:
            if output:
                _write(model.topic_table(words, relevance), output)
            print(_spec_as_json(model) if spec else model.summary(words, relevance))

    def search(
        self,
        model: LDTAModule,
        datamodule: LDTADataModule,
        ckpt_path: str | None = None,
        candidates: list[int] | None = None,
        output: str | None = None,
        plot: str | None = "search.png",
    ) -> None:
        """Fit models of several sizes to --data.source, and suggest a number of topics.

        Args:
            ckpt_path: take the settings of this model.
            candidates: the numbers of topics to try, as [10,20,40]. By default a range that suits the corpus.
            output: also write the table to this CSV or Parquet file.
            plot: the picture to write, if the extra [plots] is installed; or null.
        """
        from ldta_lightning.lightning.search import search_num_topics
        from ldta_lightning.report import plot_search

        if plot:
            check_writable(plot)
        unused = dict.fromkeys(["num_topics", "covariates"] if ckpt_path else ["num_topics"])
        table = search_num_topics(datamodule, candidates, **dict(model.hparams) | unused)
        _print(table, {"perplexity": "{:.1f}", "npmi": "{:.3f}", "diversity": "{:.2f}", "stability": "{:.2f}"})
        print(table.attrs["reason"])
        if output:
            _write(table, output)
        if plot and find_spec("matplotlib"):
            with atomic(plot) as partial:
                plot_search(table).savefig(partial, format=Path(plot).suffix[1:] or "png")
            print(printable(f"Plot: {plot}"))

    def edit(
        self,
        model: LDTAModule,
        ckpt_path: str | None = None,
        output: str | None = None,
        rename: dict | str | None = None,
        tree: list | dict | str | None = None,
        merge: list | None = None,
        reduce: int | None = None,
    ) -> None:
        """Write a changed copy of a model. The edits are made in the order below.

        Args:
            ckpt_path: the model's checkpoint.
            output: the checkpoint to write.
            rename: new names by number or name, as '{12: tariffs}', or a YAML or JSON file of them.
            tree: another tree for the same topics.
            merge: topics to join, as [3,7]; or several such lists in one.
            reduce: join topics along the tree until so many are left.
        """
        if output is None or (rename, tree, merge, reduce) == (None,) * 4:
            raise LDTAError("edit needs --output, and one or more of --rename, --tree, --merge and --reduce.")
        model = _loaded(model, ckpt_path)
        if rename is not None:
            model = model.rename(cast(dict, read_mapping(rename)) if isinstance(rename, str) else rename)
        if tree is not None:
            model = model.with_tree(tree)
        if merge is not None:
            model = model.merge(*(merge if any(isinstance(part, list) for part in merge) else [merge]))
        if reduce is not None:
            model = model.reduce(reduce)
        model.save(output)
        print(model.summary())
        print(printable(f"Checkpoint: {output}"))

    def report(
        self, model: LDTAModule, datamodule: LDTADataModule, ckpt_path: str | None = None, output: str = "report.html"
    ) -> None:
        """Write a model's report as one HTML file, with documents from --data.source or else from its fit.

        Args:
            ckpt_path: the model's checkpoint.
            output: the file to write.
        """
        from ldta_lightning.report import write_report

        data = datamodule if datamodule.has_source else _data_of_fit(str(ckpt_path))
        write_report(_loaded(model, ckpt_path), output, data)
        note = " (without documents; give --data.source for those)" if data is None else ""
        print(printable(f"Report: {output}{note}"))


def _write(table: pd.DataFrame, path: str) -> None:
    with table_writer(path) as file:
        file.append({name: [None if value is pd.NA else value for value in values] for name, values in table.items()})


def _print(table: pd.DataFrame, formats: dict[str, str]) -> None:
    def shown(name: str, value: object) -> str:
        if pd.isna(value) or value is False:
            return ""
        return "yes" if value is True else printable(formats.get(name, "{}").format(value))

    print(
        pd.DataFrame({name: [shown(name, x) for x in column.tolist()] for name, column in table.items()}).to_string(
            index=False
        )
    )


def _loaded(given: LDTAModule, path: str | None) -> LDTAModule:
    """``given`` has the checkpoint's settings, with those of the flags in their place."""
    return LDTAModule.load_from_checkpoint(str(path), "cpu", **given.hparams)


def _spec_as_json(model: LDTAModule) -> str:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 3 * model.num_topics + 100))
    spec = model.tree.to_spec()
    text = json.dumps(spec, ensure_ascii=False)
    return text if text == printable(text) and can_print(text) else json.dumps(spec)


def _data_of_fit(checkpoint: str) -> LDTADataModule | None:
    """The local source that the fit's saved config names, if it is still there.

    The config came with the checkpoint, so it is trusted no more: only plain values of ``_READING`` are taken.
    """
    config = Path(checkpoint).resolve().parent.parent / "config.yaml"
    if is_url(checkpoint) or not config.is_file():
        return None
    try:
        saved = yaml.safe_load(config.read_bytes())["data"]
        settings = {name: saved[name] for name in _READING if _is_plain(saved.get(name))}
        names, metadata = saved.get("vocabulary"), saved.get("metadata")
    except (yaml.YAMLError, KeyError, TypeError, AttributeError):
        warn(f"{config} is not the config of a fit, so it is not used.")
        return None
    if not isinstance(settings.get("source"), str) or not os.path.exists(settings["source"]):
        return None
    # A count matrix cannot be read without the names of its columns.
    if _is_plain(names) and (isinstance(names, list) or os.path.isfile(names)):
        settings["vocabulary"] = names
    if isinstance(metadata, str) and os.path.isfile(metadata):
        settings["metadata"] = metadata
    return LDTADataModule(**settings)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or (isinstance(value, list) and all(isinstance(item, str) for item in value))
