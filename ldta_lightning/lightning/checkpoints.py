"""Checkpoint files: their format version, writing them whole, and reading them safely."""

import os
from pathlib import Path
from typing import IO, Any

import torch
from lightning.fabric.utilities.cloud_io import get_filesystem
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, atomic, check_folder

FORMAT = 1
KEY = "ldta"


def _is_local(path: PathLike) -> bool:
    return "://" not in os.fspath(path)


def load(source: PathLike | IO[bytes], map_location: Any = "cpu") -> dict[str, Any]:
    """Read a checkpoint without running any code in it."""
    try:
        if isinstance(source, str | os.PathLike):
            with get_filesystem(os.fspath(source)).open(os.fspath(source), "rb") as file:
                return torch.load(file, map_location, weights_only=True)  # type: ignore[no-any-return]
        return torch.load(source, map_location, weights_only=True)  # type: ignore[no-any-return]
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise LDTAError(f"cannot read the checkpoint {source}: {error.strerror}.") from error
    except Exception as error:
        raise LDTAError(f"{source} is cut short, damaged, or not an ldta-lightning checkpoint.") from error


def check(checkpoint: Any, kind: str, name: Any = "the file") -> dict[str, Any]:
    """Our part of a checkpoint, if it is of this kind and in a format that we read."""
    ours = checkpoint.get(KEY) if isinstance(checkpoint, dict) else None
    if not isinstance(ours, dict) or not isinstance(ours.get("format"), int):
        raise LDTAError(f"{name} is not an ldta-lightning checkpoint.")
    if ours["format"] > FORMAT:
        raise LDTAError(
            f"{name} has checkpoint format version {ours['format']}, newer than the {FORMAT} that this release reads. "
            "Upgrade ldta-lightning."
        )
    if ours.get("kind") != kind:
        raise LDTAError(f"{name} is a checkpoint of {ours.get('kind')}, not of {kind}.")
    return ours


def check_file(source: PathLike | IO[bytes], kind: str) -> None:
    check(load(source), kind, source)
    if not isinstance(source, str | os.PathLike):
        source.seek(0)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and a move from another disk can be cut in the middle."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if storage_options is not None or not _is_local(path):
            return super().save_checkpoint(checkpoint, path, storage_options)
        os.makedirs(os.path.dirname(os.path.abspath(path)), exist_ok=True)
        with atomic(path) as partial, open(partial, "wb") as file:
            return torch.save(checkpoint, file)

    def load_checkpoint(self, path: Any, map_location: Any = "cpu", weights_only: bool | None = None) -> dict[str, Any]:
        if weights_only is False:
            return super().load_checkpoint(path, map_location, weights_only)
        checkpoint = load(path, map_location)
        if not isinstance(checkpoint, dict) or not {"pytorch-lightning_version", "_extra_state"} & set(checkpoint):
            raise LDTAError(f"{path} is not an ldta-lightning checkpoint.")
        return checkpoint


def guard(trainer: Trainer) -> None:
    """Have a Trainer write whole checkpoints, and find out now if it cannot write them at all."""
    if type(trainer.strategy.checkpoint_io) is TorchCheckpointIO:
        trainer.strategy.checkpoint_io = AtomicCheckpointIO()
    if trainer.state.fn == "fit" and trainer.is_global_zero:
        for callback in trainer.checkpoint_callbacks:
            if isinstance(callback, ModelCheckpoint) and callback.dirpath and _is_local(callback.dirpath):
                check_folder(callback.dirpath)
                for remains in Path(callback.dirpath).glob(".*.ckpt.*.part"):  # Of a save that was killed.
                    remains.unlink(missing_ok=True)


def rewind_loops(checkpoint: dict[str, Any], epochs_done: int) -> None:
    """Make Lightning resume at the first batch of an epoch.

    Left alone it would restart the loader at batch 0 and run only as many batches as were left. This way the whole
    pass comes again, and EM skips the documents that it has counted.
    """
    loop = checkpoint["loops"]["fit_loop"]
    for counters in loop["epoch_progress"].values():
        counters.update(dict.fromkeys(counters, epochs_done))
    for name in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
        progress = loop[name]
        progress["total"] = dict.fromkeys(progress["total"], progress["total"]["processed"])
        progress["current"], progress["is_last_batch"] = dict.fromkeys(progress["current"], 0), False
