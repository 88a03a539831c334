"""How different topics are."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric


class TopicDiversity(Metric):
    """The share of distinct words among all topics' ``top`` words. ``update`` takes ``(K, V)`` topics."""

    higher_is_better = True
    full_state_update = False
    distinct: Tensor
    listed: Tensor

    def __init__(self, top: int = 10, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.top = top
        for name in ("distinct", "listed"):
            self.add_state(name, torch.zeros((), dtype=torch.int64, device="cpu"), dist_reduce_fx="sum")

    def update(self, topics: Tensor) -> None:
        words = torch.as_tensor(topics).topk(min(self.top, topics.shape[1])).indices
        self.distinct += len(words.unique())
        self.listed += words.numel()

    def compute(self) -> Tensor:
        return self.distinct / self.listed
