"""What all our metrics share."""

from typing import Self

import torch
from torchmetrics import Metric

from ldta_lightning.common.devices import Conversion, destination, has_float64


class SummingMetric(Metric):
    """A metric whose states are sums in float64. Sent to a device that has none, it stays on the CPU."""

    full_state_update = False

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)

    def _apply(self, fn: Conversion, exclude_state: str = "") -> Self:  # type: ignore[override]
        if has_float64(destination(fn, torch.device("cpu"))):
            super()._apply(fn, exclude_state)
        return self
