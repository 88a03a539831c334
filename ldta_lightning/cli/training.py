"""The commands that run a Trainer: ``fit``, ``validate``, ``test`` and ``predict``, also under ``classify``."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import (
    LightningArgumentParser,
    LightningCLI,
    ReduceLROnPlateau,
    SaveConfigCallback,
    instantiate_class,
)
from lightning.pytorch.utilities import rank_zero_only
from torch.multiprocessing import ProcessRaisedException
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from ldta_lightning.cli.configs import as_ascii, with_decoded_configs
from ldta_lightning.cli.parsing import check_output, usage_error
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import atomic, check_writable
from ldta_lightning.common.terminal import printable
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.lightning import internals, trainers
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.lightning.writer import PredictionWriter
from ldta_lightning.model.io import files, loading
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.nn import classifier_state
from ldta_lightning.nn.classifier import TopicClassifier

_NODES_HELP = "Named columns and the leading one, for a list of names or numbers, or for all 'topics'."


class _SaveConfig(SaveConfigCallback):
    """Only for a fit, and only in a logger's folder: elsewhere it could replace the user's own config.yaml."""

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        folder = trainer.log_dir if stage == "fit" and trainer.loggers else None  # Every rank must ask for it.
        if folder is None or not trainer.is_global_zero:
            return
        # Without the arguments of this one run, the file serves the other commands too.
        config = self.config.clone()
        path = f"{folder}/{self.config_filename}"
        for name in ("ckpt_path", "weights_only"):
            config.pop(name, None)
        for name in ("source", "metadata"):
            if isinstance(config.data.get(name), str):
                config.data[name] = without_secrets(config.data[name])
        check_writable(path)
        with atomic(path) as partial:
            partial.write_text(as_ascii(self.parser.dump(config, skip_none=False)), "ascii")


class _SayWhatWasRead(Callback):
    @rank_zero_only
    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data = trainer.datamodule.for_the_trainer()  # type: ignore[attr-defined]
        print(printable(one_line(data)), flush=True)


class Command(internals.CLIAccess, LightningCLI):
    """Fit, score and read topic models. 'ldta classify' has fit, validate, test and predict for a classifier."""

    kind = files.TOPIC_MODEL
    name = "ldta"
    module: Callable[..., LightningModule] = LDTAModule
    max_epochs = 100

    @staticmethod
    def stored_settings(checkpoint: Stored) -> dict[str, object]:
        """Return a checkpoint's settings, fully checked, since the parser builds whatever a value names."""
        return loading.stored_settings(loading.admit(checkpoint)).plain()

    def init_parser(self, **kwargs: Any) -> LightningArgumentParser:
        parser = super().init_parser(**kwargs)
        parser.error = usage_error  # type: ignore[method-assign, assignment]
        return parser

    def parse_arguments(self, parser: LightningArgumentParser, args: Any) -> None:
        """A checkpoint's settings become the defaults, so that flags and configs can still replace them."""
        self.subcommand_parser("predict").add_argument(
            "--output", type=str | None, help="The CSV or Parquet file to write; or for a topic model, a workbook."
        )
        self.subcommand_parser("predict").add_argument("--nodes", type=list[str | int] | str | None, help=_NODES_HELP)
        super().parse_arguments(parser, args)
        name = self.config.subcommand
        path = self.config[name].ckpt_path
        if path is None and name != "fit":
            raise LDTAError(f"{name} needs a fitted model. Give --ckpt_path.")
        if path is not None and not (name == "fit" and path in ("last", "hpc")):
            settings = self.stored_settings(files.load(path, self.kind))
            self.subcommand_parser(name).set_defaults(
                {f"model.{setting}": value for setting, value in settings.items()}
            )
            super().parse_arguments(parser, args)

    def before_instantiate_classes(self) -> None:
        name = self.config.subcommand
        config = self.config[name]
        if name == "predict" and config.output is None:
            raise LDTAError("predict needs --output, a CSV or Parquet file.")
        output = config.get("output")
        if output:
            check_output(output, is_table=True, inputs=[config.data.source, config.ckpt_path])
        if name != "fit" and config.trainer.logger is None:
            config.trainer.logger = False
        trainers.check_strategy(str(getattr(config.trainer.strategy, "class_path", config.trainer.strategy)))

    def before_fit(self) -> None:
        trainers.callbacks_of(self.trainer).insert(0, _SayWhatWasRead())

    def before_predict(self) -> None:
        nodes = self.config.predict.nodes
        if isinstance(nodes, str) and nodes != "topics":
            nodes = [name.strip() for name in nodes.split(",")]
        trainers.callbacks_of(self.trainer).append(PredictionWriter(self.config.predict.output, nodes))
        self.config_init.predict.return_predictions = False

    @rank_zero_only
    def after_predict(self) -> None:
        print(printable(f"Predictions: {self.config.predict.output}"))

    @rank_zero_only
    def after_fit(self) -> None:
        if isinstance(self.model, LDTAModule) and self.model.is_fitted:
            print(self.model.summary())
        saver = self.trainer.checkpoint_callback
        saved = isinstance(saver, ModelCheckpoint) and (saver.best_model_path or saver.last_model_path)
        print(printable(f"Checkpoint: {saved or self.config.fit.ckpt_path or 'none was saved'}"))


