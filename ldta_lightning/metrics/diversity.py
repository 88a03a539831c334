"""How different topics are."""

import torch
from torch import Tensor

from ldta_lightning.metrics.summing import SummingMetric


class TopicDiversity(SummingMetric):
    """The share of distinct words among all topics' top words.

    Args:
        top: The number of top words of each topic. Default: ``10``.
        kwargs: These are passed to ``torchmetrics.Metric``.

    Example:
        >>> from ldta_lightning import examples, metrics
        >>> model = examples.model()
        >>> metrics.TopicDiversity(top=8)(model.topics)
        tensor(1.)
    """

    higher_is_better = True
    distinct: Tensor
    listed: Tensor

    def __init__(self, top: int = 10, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.top = top
        for name in ("distinct", "listed"):
            self.add_state(name, torch.zeros((), dtype=torch.int64, device="cpu"), dist_reduce_fx="sum")

    def update(self, topics: Tensor) -> None:
        """Add a model's topics.

        Args:
            topics: The shape is ``(K, V)``.

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> model = examples.model()
            >>> metrics.TopicDiversity().update(model.topics)
        """
        words = torch.as_tensor(topics).topk(min(self.top, topics.shape[1])).indices
        self.distinct += len(words.unique())
        self.listed += words.numel()

    def compute(self) -> Tensor:
        """Compute the diversity of all the topics so far.

        Returns:
            From 1/K, if all have the same words, to 1.

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> model = examples.model()
            >>> diversity = metrics.TopicDiversity(top=16)
            >>> diversity.update(model.topics)
            >>> diversity.compute()
            tensor(0.5000)
        """
        return self.distinct / self.listed
