"""What our modules ask of a Lightning Trainer."""

import os
import warnings
from collections.abc import Mapping

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, StochasticWeightAveraging, WeightAveraging
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from torch import Tensor

from ldta_lightning.common import machine
from ldta_lightning.common.devices import moved
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.lightning import checkpoints, internals

AVERAGING: tuple[type[Callback], ...] = (WeightAveraging, StochasticWeightAveraging)
_SHARDING = ("FSDP", "DeepSpeed", "ModelParallel", "XLA")

# We log by the epoch, and our loaders need no help.
_ADVICE_THAT_DOES_NOT_APPLY = (
    "The number of training batches .* is smaller than the logging interval",
    "You're resuming from a checkpoint that ended before the epoch ended",
    "Using ModelCheckpoint with manual optimization and every_n_train_steps",
    "Total length of `list` across ranks is zero",
    "Couldn't infer the batch indices fetched from your dataloader",
    "It is recommended to use `self.log.'(train|val|test)/",
    "`isinstance.treespec, LeafSpec.` is deprecated",
)


def check_strategy(name: str, replicates: bool = True) -> None:
    known = next((kind for kind in _SHARDING if kind.lower() in name.lower()), None)
    if known or not replicates:
        raise LDTAError(f"{known or name} cannot serve: every rank needs the whole topic model. Use strategy='ddp'.")


def prepare(trainer: Trainer, precisions: tuple[str, ...]) -> None:
    """Refuse what cannot serve, share out the cores, and guard the checkpoints."""
    check_strategy(type(trainer.strategy).__name__, isinstance(trainer.strategy, DDPStrategy | SingleDeviceStrategy))
    if trainer.precision not in precisions:
        raise LDTAError(
            f"half precision (precision={trainer.precision!r}) cannot hold word counts or probabilities. "
            f"Use one of: {', '.join(precisions)}."
        )
    if trainer.overfit_batches:  # type: ignore[attr-defined]
        raise LDTAError(
            "overfit_batches cannot be applied: LDTADataModule draws other batches in each epoch. "
            "Give it a few rows as its source instead."
        )
    neighbours = int(os.environ.get("LOCAL_WORLD_SIZE", trainer.num_devices))
    if neighbours > 1:
        torch.set_num_threads(max(1, min(torch.get_num_threads(), machine.cores() // neighbours)))
    checkpoints.guard(trainer)
    _watch_training_scores_at_epoch_end(trainer)
    for advice in _ADVICE_THAT_DOES_NOT_APPLY:
        warnings.filterwarnings("ignore", advice)


def callbacks_of(trainer: Trainer) -> list[Callback]:
    return trainer.callbacks  # type: ignore[attr-defined, no-any-return]


def _watch_training_scores_at_epoch_end(trainer: Trainer) -> None:
    """We log them at the epoch's end. Where validation has times of its own, Lightning would look for them there."""
    for callback in callbacks_of(trainer):
        if isinstance(callback, EarlyStopping | ModelCheckpoint) and (callback.monitor or "").startswith("train/"):
            internals.check_at_end_of_training_epoch(callback)


def refuse_callbacks(trainer: Trainer, reasons: Mapping[type[Callback], str]) -> None:
    for callback in callbacks_of(trainer):
        for kind, reason in reasons.items():
            if isinstance(callback, kind):
                raise LDTAError(f"{type(callback).__name__} cannot be applied: {reason}")


def may_stop_now(trainer: Trainer) -> bool:
    """A checkpoint that watches a validation score can only take the last epoch in an epoch that validates."""
    every = trainer.check_val_every_n_epoch or 1
    is_watched = any((saver.monitor or "").startswith("val/") for saver in checkpoints.savers(trainer))
    return not is_watched or (trainer.current_epoch + 1) % every == 0


def check_in_order(trainer: Trainer) -> None:
    """Refuse to predict from training batches, whose results could not be told apart."""
    loaders = trainer.predict_dataloaders
    for loader in loaders if isinstance(loaders, list | tuple) else [loaders]:
        if getattr(loader, "is_training", False):
            raise LDTAError(
                "predict cannot take train_dataloader(), whose rows are shuffled and may be only a part of the source. "
                "Give the data module, or its predict_dataloader()."
            )


def process_group(trainer: Trainer) -> ProcessGroup:
    strategy = trainer.strategy

    def all_reduce(tensor: Tensor) -> Tensor:
        """NCCL adds up only tensors that are on the GPU."""
        total = strategy.reduce(moved(tensor, strategy.root_device), reduce_op="sum")
        return total.to(tensor.device).to(tensor.dtype)

    are_running = trainer.world_size > 1 and trainer.state.status == "running" and torch.distributed.is_initialized()
    return ProcessGroup(
        trainer.global_rank, trainer.world_size, all_reduce, strategy.broadcast if are_running else None
    )
