"""The commands that train nothing: ``inspect``, ``topics`` and ``report``."""

import json
import os
import sys
from pathlib import Path

import yaml
from lightning.pytorch import Trainer

from ldta_lightning.common.errors import warn
from ldta_lightning.common.files import is_url
from ldta_lightning.common.tables import table_writer
from ldta_lightning.common.terminal import can_print, printable
from ldta_lightning.data.inspection import inspection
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
        output: str | None = None,
    ) -> None:
        """Print a model's tree, with each node's share and top words.

        Args:
            ckpt_path: the model's checkpoint.
            words: how many words for each node.
            relevance: 1 ranks words by probability; less favours words that are particular to a node.
            spec: print the tree as a spec instead, to edit and give back as --model.tree.
            output: also write the table of topics and groups to this CSV or Parquet file.
        """
        model = _loaded(model, ckpt_path)
        if output:
            with table_writer(output) as table:
                table.append({name: values.tolist() for name, values in model.topic_table(words, relevance).items()})
        print(_spec_as_json(model) if spec else model.summary(words, relevance))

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
        names = saved.get("vocabulary")
    except (yaml.YAMLError, KeyError, TypeError, AttributeError):
        warn(f"{config} is not the config of a fit, so it is not used.")
        return None
    if not isinstance(settings.get("source"), str) or not os.path.exists(settings["source"]):
        return None
    # A count matrix cannot be read without the names of its columns.
    if _is_plain(names) and (isinstance(names, list) or os.path.isfile(names)):
        settings["vocabulary"] = names
    return LDTADataModule(**settings)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or (isinstance(value, list) and all(isinstance(item, str) for item in value))
