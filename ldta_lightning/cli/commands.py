"""The ``ldta`` command."""

import json
import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Any, NoReturn

import yaml
from jsonargparse import Namespace
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI, SaveConfigCallback
from lightning.pytorch.utilities import rank_zero_only
from torch.multiprocessing import ProcessRaisedException

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_writable
from ldta_lightning.lightning import checkpoints, trainers
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.lightning.writer import PredictionWriter, check_table, table_writer


class CommandTrainer(Trainer):
    """LightningCLI makes a subcommand of a Trainer's method."""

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
        model = LDTAModule.load_from_checkpoint(str(ckpt_path), "cpu")
        if output:
            table = model.topic_table(words, relevance)
            with table_writer(output) as append:
                append({name: values.tolist() for name, values in table.items()})
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 3 * model.num_topics + 100))
        print(json.dumps(model.tree.to_spec(), ensure_ascii=False) if spec else model.summary(words, relevance))

    def report(
        self, model: LDTAModule, datamodule: LDTADataModule, ckpt_path: str | None = None, output: str = "report.html"
    ) -> None:
        """Write a model's report as one HTML file, with documents from --data.source or else from its fit.

        Args:
            ckpt_path: the model's checkpoint.
            output: the file to write.
        """
        from ldta_lightning.report import write_report

        data = datamodule if datamodule._data.source is not None else _data_of_fit(Path(str(ckpt_path)))
        write_report(LDTAModule.load_from_checkpoint(str(ckpt_path), "cpu", **model.hparams), output, data)
        print(f"Report: {output}" + (" (without documents; give --data.source for those)" if data is None else ""))


def _data_of_fit(checkpoint: Path) -> LDTADataModule | None:
    """The data that the fit's saved config names, if it is still there."""
    config = checkpoint.resolve().parent.parent / "config.yaml"
    settings = (yaml.safe_load(config.read_text()) or {}).get("data") or {} if config.is_file() else {}
    return (
        LDTADataModule(**settings)
        if isinstance(settings.get("source"), str) and os.path.exists(settings["source"])
        else None
    )


class _SaveConfig(SaveConfigCallback):
    """Only for a fit, and only in a logger's folder: elsewhere it could replace the user's own config.yaml."""

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        if stage == "fit" and trainer.loggers:
            # Without the arguments of this one run, the file serves the other commands too.
            self.config = self.config.clone()
            for name in ("ckpt_path", "weights_only"):
                self.config.pop(name, None)
            super().setup(trainer, pl_module, stage)


