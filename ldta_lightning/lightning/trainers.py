"""What our modules ask of a Lightning Trainer."""

import os
import warnings
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.fitting.em import World
from ldta_lightning.lightning import checkpoints


def check_strategy(name: str, replicates: bool = True) -> None:
    known = next((kind for kind in ("FSDP", "DeepSpeed", "ModelParallel", "XLA") if kind.lower() in name.lower()), None)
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
    neighbours = int(os.environ.get("LOCAL_WORLD_SIZE", trainer.num_devices))
    if neighbours > 1:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        torch.set_num_threads(max(1, min(torch.get_num_threads(), cores // neighbours)))
    checkpoints.guard(trainer)
    # Lightning's advice on these does not apply: we log by the epoch, and our loaders need no help.
    for advice in (
        "The number of training batches .* is smaller than the logging interval",
        "You're resuming from a checkpoint that ended before the epoch ended",
        "Using ModelCheckpoint with manual optimization and every_n_train_steps",
        "Total length of `list` across ranks is zero",
        "Couldn't infer the batch indices fetched from your dataloader",
        "It is recommended to use `self.log.'(train|val|test)/",
        "`isinstance.treespec, LeafSpec.` is deprecated",
    ):
        warnings.filterwarnings("ignore", advice)


def keep_hyperparameters(module: Any, values: dict[str, Any]) -> None:
    """Exactly these builtins. ``save_hyperparameters`` would take the arguments as given, which may not load safely."""
    module._set_hparams(dict(values))
    module._hparams_initial = dict(values)
    module._log_hyperparams = True


def world(trainer: Trainer) -> World:
    def reduce(tensor: Tensor) -> Tensor:
        return trainer.strategy.reduce(tensor, reduce_op="sum")

    return World(trainer.global_rank, trainer.world_size, reduce if trainer.world_size > 1 else None)
