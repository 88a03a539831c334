"""What ``LDTAModule`` logs: its scores, and its topics as text, for which Lightning's loggers have no interface."""

import html
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.utilities import rank_zero_only
from torchmetrics import Metric

from ldta_lightning.common.errors import warn
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.readers.splits import TEST
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.metrics import Coherence, CompletionPerplexity, InSamplePerplexity, TopicDiversity
from ldta_lightning.topic_model import TopicModel

_WINDOW_MEASURES = ("uci", "npmi", "c_v")


class Scoring:
    """One epoch's metrics: completion perplexity and, if ``full``, all the others that the data allows."""

    def __init__(self, model: TopicModel, trainer: Trainer, full: bool) -> None:
        self._model = model
        self._trainer = trainer
        self._full = full
        self._perplexities = {"perplexity": self._placed(CompletionPerplexity())}
        self._coherences: dict[str, Metric] = {}
        if not full:
            return
        self._perplexities["in_sample_perplexity"] = self._placed(InSamplePerplexity())
        self._top_words = model.top_words()
        if max(map(len, self._top_words)) > 1:
            self._coherences["umass"] = self._placed(Coherence(self._top_words, "umass", vocabulary=model.vocabulary))

    def _placed(self, metric: Metric) -> Metric:
        """NCCL adds up only tensors that are on the GPU."""
        return metric.to(self._trainer.strategy.root_device)

    def update(self, batch: Batch) -> None:
        for metric in self._perplexities.values():
            metric.update(self._model, batch)
        for metric in self._coherences.values():
            metric.update(self._model.encode(batch))

    def compute(self) -> dict[str, float]:
        metrics = self._perplexities | self._coherences
        if self._coherences:
            metrics |= self._window_coherences()
        if self._full:
            metrics["diversity"] = self._placed(TopicDiversity())
            metrics["diversity"].update(self._model.topics)
        return {name: float(metric.compute()) for name, metric in metrics.items()}

    def _window_coherences(self) -> dict[str, Metric]:
        trainer = self._trainer
        data = getattr(trainer, "datamodule", None)
        source = None
        if isinstance(data, LDTADataModule):
            source = data.pipeline(self._model.vectorizer)
        if source is None or not source.has_text():
            rank_zero_only(print)("uci, npmi and c_v are left out: they need token order, which this source lacks.")
            return {}
        metrics = {measure: self._placed(Coherence(self._top_words, measure)) for measure in _WINDOW_MEASURES}
        for metric in metrics.values():
            tokens = source.tokens(TEST if source.has(TEST) else None)
            metric.update(islice(tokens, trainer.global_rank, None, trainer.world_size))
        return metrics


def log_text(loggers: Iterable[Any], name: str, make_text: Callable[[], str], step: int) -> None:
    """The text is made only if a logger takes it. One that fails must not cost the fit."""
    for logger in loggers:
        try:
            _log(logger, name, make_text, step)
        except Exception as error:  # Each service's client has errors of its own.
            warn(f"{type(logger).__name__} could not log the {name}: {error!r:.200}")


def _log(logger: Any, name: str, make_text: Callable[[], str], step: int) -> None:
    experiment: Any = getattr(logger, "experiment", None)
    if hasattr(experiment, "add_text"):  # TensorBoard reads Markdown, in which HTML would be live.
        experiment.add_text(name, f"<pre>{html.escape(make_text())}</pre>", step)
    elif hasattr(logger, "log_text"):  # Weights & Biases
        logger.log_text(key=name, columns=[name], data=[[line] for line in make_text().splitlines()], step=step)
    elif hasattr(experiment, "log_text") and hasattr(logger, "run_id"):  # MLflow
        experiment.log_text(logger.run_id, make_text(), f"{name}.txt")
    elif hasattr(experiment, "log_text"):  # Comet
        experiment.log_text(make_text(), step=step)
