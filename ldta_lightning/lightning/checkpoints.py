"""Checkpoints under Lightning: reading them as data, writing them whole, and resuming from them."""

import os
from collections.abc import Collection
from pathlib import Path

import yaml
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.core.saving import load_hparams_from_tags_csv
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, check_folder, check_writable, is_url, open_for_reading
from ldta_lightning.lightning import internals
from ldta_lightning.model.io import files, plain
from ldta_lightning.model.io.files import MapLocation
from ldta_lightning.model.io.plain import Stored


def read_hparams_file(path: PathLike | None, known: Collection[str]) -> dict[str, object]:
    if path is None:
        return {}
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return plain.admit(load_hparams_from_tags_csv(os.fspath(path)), known)
    if suffix not in (".yaml", ".yml"):
        raise LDTAError(f"hparams_file={path} must end in .yaml, .yml or .csv.")
    try:
        with open_for_reading(path) as file:
            return plain.admit(plain_yaml.load(file.read().decode("utf-8-sig")), known)
    except (yaml.YAMLError, UnicodeError) as error:
        raise LDTAError(f"hparams_file={path} is not plain YAML: {error}") from error


class SafeCheckpointIO(TorchCheckpointIO):
    """Reads only data, whatever ``weights_only`` says, and writes a file whole.

    Lightning stages a checkpoint in the temporary folder, and a move from another disk can be cut in the middle.
    """

    def save_checkpoint(self, checkpoint: Stored, path: PathLike, storage_options: object = None) -> None:
        if storage_options is not None:
            raise LDTAError("storage_options cannot be applied. Configure the file system through fsspec instead.")
        files.write(checkpoint, path)

    def load_checkpoint(  # type: ignore[override]
        self, path: PathLike, map_location: MapLocation = "cpu", weights_only: bool | None = None
    ) -> Stored:
        checkpoint = files.read(path, map_location)
        # ddp_spawn hands a bare state dict to the parent through here.
        if not isinstance(checkpoint, dict) or not {"pytorch-lightning_version", "_extra_state"} & set(checkpoint):
            raise LDTAError(f"{path} is not an ldta-lightning checkpoint.")
        return checkpoint


def guard(trainer: Trainer) -> None:
    """Have a Trainer read and write through ``SafeCheckpointIO``, and find out now if it cannot write at all."""
    internals.replace_default_checkpoint_io(trainer, SafeCheckpointIO())
    if trainer.state.fn != "fit" or not trainer.is_global_zero:
        return
    for saver in savers(trainer):
        if saver.dirpath and is_url(saver.dirpath):
            check_writable(saver.dirpath)
        elif saver.dirpath:
            check_folder(saver.dirpath)
            for remains in Path(saver.dirpath).glob(".*.ckpt.*.part"):  # Of a save that was killed.
                remains.unlink(missing_ok=True)


def savers(trainer: Trainer) -> list[ModelCheckpoint]:
    return [callback for callback in trainer.checkpoint_callbacks if isinstance(callback, ModelCheckpoint)]


def save_the_end(trainer: Trainer, has_converged: bool) -> None:
    """Have the last epoch saved, where no callback was due then. Lightning has no public way to ask for that.

    A callback that watches a score is left to itself, as is one that saves seldom if the epochs merely ran out.
    """
    for saver in savers(trainer):
        saves_at_all = saver.every_n_epochs or internals.saves_by_steps(saver)
        if saver.monitor is None and (saver.every_n_epochs == 1 or (has_converged and saves_at_all)):
            internals.save_now(saver, trainer, epoch=trainer.current_epoch - 1)