class Command(LightningCLI):
    """Fit, score and read topic models. 'ldta classify' has fit, validate, test and predict for a classifier."""

    kind = "LDTAModule"

    @staticmethod
    def subcommands() -> dict[str, set[str]]:
        return LightningCLI.subcommands() | {"topics": {"model"}, "report": {"model", "datamodule"}}

    def init_parser(self, **kwargs: Any) -> LightningArgumentParser:
        parser = super().init_parser(**kwargs)
        parser.error = _usage_error  # type: ignore[method-assign, assignment]
        return parser

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """A checkpoint's settings become the defaults, so that flags and configs can still replace them."""
        self._parser("predict").add_argument("--output", type=str | None, help="The CSV or Parquet file to write.")
        super().parse_arguments(parser, args)
        name = self.config.subcommand
        path = self.config[name].ckpt_path
        if path is None and name != "fit":
            raise LDTAError(f"{name} needs a fitted model. Give --ckpt_path.")
        if path is not None and not (name == "fit" and path in ("last", "hpc")):
            checkpoint = checkpoints.load(path)
            checkpoints.check(checkpoint, self.kind, path)
            self._parser(name).set_defaults({f"model.{k}": v for k, v in checkpoint["hyper_parameters"].items()})
            super().parse_arguments(parser, args)

    def _parse_ckpt_path(self) -> None:
        """Done in ``parse_arguments``."""

    def before_instantiate_classes(self) -> None:
        name = self.config.subcommand
        config = self.config[name]
        if name == "predict" and config.output is None:
            raise LDTAError("predict needs --output, a CSV or Parquet file.")
        if output := config.get("output"):
            (check_writable if name == "report" else check_table)(output)
            if any(
                os.path.exists(output) and os.path.exists(str(given)) and os.path.samefile(output, given)
                for given in (config.data.source, config.ckpt_path)
            ):
                raise LDTAError(f"--output {output} would replace an input. Choose another file.")
        if name not in ("fit", "topics", "report") and config.trainer.logger is None:
            config.trainer.logger = False
        if name in ("topics", "report"):
            logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
            config.trainer.update(Namespace(logger=False, accelerator="cpu", devices=1, num_nodes=1, strategy="auto"))
        trainers.check_strategy(str(getattr(config.trainer.strategy, "class_path", config.trainer.strategy)))

    def before_predict(self) -> None:
        self.trainer.callbacks.append(PredictionWriter(self.config.predict.output))  # type: ignore[attr-defined]
        self.config_init.predict.return_predictions = False

    def _prepare_subcommand_kwargs(self, subcommand: str) -> dict[str, Any]:
        arguments = super()._prepare_subcommand_kwargs(subcommand)
        return {name: value for name, value in arguments.items() if (subcommand, name) != ("topics", "datamodule")}

    @rank_zero_only
    def after_predict(self) -> None:
        print(f"Predictions: {self.config.predict.output}")

    @rank_zero_only
    def after_fit(self) -> None:
        if isinstance(self.model, LDTAModule):
            print(self.model.summary())
        saver: Any = self.trainer.checkpoint_callback
        path = (saver and (saver.best_model_path or saver.last_model_path)) or self.config.fit.ckpt_path
        print(f"Checkpoint: {path or 'none was saved'}")


class ClassifierCommand(Command):
    """Train and use a neural classifier on topic features."""

    kind = "TopicClassifier"
    subcommands = staticmethod(LightningCLI.subcommands)


def _usage_error(message: str, *_: Any) -> NoReturn:
    raise LDTAError(" ".join(message.split())[:400] + " (see --help)")


def _quieten() -> None:
    """Leave out what the user can do nothing about, and show the other warnings in a line each."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(
        lambda record: "Tip:" not in record.getMessage()
    )
    warnings.filterwarnings("ignore", "Starting from v1.9.0, `tensorboardX` has been removed")
    warnings.filterwarnings("ignore", "The dirpath has changed from|Be aware that when using `ckpt_path`, callbacks")
    warnings.filterwarnings("ignore", "LightningCLI's args parameter is intended")
    warnings.filterwarnings("ignore", module="lightning.pytorch.cli", category=FutureWarning)
    warnings.filterwarnings("ignore", module="lightning.pytorch.cli", category=DeprecationWarning)
    warnings.formatwarning = lambda message, *_, **__: f"ldta: warning: {message}\n"  # type: ignore[assignment]


def main(args: list[str] | None = None) -> None:
    args = sys.argv[1:] if args is None else args
    _quieten()
    command, model_class, epochs, name = Command, LDTAModule, 100, "ldta"
    if args[:1] == ["classify"]:
        from ldta_lightning.lightning.classifier import TopicClassifier

        command, model_class, epochs, name, args = ClassifierCommand, TopicClassifier, 20, "ldta classify", args[1:]  # type: ignore[assignment]
    try:
        command(
            model_class,
            LDTADataModule,
            save_config_callback=_SaveConfig,
            save_config_kwargs={"overwrite": True},
            trainer_class=CommandTrainer,
            trainer_defaults={"max_epochs": epochs, "enable_model_summary": False, "num_sanity_val_steps": 0},
            seed_everything_default=False,
            parser_kwargs={"prog": name, "description": command.__doc__},
            args=args or ["--help"],
            auto_configure_optimizers=False,
        )
    except (LDTAError, MisconfigurationException, OSError) as error:
        sys.exit(f"ldta: error: {error}")
    except ProcessRaisedException as error:
        if "LDTAError: " not in str(error):
            raise
        sys.exit(f"ldta: error: {str(error).rpartition('LDTAError: ')[2].strip()}")
