"""A neural classifier on topic features."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import BatchSizeFinder
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torchmetrics import Accuracy, ConfusionMatrix, F1Score, MetricCollection

from ldta_lightning.common.devices import Conversion, within_reach
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import as_batch
from ldta_lightning.data.batching.loaders import Needs
from ldta_lightning.data.columns.labels import Classes
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.data.text.tokenizers import Tokenizer
from ldta_lightning.lightning import checkpoints, internals, trainers
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.model.io import files, loading, plain
from ldta_lightning.model.io.files import MapLocation, Source
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.nn import classifier_state, packing
from ldta_lightning.nn.classifier_state import OWN, ClassifierSettings
from ldta_lightning.nn.features import TopicFeatures
from ldta_lightning.nn.networks import BagOfEmbeddings
from ldta_lightning.topic_model import TopicModel

_BATCH_SIZE = 64
_NOT_RESIZED = "Tuner.scale_batch_size cannot resize our batches. Set the data's batch_size."
_COPIED_TOO_EARLY = "it copies the classifier before that knows its classes. Fit for an epoch without it first."


@contextmanager
def _evaluating(module: nn.Module) -> Iterator[None]:
    """Each part then goes back to its own mode, so that a frozen one stays in evaluation."""
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for part, was_training in modes.items():
            part.training = was_training


def _scores_for(classes: Classes) -> MetricCollection:
    size = len(classes.names)
    task = "multilabel" if classes.multilabel else "multiclass"
    scores = {
        "accuracy": Accuracy(task, num_classes=size, num_labels=size),  # type: ignore[arg-type]
        "f1": F1Score(task, num_classes=size, num_labels=size, average="macro"),  # type: ignore[arg-type]
        "confusion": ConfusionMatrix(task, num_classes=size, num_labels=size),  # type: ignore[arg-type]
    }
    return MetricCollection(scores, compute_groups=False)  # type: ignore[arg-type]


class Prediction(NamedTuple):
    labels: list[object]
    """Each document has a class name, or with multiple labels a list of them."""
    probabilities: Tensor
    """The shape is ``(M, C)``, in the order of ``classes``."""


class TopicClassifier(LightningModule, metaclass=HidesInternals):
    """Topic features, joined to an optional second encoder, under a head.

    Args:
        topic_model: A fitted LDTAModule, or its checkpoint.
        encoder: "bag" for a small bag of embeddings; "embeddings" for the data's embedding_column as it is; or a
            module, which gets those embeddings if the data has them and else the batch, and gives a vector a document.
        head: A module from the joined features to a logit for each class. By default dropout and a linear layer.
        trainable: Fine-tune the topics and the prior. Default: ``False``.
        output: The topic features: proportions, log or sqrt; or None to use the encoder alone. Default: ``"sqrt"``.
        groups: Add the masses of the tree's groups. Default: ``False``.
        max_inner_iter: The most iterations of inference for a document. Default: ``15``.
        embedding_size: The width of the bag of embeddings. Default: ``64``.
        dropout: The dropout rate of the default head. Default: ``0.1``.
        learning_rate: The learning rate of AdamW. Default: ``0.03``.
        topic_learning_rate: The learning rate for the logs of the topics and the prior. Default: ``0.03``.
        weight_decay: The weight decay of the encoder and the head. Default: ``0.01``.

    Attributes:
        confusion_matrix: That of the last validation or test: ``(C, C)``, or ``(C, 2, 2)`` for multiple labels.

    Example:
        >>> from ldta_lightning import LDTADataModule, TopicClassifier, examples
        >>> stories, trainer, model = examples.stories(), examples.trainer(), examples.model()
        >>> classifier = TopicClassifier(model, encoder="bag")
        >>> trainer.fit(classifier, LDTADataModule(stories, label_column="label"))
        >>> classifier.classes
        ['farm', 'music', 'oil', 'sport']
    """

    def __init__(
        self,
        topic_model: str | Path | LDTAModule | None = None,
        encoder: str | nn.Module | None = None,
        head: str | nn.Module | None = None,
        *,
        trainable: bool = False,
        output: str | None = "sqrt",
        groups: bool = False,
        max_inner_iter: int = 15,
        embedding_size: int = 64,
        dropout: float = 0.1,
        learning_rate: float = 0.03,
        topic_learning_rate: float = 0.03,
        weight_decay: float = 0.01,
    ) -> None:
        super().__init__()
        settings = ClassifierSettings(
            encoder=OWN if isinstance(encoder, nn.Module) else encoder,
            head=OWN if isinstance(head, nn.Module) else head,
            trainable=bool(trainable),
            output=output,
            groups=bool(groups),
            max_inner_iter=max_inner_iter,
            embedding_size=embedding_size,
            dropout=dropout,
            learning_rate=learning_rate,
            topic_learning_rate=topic_learning_rate,
            weight_decay=weight_decay,
        )
        internals.set_hyperparameters(self, settings.plain())
        self.encoder = encoder if isinstance(encoder, nn.Module) else None
        self.head = head if isinstance(head, nn.Module) else None
        self.features: TopicFeatures | None = None
        self.confusion_matrix: Tensor | None = None
        self._classes: Classes | None = None
        self._width = 0
        self._uses_embeddings = encoder == "embeddings"
        self._packed: dict[str, Tensor | None] = {}
        if isinstance(topic_model, str | os.PathLike):
            topic_model = LDTAModule.load_from_checkpoint(topic_model, "cpu")
        if topic_model is not None:
            self._take_topics(topic_model)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Source,
        map_location: MapLocation = None,
        hparams_file: PathLike | None = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        tokenizer: Tokenizer | None = None,
        **settings: object,
    ) -> Self:
        """Load a classifier from its checkpoint alone.

        Args:
            checkpoint_path, map_location, hparams_file, strict, weights_only, tokenizer: See ``LDTAModule``.
            settings: Arguments in the place of the stored ones. Give ``encoder`` or ``head`` again if it could not be
                stored.

        Returns:
            A classifier that reads raw text.

        Example:
            >>> from ldta_lightning import TopicClassifier, examples
            >>> data, trainer, model = examples.data(), examples.trainer(), examples.model()
            >>> trainer.fit(TopicClassifier(model), data)
            >>> trainer.save_checkpoint("classifier.ckpt")
            >>> TopicClassifier.load_from_checkpoint("classifier.ckpt").predict(["Wheat, corn and barley"]).labels
            ['farm']
        """
        from_file = checkpoints.read_hparams_file(hparams_file, set(loading.arguments_of(cls)) - {"topic_model"})
        classifier = loading.load(
            cls, classifier_state.KIND, checkpoint_path, settings, map_location, from_file, strict, tokenizer
        )
        if tokenizer is not None:
            classifier.topic_features.vectorizer = classifier.topic_features.vectorizer.with_tokenizer(tokenizer)
        return classifier

    def _take_topics(self, model: TopicModel) -> None:
        """Wherever the model is, its copy joins the classifier on the CPU, from where a Trainer moves the whole."""
        settings = self.hparams
        self.features = TopicFeatures(
            model,
            trainable=settings["trainable"] and settings["output"] is not None,
            output=settings["output"] or "sqrt",
            groups=settings["groups"],
            max_inner_iter=settings["max_inner_iter"],
        ).cpu()
        if settings["encoder"] == "bag":
            self.encoder = BagOfEmbeddings(len(model.vectorizer.words), settings["embedding_size"])
        internals.exempt_from_broadcast(self, [f"features.{name}" for name, _ in self.features.named_buffers()])

    def _take_classes(self, classes: Classes, width: int) -> None:
        self._classes = classes
        self._width = width
        if self.head is None:
            self.head = nn.Sequential(
                nn.Dropout(self.hparams["dropout"]), nn.Linear(width, len(classes.names), dtype=self.dtype)
            )
        self.scores = _scores_for(classes)

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        return super()._apply(within_reach(fn), recurse)

    @property
    def topic_features(self) -> TopicFeatures:
        """The layer that infers the topic features."""
        if self.features is None:
            raise LDTAError("the classifier has no topic model. Set topic_model to one, or to its checkpoint.")
        return self.features

    @property
    def classes(self) -> list[object]:
        """The labels of the training split, in the order of the logits."""
        return list(self._trained.names)

    @property
    def _trained(self) -> Classes:
        if self._classes is None:
            raise LDTAError("the classifier is not fitted. Call Trainer.fit or load_from_checkpoint first.")
        return self._classes

    @property
    def data_needs(self) -> Needs:
        """Internal: what ``LDTADataModule`` is to give."""
        return Needs(self.topic_features.vectorizer, self._classes, batch_size=_BATCH_SIZE)

    def setup(self, stage: str) -> None:
        """The head is sized here, ahead of the optimizer and DDP; unless everything is to come from a checkpoint."""
        trainers.prepare(self.trainer, ("32-true", "64-true", "bf16-mixed", "16-mixed"))
        trainers.refuse_callbacks(self.trainer, {BatchSizeFinder: _NOT_RESIZED})
        if stage == "fit" and self._classes is None:
            trainers.refuse_callbacks(self.trainer, dict.fromkeys(trainers.AVERAGING, _COPIED_TOO_EARLY))
        if stage != "fit" or self._classes is not None or self.features is None:
            return
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        loader = data and data.train_dataloader()
        if loader is None or loader.classes is None or len(loader.classes.names) < 2:
            raise LDTAError(
                "a classifier needs an LDTADataModule with two classes or more in training. Set label_column."
            )
        # During this hook self.device is already the Trainer's, but the parts have not been moved there yet.
        nn.Module.cpu(self)
        sample = loader.sample(2)
        self._uses_embeddings |= self.hparams["encoder"] == OWN and sample.embeddings is not None
        with _evaluating(self):
            width = self._join(sample).shape[1]
        self._take_classes(loader.classes, width)
        with _evaluating(self):
            logits = self(sample).shape[1]
        if logits != len(self.classes):
            raise LDTAError(f"the head gives {logits} logits, but there are {len(self.classes)} classes.")

    def _join(self, batch: Batch) -> Tensor:
        parts = [self.topic_features(batch)] if self.hparams["output"] else []
        if self._uses_embeddings and batch.embeddings is None:
            raise LDTAError("this classifier needs embeddings. Set the data's embedding_column, or pass embeddings=.")
        if self.encoder is not None or self._uses_embeddings:
            given = batch.embeddings if self._uses_embeddings else batch
            parts.append(given if self.encoder is None else self.encoder(given))
        return torch.cat([part.to(self.dtype) for part in parts], 1)

    def forward(self, documents: Documents, embeddings: Tensor | ArrayLike | None = None) -> Tensor:
        """Score each class for some documents.

        Args:
            documents: Anything that ``LDTAModule.transform`` takes.
            embeddings: ``(M, E)``, if the classifier was trained with an ``embedding_column``.

        Returns:
            ``(M, C)`` logits.

        Example:
            >>> from ldta_lightning import examples
            >>> classifier = examples.classifier()
            >>> classifier(["Crude oil", "A piano concert"]).shape
            torch.Size([2, 4])
        """
        assert self._trained and self.head is not None
        features = self.topic_features
        batch = as_batch(documents, features.vectorizer)
        if embeddings is not None:
            given = torch.as_tensor(embeddings)
            batch = batch._replace(embeddings=given.to(self.dtype) if given.is_floating_point() else given)
            batch.check()
        logits: Tensor = self.head(self._join(batch.to(features.core.home)))
        return logits

    def predict(self, documents: Documents, embeddings: Tensor | ArrayLike | None = None) -> Prediction:
        """Classify some documents.

        Args:
            documents: Anything that ``LDTAModule.transform`` takes.
            embeddings: ``(M, E)``, if the classifier was trained with an ``embedding_column``.

        Returns:
            ``labels``, a class name for each document or a list of them, and ``(M, C)`` ``probabilities``.

        Example:
            >>> from ldta_lightning import examples
            >>> classifier = examples.classifier()
            >>> classifier.predict(["Crude oil from the refinery"]).labels
            ['oil']
        """
        names, is_multilabel = self._trained
        with _evaluating(self):
            logits = self(documents, embeddings).float()
        if not is_multilabel:
            return Prediction([names[best] for best in logits.argmax(1).tolist()], logits.softmax(1))
        chosen = (logits > 0).tolist()
        labels: list[object] = [[name for name, is_on in zip(names, row, strict=True) if is_on] for row in chosen]
        return Prediction(labels, logits.sigmoid())

    def _labelled(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor] | None:
        """Return the logits and labels of the documents that have a label. The others are counted."""
        if batch.labels is None:
            raise LDTAError("the data has no labels. Set label_column.")
        known = (batch.labels[:, 0] if batch.labels.ndim == 2 else batch.labels) >= 0
        self.log(
            f"{stage}/unlabelled",
            (~known).sum().float(),
            on_step=False,
            on_epoch=True,
            reduce_fx="sum",
            sync_dist=True,
            batch_size=1,
        )
        return (self(batch)[known].float(), batch.labels[known]) if known.any() else None

    def _loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        if self._trained.multilabel:
            return nn.functional.binary_cross_entropy_with_logits(logits, labels.float()) * labels.shape[1]
        return nn.functional.cross_entropy(logits, labels)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        labelled = self._labelled(batch, "train")
        # DDP waits for a gradient of every parameter, also from a rank with nothing to learn from.
        nothing = torch.stack([p.flatten()[:1].sum() * 0 for p in self.parameters() if p.requires_grad]).sum()
        loss = nothing + self._loss(*labelled) if labelled else nothing
        self.log(
            "train/loss",
            loss,
            prog_bar=True,
            on_step=False,
            on_epoch=True,
            sync_dist=True,
            batch_size=len(labelled[1]) if labelled else 0,
        )
        return loss

    @property
    def _stage(self) -> str:
        return "test" if self.trainer.state.fn == "test" else "val"

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if labelled := self._labelled(batch, self._stage):
            logits, labels = labelled
            self.scores.update(logits.sigmoid() if self._trained.multilabel else logits, labels)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_validation_epoch_end(self) -> None:
        scores = self.scores.compute()
        self.scores.reset()
        self.confusion_matrix = scores.pop("confusion").cpu()
        self.log_dict({f"{self._stage}/{name}": value for name, value in scores.items()}, prog_bar=True)

    def on_test_epoch_end(self) -> None:
        self.on_validation_epoch_end()

    def on_predict_start(self) -> None:
        trainers.check_in_order(self.trainer)

    def predict_step(self, batch: Documents, batch_idx: int = 0, dataloader_idx: int = 0) -> Prediction:
        if isinstance(batch, Batch) and not batch.num_documents:
            return Prediction([], torch.zeros(0, len(self.classes)))
        return self.predict(batch)

    def prediction_columns(self, prediction: Prediction) -> Mapping[str, Sequence[object] | np.ndarray]:
        """Internal: return what ``PredictionWriter`` writes of a step's output.

        Several labels are joined by semicolons.
        """
        labels = ["; ".join(map(str, label)) if isinstance(label, list) else label for label in prediction.labels]
        columns = zip(self.classes, prediction.probabilities.numpy(force=True).T, strict=True)
        return {"label": labels} | {f"probability_{name}": column for name, column in columns}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        topics = list(self.topic_features.parameters())
        others = [parameter for name, parameter in self.named_parameters() if not name.startswith("features.")]
        groups = [{"params": others}, {"params": topics, "lr": self.hparams["topic_learning_rate"], "weight_decay": 0}]
        return torch.optim.AdamW(groups, self.hparams["learning_rate"], weight_decay=self.hparams["weight_decay"])

    def get_extra_state(self) -> Stored:
        """Return all that is needed to build the parts again. Their weights follow in the state dict."""
        for name in ("encoder", "head"):
            if self.hparams[name] == OWN and name not in self._packed:
                self._packed[name] = packing.pack(getattr(self, name))
        return classifier_state.of_features(self.topic_features) | {
            "classes": self._classes and tuple(self._classes),
            "width": self._width,
            "dtype": self.dtype,
            "uses_embeddings": self._uses_embeddings,
            "modules": self._packed,
        }

    def set_extra_state(self, state: Stored) -> None:
        home = self.features.core.home if self.features else self.device
        with plain.reporting_damage():
            for name in ("encoder", "head"):
                if name in state["modules"] and getattr(self, name) is None:
                    setattr(self, name, _unpacked(name, state["modules"][name]))
            if self.features is None:
                self._take_topics(classifier_state.blank_model(state))
            else:
                classifier_state.check_same_words(self.features, state)
            if state["classes"] and (self._classes is None or tuple(self._classes) != tuple(state["classes"])):
                self._take_classes(Classes(*state["classes"]), state["width"])
            self._uses_embeddings = bool(state["uses_embeddings"])
            self.to(state["dtype"]).to(home)

    def on_save_checkpoint(self, checkpoint: Stored) -> None:
        checkpoint[files.KEY] = {"format": files.FORMAT, "kind": files.CLASSIFIER}

    def on_load_checkpoint(self, checkpoint: Stored) -> None:
        """Every way in comes through here."""
        checkpoint = files.checked(checkpoint, files.CLASSIFIER)
        known = [*loading.arguments_of(type(self)), *self.hparams]
        before = classifier_state.admit(checkpoint, known)
        classifier_state.check_same_parts(self.hparams, before)
        if self.features is not None:
            classifier_state.check_same_topics(self.features, checkpoint["state_dict"])


def _unpacked(name: str, packed: Tensor | None) -> nn.Module:
    module = packing.unpack(packed)
    if module is None:
        raise LDTAError(
            f"the {name} cannot be rebuilt from the checkpoint alone. Import its class first, "
            f"or give one like it: load_from_checkpoint(path, {name}=...)."
        )
    return module
