"""A fitted model as a layer of another network."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import torch
from torch import Tensor, nn

from ldta_lightning.common.devices import Conversion, moved, within_reach, without_autocast
from ldta_lightning.common.errors import check_choice
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import as_batch
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.inference.estep import EStep, TorchStep, e_step
from ldta_lightning.inference.records import smallest_probability
from ldta_lightning.model.io import files, format_1, loading
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import IN_INFERENCE, WITHOUT_THEMES
from ldta_lightning.model.unmeasured import Restriction
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from ldta_lightning.lightning.module import LDTAModule

OUTPUTS: dict[str, Callable[[Tensor], Tensor]] = {"proportions": lambda x: x, "log": torch.log, "sqrt": torch.sqrt}
_LARGEST_LOG = 15
"""The logarithm of a trained concentration stays within this bound."""


class TopicFeatures(nn.Module, metaclass=HidesInternals):
    """Documents to topic features, from a copy of a fitted model. Covariates are not used: all get the average prior.

    Args:
        model: A fitted ``LDTAModule``.
        trainable: Make topics and prior parameters, which get gradients through the unrolled inference. The
            topics over any landmarks stay fixed. Default: ``False``.
        output: "proportions", or their "log" or "sqrt". Default: ``"proportions"``.
        groups: Append the mass of each of ``tree.groups``. Default: ``False``.
        inference: The method, if not the model's own.
        max_inner_iter: The most iterations, if not the model's own. Training's time and memory grow with it.
        inner_tol: When a document stops, if not the model's own.

    Attributes:
        out_features: How many features a document gets.

    Example:
        >>> from ldta_lightning import TopicFeatures, examples
        >>> model = examples.model()
        >>> TopicFeatures(model, output="sqrt", groups=True).out_features
        6
    """

    def __init__(
        self,
        model: TopicModel,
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
        self.vectorizer = model.vectorizer
        self.settings = model.inference_settings(inference, max_inner_iter, inner_tol)
        self.trainable = trainable
        self.output = output
        self.groups = groups
        self.out_features = model.tree.num_branches if groups else model.num_topics
        with torch.inference_mode(False):
            self.core = copy.deepcopy(model.core)
            if trainable:
                self.core.set_backend("torch")
                # Logs, so that no step can leave the simplex or make a concentration negative.
                self.topic_logits = nn.Parameter(self.core.topics.T.log().contiguous())
                self.log_concentration = nn.Parameter(self.core.concentration.log())
                self.core.set_topics(self.core.topics[:, :0], None, self.core.landmarks)

    @property
    def topics(self) -> Tensor:
        """The ``(K, V)`` topic-word probabilities, as they are now."""
        return self._current()[0].T.detach()

    def _current(self) -> tuple[Tensor, DirichletTree]:
        """Return ``(V, K)`` topics, and the prior."""
        if not self.trainable:
            return self.core.topics.T, self.core.prior
        topics = self.topic_logits.softmax(0).clamp(min=smallest_probability(self.topic_logits.dtype))
        concentration = self.log_concentration.clamp(-_LARGEST_LOG, _LARGEST_LOG).exp()
        return topics, self.core.prior.with_concentration(concentration)

    def forward(self, documents: Documents) -> Tensor:
        """Infer the features.

        Args:
            documents: An ``LDTADataModule`` batch, a dense or sparse count tensor, or whatever ``transform`` takes.

        Returns:
            ``(M, out_features)``, on the module's device.

        Example:
            >>> from ldta_lightning import TopicFeatures, examples
            >>> model = examples.model()
            >>> TopicFeatures(model)(["Crude oil", "A piano concert"]).shape
            torch.Size([2, 4])
        """
        return self.of_proportions(self.proportions(as_batch(documents, self.vectorizer)))

    def proportions(self, batch: Batch) -> Tensor:
        """Internal: return the ``(M, K)`` posterior means."""
        with without_autocast(self.core.concentration.device):
            topics, prior = self._current()
            table, restriction = topics if self.trainable else self.core.word_topics, None
            if batch.measured is not None:
                restriction = Restriction(table, prior, batch.measured)
                table, prior = restriction.table, restriction.prior
            elif self.trainable and self.core.landmarks:
                table = torch.cat([table, self.core.landmarks[0].T])
            step: EStep | None = None
            if self.trainable or restriction:
                step = TorchStep(table, prior) if self.trainable else e_step(table, prior, self.core.backend)
            inferred = self.core.infer(batch, self.settings.method(IN_INFERENCE), step=step)
            posterior = prior.add_counts(inferred.counts)
            return (restriction.lifted(posterior) if restriction else posterior).mean

    def of_proportions(self, proportions: Tensor) -> Tensor:
        """Internal: return the features that some proportions give."""
        with without_autocast(self.core.concentration.device):
            features = self.core.prior.sweeps.up(proportions) if self.groups else proportions
            features = OUTPUTS[self.output](features.clamp(min=torch.finfo(features.dtype).tiny))
        return moved(features, self.core.home)

    def to_model(self) -> "LDTAModule":
        """Make a model of the present topics and prior, such as after fine-tuning.

        Returns:
            A model that reads documents as these features do.

        Example:
            >>> from ldta_lightning import TopicFeatures, examples
            >>> model = examples.model()
            >>> TopicFeatures(model, trainable=True).to_model().num_topics
            4
        """
        from ldta_lightning.lightning.module import LDTAModule

        topics, prior = self._current()
        method = self.settings.method(IN_INFERENCE)
        settings = self.settings.plain() | {"max_inner_iter": method.max_iter, "inner_tol": method.tol}
        settings |= WITHOUT_THEMES | {"covariates": None, "content": None}
        del settings["tree"], settings["concentration"]
        model = LDTAModule.from_parameters(topics.T, prior, self.vectorizer, **settings).to(self.core.home)
        model.core.infer_like(self.core)
        if self.core.landmarks:
            model.core.set_topics(model.core.topics, None, self.core.landmarks)
            model.vectorizer = self.vectorizer
        return model

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        return super()._apply(within_reach(fn), recurse)

    def __getstate__(self) -> Stored:
        """Our own parts give way to their versioned state."""
        attributes = dict(super().__getstate__())
        del attributes["settings"], attributes["vectorizer"]
        attributes["_modules"] = {name: module for name, module in self._modules.items() if name != "core"}
        attributes[files.KEY] = loading.Parts(self.settings, self.core, Record(), self.vectorizer).pickled()
        return attributes

    def __setstate__(self, state: Stored) -> None:
        attributes = dict(state) if files.KEY in state else format_1.features(state)
        ours = attributes.pop(files.KEY)
        super().__setstate__(attributes)
        self.settings, self.core, _, vectorizer = loading.Parts.unpickled(ours, "torch" if self.trainable else None)
        assert vectorizer is not None
        self.vectorizer = vectorizer
