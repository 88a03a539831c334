"""A classifier's optimizer and its schedule."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from ldta_lightning.common.errors import LDTAError

OptimizerFactory = Callable[[Iterable], Optimizer]
SchedulerFactory = Callable[[Optimizer], LRScheduler]

_SHARE_OF_THE_WARM_UP = 0.1
_WARM_UP_OF_AN_ENDLESS_FIT = 100


def with_warm_up_and_decay(optimizer: Optimizer, total_steps: float) -> dict[str, Any]:
    """The rates rise linearly over a tenth of the steps, and then fall linearly to zero."""
    is_endless = not 0 < total_steps < math.inf
    if is_endless:
        warm_up = _WARM_UP_OF_AN_ENDLESS_FIT
    else:
        warm_up = max(1, round(_SHARE_OF_THE_WARM_UP * total_steps))

    def factor(step: int) -> float:
        if step < warm_up:
            return (step + 1) / warm_up
        if is_endless:
            return 1.0
        return max(0.0, (total_steps - step) / max(1, total_steps - warm_up))

    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": LambdaLR(optimizer, factor), "interval": "step"}}


def with_schedule(optimizer: Optimizer, make_scheduler: SchedulerFactory) -> dict[str, Any]:
    """As under LightningCLI, it steps once an epoch."""
    scheduler = make_scheduler(optimizer)
    config: dict[str, Any] = {"scheduler": scheduler}
    if isinstance(scheduler, ReduceLROnPlateau):
        config["monitor"] = getattr(scheduler, "monitor", "val/loss")
    return {"optimizer": optimizer, "lr_scheduler": config}


def check_all_are_trained(parameters: Iterable[torch.nn.Parameter], optimizers: Iterable[Optimizer]) -> None:
    """A LightningCLI of the user's own makes its optimizer before the head exists, which would then never learn."""
    trained = {
        id(parameter) for optimizer in optimizers for group in optimizer.param_groups for parameter in group["params"]
    }
    if any(parameter.requires_grad and id(parameter) not in trained for parameter in parameters):
        raise LDTAError(
            "the optimizer was made before the classifier had its head, so that would not be trained. Give it as "
            "model.optimizer, and any schedule as model.lr_scheduler."
        )
