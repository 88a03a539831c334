"""Topic features for other networks."""

import copy
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ldta_lightning.common.errors import LDTAError, check_choice
from ldta_lightning.data import columns
from ldta_lightning.data.documents import join
from ldta_lightning.data.readers.hub import from_dataset, is_stream
from ldta_lightning.inference.estep import TorchStep
from ldta_lightning.inference.records import smallest_probability
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.prior.distribution import DirichletTree

OUTPUTS: dict[str, Callable[[Tensor], Tensor]] = {"proportions": lambda x: x, "log": torch.log, "sqrt": torch.sqrt}


class TopicFeatures(nn.Module):
    """Documents to ``(M, out_features)`` topic features, from a copy of a fitted model.

    It takes an ``LDTADataModule`` batch, a dense or sparse count tensor, or anything else that ``transform`` does.

    Args:
        model: a fitted ``LDTAModule``.
        trainable: make topics and prior parameters, which get gradients through the unrolled inference.
        output: "proportions", or their "log" or "sqrt".
        groups: append the mass of each of ``tree.groups``.
        inference: the method, if not the model's own.
        max_inner_iter: the most iterations, if not the model's own. Training's time and memory grow with it.
        inner_tol: when a document stops, if not the model's own.
    """

    def __init__(
        self,
        model: LDTAModule,
        trainable: bool = False,
        *,
        output: str = "proportions",
        groups: bool = False,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
    ) -> None:
        super().__init__()
        check_choice("output", output, OUTPUTS)
        self.vectorizer, self.trainable, self.output, self.groups = model.vectorizer, trainable, output, groups
        self.method, self.settings = model._method(inference, max_inner_iter, inner_tol), dict(model.hparams)
        self.out_features = model.tree.num_branches if groups else model.num_topics
        with torch.inference_mode(False):
            self.core = copy.deepcopy(model.core)
            if trainable:
                # Logs, so that no step can leave the simplex or make a concentration negative.
                self.topic_logits = nn.Parameter(self.core.topics.T.log().contiguous())
                self.log_concentration = nn.Parameter(self.core.concentration.log())
                self.core.set_topics(self.core.topics[:, :0])

    def _current(self) -> tuple[Tensor, DirichletTree]:
        """``(V, K)`` topics, and the prior."""
        if not self.trainable:
            return self.core.topics.T, self.core.prior
        topics = self.topic_logits.softmax(0).clamp(min=smallest_probability(self.topic_logits.dtype))
        return topics, self.core.prior._with(self.log_concentration.clamp(-15, 15).exp())

    def forward(self, documents: Any) -> Tensor:
        device = self.core.concentration.device
        batch = self.vectorizer.batch(documents).to(device)
        with torch.autocast(device.type, enabled=False):
            topics, prior = self._current()
            step = TorchStep(topics, prior) if self.trainable else self.core.e_step(self.settings["backend"])
            features = prior.add_counts(step(batch, self.method).counts).mean
            features = prior.sweeps.up(features) if self.groups else features
            return OUTPUTS[self.output](features.clamp(min=torch.finfo(features.dtype).tiny))

    def to_model(self) -> LDTAModule:
        """An ``LDTAModule`` with the present topics and prior."""
        topics, prior = self._current()
        settings = {name: value for name, value in self.settings.items() if name != "tree"}
        method = {
            "inference": self.method.inference,
            "max_inner_iter": self.method.max_iter,
            "inner_tol": self.method.tol,
        }
        return LDTAModule.from_parameters(topics.T, prior, self, **settings | method)


def add_topic_features(
    dataset: Any,
    model: LDTAModule,
    text_column: str | list[str] | None = None,
    column: str = "topic_features",
    **options: Any,
) -> Any:
    """A Hugging Face dataset, or dict of them, with one more column. ``options`` go to ``TopicFeatures``."""
    import datasets

    if isinstance(dataset, Mapping):
        kind: Any = type(dataset)
        return kind({k: add_topic_features(v, model, text_column, column, **options) for k, v in dataset.items()})
    features, table = TopicFeatures(model, **options), from_dataset(dataset, "the dataset")
    if column in table.columns:
        raise LDTAError(f"the dataset already has a column {column!r}. Set column to another name.")
    wanted = columns.Roles((text_column,) if isinstance(text_column, str) else tuple(text_column or ()))
    roles = columns.choose(table, wanted, model.vectorizer.text_columns)
    sources = list(roles.words or roles.text or [roles.image])

    def compute(*values: Any) -> dict[str, Any]:
        if roles.words:
            import pandas as pd

            documents: Any = pd.DataFrame(dict(zip(sources, values, strict=True)))
        else:
            documents = list(values[0]) if len(values) == 1 else list(map(join, zip(*values, strict=True)))
        return {column: features(documents).detach().float().cpu().tolist()}

    extra: dict[str, Any] = {}
    if dataset.features:
        extra["features"] = datasets.Features(
            {**dataset.features, column: datasets.List(datasets.Value("float32"), features.out_features)}
        )
    if not is_stream(dataset):
        # The library's cache cannot see into the model, so it is told.
        content = model.topics.cpu().numpy().tobytes() + model.prior.concentration.cpu().numpy().tobytes()
        settings = [
            dataset._fingerprint,
            sources,
            column,
            options,
            features.method,
            model.tree.parents,
            model.vectorizer.state(),
        ]
        extra["new_fingerprint"] = hashlib.sha256(content + json.dumps(settings, default=repr).encode()).hexdigest()[
            :32
        ]
    return dataset.map(compute, input_columns=sources, batched=True, **extra)
