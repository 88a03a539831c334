"""A fitted model as a layer of another network."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa
import torch
from torch import Tensor, nn

from ldta_lightning.common.devices import Conversion, moved, within_reach, without_autocast
from ldta_lightning.common.errors import LDTAError, check_choice, warn
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import as_batch
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.inference.estep import EStep, TorchStep, e_step
from ldta_lightning.inference.records import padded, smallest_probability
from ldta_lightning.model.io import encoding, files, format_1, loading, migrations, plain
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.parameters import refuse_tracing, stored_tree, under
from ldta_lightning.model.posterior import posterior_of
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import IN_INFERENCE, WITHOUT_THEMES
from ldta_lightning.model.unmeasured import Restriction
from ldta_lightning.nn.exporting import ExportableFeatures
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from ldta_lightning.lightning.module import LDTAModule

OUTPUTS: dict[str, Callable[[Tensor], Tensor]] = {"proportions": lambda x: x, "log": torch.log, "sqrt": torch.sqrt}
DESCRIPTION = "description"
_LARGEST_LOG = 15
"""The logarithm of a trained concentration stays within this bound."""


class TopicFeatures(nn.Module, metaclass=HidesInternals):
    """Documents to topic features, from a copy of a fitted model.

    Its state dict has only tensors, and includes the vocabulary. The model's ``covariates`` and ``content`` are used
    where the documents have those columns: a table's, or the ``batch_columns`` of an ``LDTADataModule``.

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
        self.record = Record(regression=copy.deepcopy(model.record.regression), wording=model.record.wording)
        self.settings = model.inference_settings(inference, max_inner_iter, inner_tol)
        self.trainable = trainable
        self.output = output
        self.groups = groups
        if groups:
            self.out_features = model.tree.num_branches
        else:
            self.out_features = model.num_topics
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
        refuse_tracing()
        return self.of_proportions(self.proportions(as_batch(documents, self.vectorizer, self.record.columns)))

    def proportions(self, batch: Batch) -> Tensor:
        """Internal: return the ``(M, K)`` posterior means."""
        batch = self._with_columns(batch)
        method = self.settings.method(IN_INFERENCE)
        if batch.metadata is not None and not self.trainable:
            return moved(posterior_of(batch, self.core, self.record, method).mean, self.core.concentration.device)
        with without_autocast(self.core.concentration.device):
            topics, prior = self._current()
            if batch.metadata is not None and self.record.regression is not None:
                # The covariates keep their effects, while the average prior is trained.
                average = self.core.concentration
                of_documents = self.core.prior_of_each(
                    self.record.regression.priors(batch.metadata, average.numpy(force=True))
                )
                prior = prior.with_concentration(of_documents.concentration / average * prior.concentration)
            table = topics if self.trainable else self.core.word_topics
            restriction = None
            if batch.measured is not None:
                restriction = Restriction(table, prior, batch.measured)
                table = restriction.table
                prior = restriction.prior
            elif self.trainable and self.core.landmarks:
                table = torch.cat([table, self.core.landmarks[0].T])
            if batch.metadata is not None and self.record.wording is not None:
                table = nn.functional.pad(table, (0, padded(table.shape[1]) - table.shape[1]))
                batch, table = self.record.wording.localised(self.core.tokens_of(batch), table)[:2]
            step: EStep | None = None
            if self.trainable:
                step = TorchStep(table, prior)
            elif restriction:
                step = e_step(table, prior, self.core.engine)
            inferred = self.core.infer(batch, method, step=step, rows=len(table))
            posterior = prior.add_counts(inferred.counts)
            if restriction:
                posterior = restriction.lifted(posterior)
            return posterior.mean

    def _with_columns(self, batch: Batch) -> Batch:
        """Return the batch with those of the model's columns that it has as its metadata, or with no metadata."""
        names = self.record.columns
        if not names or not batch.num_documents:
            return batch._replace(metadata=None)
        if batch.metadata is not None and set(names) & set(batch.metadata.column_names):
            return batch
        carried = {name: values for name, values in (batch.columns or {}).items() if name in names}
        lists = {name: values.tolist() if isinstance(values, Tensor) else values for name, values in carried.items()}
        table = pa.table({name: arrow.to_arrow(values) for name, values in lists.items()})
        return batch._replace(metadata=table if carried else None)

    def of_proportions(self, proportions: Tensor) -> Tensor:
        """Internal: return the features that some proportions give."""
        with without_autocast(self.core.concentration.device):
            if self.groups:
                features = self.core.prior.sweeps.up(proportions)
            else:
                features = proportions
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

    def exportable(self) -> nn.Module:
        """Make a plain module for ``torch.export``, ONNX and tracing, which this one cannot go through.

        Returns:
            A module on the CPU from dense ``(B, V)`` counts to nearly the same features, for any B. It reads the words
            alone, with no embeddings or columns.

        Raises:
            LDTAError: If ``inference`` is "ep".

        Example:
            >>> import torch
            >>> from ldta_lightning import TopicFeatures, examples
            >>> model = examples.model()
            >>> counts = torch.tensor(model.encode(["Crude oil", "A piano"]).to_scipy().toarray())
            >>> TopicFeatures(model).exportable()(counts).argmax(1).tolist()[0]
            0
        """
        topics, prior = self._current()
        method = self.settings.method(IN_INFERENCE)._replace(min_initial_count=self.core.min_initial_count)
        return ExportableFeatures(topics, prior, method, self.core.count_unit, self.groups, OUTPUTS[self.output]).eval()

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        """What is not a tensor goes into one of bytes, with the vocabulary. No tensor is a view of a larger one."""
        state = super().state_dict(*args, **kwargs)
        prefix = kwargs.get("prefix", "")
        others = {}
        for name, value in under(f"{prefix}core.", state).items():
            if isinstance(value, Tensor):
                state[f"{prefix}core.{name}"] = value.clone(memory_format=torch.contiguous_format)
            else:
                others[name] = state.pop(f"{prefix}core.{name}")
        description = loading.extra_state(self.record, self.vectorizer) | {"core": others}
        state[prefix + DESCRIPTION] = encoding.as_tensor(description)
        return state

    def drop_description(self, state: Stored, prefix: str) -> None:
        """Internal: give a state dict the form without the vocabulary, for a module that stores that by itself."""
        del state[prefix + DESCRIPTION]
        for name, value in self.core.state().items():
            state.setdefault(f"{prefix}core.{name}", value)

    def _load_from_state_dict(self, state: Stored, prefix: str, *others: Any) -> None:  # type: ignore[override]
        """A description of None says that the module which holds these features has checked the vocabulary."""
        if prefix + DESCRIPTION not in state:
            self._warn_if_other_topics(state.get(f"{prefix}core.word_topics"))
        stored = state.pop(prefix + DESCRIPTION, None)
        if stored is not None:
            with plain.reporting_damage():
                self._take_description(encoding.from_tensor(stored), state, prefix)
        super()._load_from_state_dict(state, prefix, *others)

    def _take_description(self, description: Stored, state: Stored, prefix: str) -> None:
        """The stored topics come with their own words, so the features are those that were stored."""
        description = migrations.extra_state(description)
        state.update({f"{prefix}core.{name}": value for name, value in description["core"].items()})
        tree = stored_tree(under(f"{prefix}core.", state))
        vectorizer = loading.stored_vectorizer(description["vectorizer"], self.vectorizer)
        record = Record.from_state(description["record"])
        assert vectorizer is not None

        if self.groups:
            size = tree.num_branches
        else:
            size = tree.num_topics
        if size != self.out_features:
            raise LDTAError(f"the state dict has {size} topic features, but this module has {self.out_features}.")
        if (f"{prefix}topic_logits" in state) != self.trainable:
            raise LDTAError(f"the state dict is of features with trainable={not self.trainable}. Make these so too.")
        table = state[f"{prefix}topic_logits" if self.trainable else f"{prefix}core.word_topics"]
        if len(table) != len(vectorizer.words):
            raise LDTAError("the state dict is damaged: its topics and its vocabulary differ in size.")
        if self.trainable and (
            table.shape != self.topic_logits.shape or tree.num_branches != len(self.log_concentration)
        ):
            raise LDTAError("the state dict's topics or tree differ in size from those of these trainable features.")
        loading.check_landmarks(state.get(f"{prefix}core.landmark_topics"), record, vectorizer)
        record.check_columns(tree, vectorizer)
        self.vectorizer = vectorizer
        self.record = record

    def _warn_if_other_topics(self, table: Tensor | None) -> None:
        current = self.core.topics.T
        if self.trainable or not isinstance(table, Tensor):
            return
        if table.shape != current.shape or not torch.allclose(table.to(current), current, rtol=1e-4):
            warn(
                "this state dict is from an earlier release, and has other topics but not their words. Unless its "
                "model had the same vocabulary, the features are now wrong. Make the features from that very model."
            )

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        return super()._apply(within_reach(fn), recurse)

    def __getstate__(self) -> Stored:
        """Our own parts give way to their versioned state."""
        attributes = dict(super().__getstate__())
        del attributes["settings"], attributes["vectorizer"], attributes["record"]
        attributes["_modules"] = {name: module for name, module in self._modules.items() if name != "core"}
        attributes[files.KEY] = loading.ModelParts(self.settings, self.core, self.record, self.vectorizer).pickled()
        return attributes

    def __setstate__(self, state: Stored) -> None:
        if files.KEY in state:
            attributes = dict(state)
        else:
            attributes = format_1.features(state)
        ours = attributes.pop(files.KEY)
        super().__setstate__(attributes)
        parts = loading.ModelParts.unpickled(ours, "torch" if self.trainable else None)
        self.settings, self.core, self.record, vectorizer = parts
        assert vectorizer is not None
        self.vectorizer = vectorizer
