"""The scores that ``LDTAModule`` logs in validation and testing."""

from itertools import islice
from typing import Any

from torchmetrics import Metric

from ldta_lightning.data.batch import Batch
from ldta_lightning.metrics import Coherence, CompletionPerplexity, InSamplePerplexity, TopicDiversity


class Scoring:
    """One epoch's metrics: completion perplexity and, if ``full``, all the others that the data allows."""

    def __init__(self, model: Any, full: bool) -> None:
        self.model, self.full = model, full
        self.perplexities: dict[str, Metric] = {"perplexity": self._placed(CompletionPerplexity())}
        self.coherences: dict[str, Metric] = {}
        if full:
            self.perplexities["in_sample_perplexity"] = self._placed(InSamplePerplexity())
        if full and len(model.vocabulary) > 1:
            self.coherences["umass"] = self._placed(Coherence(model.top_words(), "umass", vocabulary=model.vocabulary))

    def _placed(self, metric: Metric) -> Metric:
        """NCCL adds up tensors on the GPU; MPS has no float64."""
        return metric.to(self.model.device) if self.model.device.type == "cuda" else metric

    def update(self, batch: Batch) -> None:
        for metric in self.perplexities.values():
            metric.update(self.model, batch)
        for metric in self.coherences.values():
            metric.update(batch)

    def compute(self) -> dict[str, float]:
        model, metrics = self.model, self.perplexities | self.coherences
        data, trainer = model.trainer.datamodule, model.trainer
        if self.coherences and getattr(data, "has_token_order", False):
            for measure in ("uci", "npmi", "c_v"):
                metrics[measure] = self._placed(Coherence(model.top_words(), measure))
                tokens = data.tokens("test" if data.has_split("test") else "all")
                metrics[measure].update(islice(tokens, trainer.global_rank, None, trainer.world_size))
        elif self.coherences:
            model.print("uci, npmi and c_v are left out: they need token order, which this source does not have.")
        if self.full:
            metrics["diversity"] = self._placed(TopicDiversity())
            metrics["diversity"].update(model.topics)
        return {name: float(metric.compute()) for name, metric in metrics.items()}