class ClassifierCommand(Command):
    """Train and use a classifier on topic features, embeddings and words."""

    kind = files.CLASSIFIER
    name = "ldta classify"
    module = TopicClassifier
    max_epochs = 20

    @staticmethod
    def stored_settings(checkpoint: Stored) -> dict[str, object]:
        return classifier_state.admit(checkpoint)

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        """These are LightningCLI's own, but they are made later than it would make them: once the head is there."""
        parser.add_subclass_arguments(Optimizer, "optimizer", skip={"params"}, instantiate=False)
        parser.add_subclass_arguments(
            (LRScheduler, ReduceLROnPlateau), "lr_scheduler", skip={"optimizer"}, instantiate=False
        )

    def before_instantiate_classes(self) -> None:
        super().before_instantiate_classes()
        if self.config.subcommand == "predict":  # The config of the fit then serves for a file without labels.
            data = self.config.predict.data
            data.label_column = data.split_column = None

    def before_fit(self) -> None:
        super().before_fit()
        given = [self.config.fit.get(name) for name in ("optimizer", "lr_scheduler")]
        optimizer, lr_scheduler = (config and partial(instantiate_class, init=config.as_dict()) for config in given)
        cast(TopicClassifier, self.model).use_optimizer(optimizer, lr_scheduler)


def _quieten() -> None:
    """Leave out what the user can do nothing about."""
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(
        lambda record: (
            "Tip:" not in record.getMessage()
            and not record.getMessage().startswith(("The text is ", "Metadata is ", "Embeddings are "))
        )
    )
    warnings.filterwarnings("ignore", "Starting from v1.9.0, `tensorboardX` has been removed")
    warnings.filterwarnings("ignore", "The dirpath has changed from|Be aware that when using `ckpt_path`, callbacks")
    warnings.filterwarnings("ignore", "LightningCLI's args parameter is intended")
    warnings.filterwarnings("ignore", module="lightning.pytorch.cli", category=FutureWarning)
    warnings.filterwarnings("ignore", module="lightning.pytorch.cli", category=DeprecationWarning)


def run(args: list[str]) -> None:
    _quieten()
    command = Command
    if args[:1] == ["classify"]:
        command = ClassifierCommand
        args = args[1:]
    try:
        command(
            command.module,
            LDTADataModule,
            save_config_callback=_SaveConfig,
            trainer_defaults={
                "max_epochs": command.max_epochs,
                "enable_model_summary": False,
                "num_sanity_val_steps": 0,
            },
            seed_everything_default=False,
            parser_kwargs={"prog": command.name, "description": command.__doc__},
            args=with_decoded_configs(args) or ["--help"],
            auto_configure_optimizers=False,
        )
    except MisconfigurationException as error:
        raise LDTAError(str(error)) from error
    except ProcessRaisedException as error:
        if "LDTAError: " not in str(error):
            raise
        raise LDTAError(str(error).rpartition("LDTAError: ")[2].strip()) from error
