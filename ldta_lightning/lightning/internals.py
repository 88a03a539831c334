"""Every use of a private member of Lightning. ``tests/lightning/test_internals.py`` fails by name when one moves."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins.io import CheckpointIO, TorchCheckpointIO
from lightning.pytorch.plugins.io.wrapper import _WrappingCheckpointIO

from ldta_lightning.model.io.plain import Stored


def set_hyperparameters(module: LightningModule, values: Mapping[str, object]) -> None:
    """Store exactly these builtins. ``save_hyperparameters`` stores arguments as given, which may not load safely."""
    module._set_hparams(dict(values))
    module._hparams_initial = dict(module.hparams)  # type: ignore[assignment]
    module._log_hyperparams = True


def exempt_from_broadcast(module: LightningModule, buffers: Iterable[str]) -> None:
    """Keep DDP from overwriting some buffers with those of rank 0."""
    module._ddp_params_and_buffers_to_ignore = list(buffers)  # type: ignore[assignment]


def check_at_end_of_training_epoch(callback: Callback) -> None:
    if isinstance(callback, EarlyStopping):
        callback._check_on_train_epoch_end = True
    elif isinstance(callback, ModelCheckpoint):
        callback._save_on_train_epoch_end = True


def replace_default_checkpoint_io(trainer: Trainer, replacement: CheckpointIO) -> None:
    """A plugin of the user's own is left in place, and one that wraps the default keeps wrapping."""
    holder: Any = trainer.strategy
    while isinstance(holder.checkpoint_io, _WrappingCheckpointIO):
        holder = holder.checkpoint_io
    if type(holder.checkpoint_io) is TorchCheckpointIO:
        holder._checkpoint_io = replacement


def saves_by_steps(saver: ModelCheckpoint) -> bool:
    return bool(saver._every_n_train_steps or saver._train_time_interval)


def save_now(saver: ModelCheckpoint, trainer: Trainer, epoch: int) -> None:
    """Have a callback save, unless it has already saved this step."""
    if not saver._should_skip_saving_checkpoint(trainer):
        candidates = saver._monitor_candidates(trainer) | {"epoch": torch.tensor(epoch)}
        saver._save_topk_checkpoint(trainer, candidates)
        saver._save_last_checkpoint(trainer, candidates)


def rewind_loops(checkpoint: Stored, epochs_done: int) -> None:
    """Make Lightning resume at the first batch of an epoch.

    Left alone it would restart the loader at batch 0 and run only as many batches as were left. This way the whole
    epoch comes again, and the fit skips the documents that it has counted.
    """
    loop = checkpoint["loops"]["fit_loop"]
    for counters in loop["epoch_progress"].values():
        counters.update(dict.fromkeys(counters, epochs_done))
    for name in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
        progress = loop[name]
        progress["total"] = dict.fromkeys(progress["total"], progress["total"]["processed"])
        progress["current"] = dict.fromkeys(progress["current"], 0)
        progress["is_last_batch"] = False


class CLIAccess:
    """A base class to put ahead of ``LightningCLI``."""

    def subcommand_parser(self, name: str) -> Any:
        return self._parser(name)  # type: ignore[attr-defined]

    def _parse_ckpt_path(self) -> None:
        """Lightning would parse a checkpoint's settings before they have been checked."""
