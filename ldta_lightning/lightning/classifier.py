"""A neural classifier on topic features."""

import os
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torchmetrics import Accuracy, ConfusionMatrix, F1Score, MetricCollection

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.labels import Classes
from ldta_lightning.data.loaders import Needs
from ldta_lightning.data.vectorizer import Vectorizer
from ldta_lightning.lightning import checkpoints, trainers
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.nn import networks
from ldta_lightning.nn.features import OUTPUTS, TopicFeatures
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

_OWN = "custom"
"""Stands in the hyperparameters for a module of the user's, which is in the state."""


class Prediction(NamedTuple):
    labels: list[Any]
    """A class name for each document, or with multiple labels a list of them."""
    probabilities: Tensor
    """``(M, C)``, in the order of ``classes``."""


class TopicClassifier(LightningModule):
    """Topic features, joined to an optional second encoder, under a head.

    Args:
        topic_model: a fitted LDTAModule, or its checkpoint.
        encoder: bag for a small bag of embeddings; embeddings for the data's embedding_column as it is; or a module,
            which gets those embeddings if the data has them and else the batch, and gives a vector a document.
        head: a module from the joined features to a logit for each class. By default dropout and a linear layer.
        trainable: fine-tune the topics and the prior.
        output: the topic features: proportions, log or sqrt; or None to use the encoder alone.
        groups: add the masses of the tree's groups.
        max_inner_iter: the most iterations of inference for a document.
        embedding_size: the width of the bag of embeddings.
        dropout: in the default head.
        learning_rate: for AdamW.
        topic_learning_rate: for the logs of the topics and the prior.
        weight_decay: for the encoder and the head.

    Attributes:
        confusion_matrix: that of the last validation or test: ``(C, C)``, or ``(C, 2, 2)`` for multiple labels.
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
        if isinstance(encoder, str) and encoder != _OWN:
            check_choice("encoder", encoder, ("bag", "embeddings"))
        if isinstance(head, str) and head != _OWN:
            raise LDTAError(f"head must be a module, not {head!r}.")
        check_choice("output", output or "sqrt", OUTPUTS)
        check_number("dropout", dropout, 0, 0.99)
        if output is None and encoder is None:
            raise LDTAError("with output=None and no encoder there are no features. Set one of them.")
        hyperparameters = {
            "encoder": _OWN if isinstance(encoder, nn.Module) else encoder,
            "head": None if head is None else _OWN,
            "trainable": bool(trainable),
            "output": output,
            "groups": bool(groups),
            "max_inner_iter": int(max_inner_iter),
            "embedding_size": int(embedding_size),
            "dropout": float(dropout),
            "learning_rate": float(learning_rate),
            "topic_learning_rate": float(topic_learning_rate),
            "weight_decay": float(weight_decay),
        }
        trainers.keep_hyperparameters(self, hyperparameters)
        self.encoder = encoder if isinstance(encoder, nn.Module) else None
        self.head = head if isinstance(head, nn.Module) else None
        self.features: TopicFeatures | None = None
        self.confusion_matrix: Tensor | None = None
        self._classes: Classes | None = None
        self._width, self._uses_embeddings = 0, encoder == "embeddings"
        self._packed: dict[str, Tensor | None] = {}
        if isinstance(topic_model, str | os.PathLike):
            topic_model = LDTAModule.load_from_checkpoint(topic_model, "cpu")
        if topic_model is not None:
            self._take_topics(topic_model)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: PathLike | IO[bytes], map_location: Any = None, **settings: Any
    ) -> Self:
        """A classifier from its checkpoint alone. Give ``encoder`` or ``head`` again if it could not be stored."""
        checkpoints.check_file(checkpoint_path, "TopicClassifier")
        load: Any = super().load_from_checkpoint
        return load(checkpoint_path, map_location, **{"weights_only": True} | settings)  # type: ignore[no-any-return]

    def _take_topics(self, model: LDTAModule) -> None:
        settings = self.hparams
        self.features = TopicFeatures(
            model,
            settings["trainable"] and settings["output"] is not None,
            output=settings["output"] or "sqrt",
            groups=settings["groups"],
            max_inner_iter=settings["max_inner_iter"],
        )
        if settings["encoder"] == "bag":
            self.encoder = networks.BagOfEmbeddings(len(model.vectorizer.words), settings["embedding_size"])
        self._ddp_params_and_buffers_to_ignore = [f"features.{name}" for name, _ in self.features.named_buffers()]

    def _take_classes(self, classes: Classes, width: int) -> None:
        self._classes, self._width = classes, width
        if self.head is None:
            self.head = nn.Sequential(nn.Dropout(self.hparams["dropout"]), nn.Linear(width, len(classes.names)))
        task: Any = {"task": "multilabel", "num_labels": len(classes.names)}
        task = task if classes.multilabel else {"task": "multiclass", "num_classes": len(classes.names)}
        scores = {
            "accuracy": Accuracy(**task),
            "f1": F1Score(**task, average="macro"),
            "confusion": ConfusionMatrix(**task),
        }
        self.scores = MetricCollection(scores, compute_groups=False)  # type: ignore[arg-type]

    @property
    def topic_features(self) -> TopicFeatures:
        if self.features is None:
            raise LDTAError("the classifier has no topic model. Set topic_model to one, or to its checkpoint.")
        return self.features

    @property
    def classes(self) -> list[Any]:
        return list(self._trained.names)

    @property
    def _trained(self) -> Classes:
        if self._classes is None:
            raise LDTAError("the classifier is not fitted. Call Trainer.fit or load_from_checkpoint first.")
        return self._classes

    @property
    def data_needs(self) -> Needs:
        return Needs(self.topic_features.vectorizer, self._classes, batch_size=64)

    def setup(self, stage: str) -> None:
        """The head is sized here, ahead of the optimizer and DDP; unless everything is to come from a checkpoint."""
        trainers.prepare(self.trainer, ("32-true", "64-true", "bf16-mixed", "16-mixed"))
        if stage != "fit" or self._classes is not None or self.features is None:
            return
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        loader = data and data.train_dataloader()
        if loader is None or loader.classes is None or len(loader.classes.names) < 2:
            raise LDTAError(
                "a classifier needs an LDTADataModule with two classes or more in training. Set label_column."
            )
        sample = loader.sample(2).to(self.device)
        self._uses_embeddings |= self.hparams["encoder"] == _OWN and sample.embeddings is not None
        with torch.no_grad():
            self._take_classes(loader.classes, self._join(sample).shape[1])
            if (width := self(sample).shape[1]) != len(self.classes):
                raise LDTAError(f"the head gives {width} logits, but there are {len(self.classes)} classes.")

    def _join(self, batch: Batch) -> Tensor:
        parts = [self.topic_features(batch)] if self.hparams["output"] else []
        if self._uses_embeddings and batch.embeddings is None:
            raise LDTAError("this classifier needs embeddings. Set the data's embedding_column, or pass embeddings=.")
        if self.encoder is not None or self._uses_embeddings:
            given = batch.embeddings if self._uses_embeddings else batch
            parts.append(given if self.encoder is None else self.encoder(given))
        return torch.cat([part.to(self.dtype) for part in parts], 1)

    def forward(self, documents: Any, embeddings: Any = None) -> Tensor:
        """``(M, C)`` logits, for anything that ``LDTAModule.transform`` takes."""
        assert self._trained and self.head is not None
        batch = self.topic_features.vectorizer.batch(documents)
        if embeddings is not None:
            given = torch.as_tensor(embeddings)
            batch = batch._replace(embeddings=given.to(self.dtype) if given.is_floating_point() else given)
        return self.head(self._join(batch.to(self.device)))  # type: ignore[no-any-return]

    def predict(self, documents: Any, embeddings: Any = None) -> Prediction:
        """Class names and probabilities."""
        was_training, (names, multilabel) = self.training, self._trained
        try:
            with torch.no_grad():
                logits = self.eval()(documents, embeddings).float()
        finally:
            self.train(was_training)
        if multilabel:
            return Prediction(
                [[n for n, on in zip(names, row, strict=True) if on] for row in (logits > 0).tolist()], logits.sigmoid()
            )
        return Prediction([names[best] for best in logits.argmax(1).tolist()], logits.softmax(1))

    def _labelled(self, batch: Batch, stage: str) -> tuple[Tensor, Tensor] | None:
        """The logits and labels of the documents that have a label. The others are counted."""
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
            True,
            on_step=False,
            on_epoch=True,
            sync_dist=True,
            batch_size=len(labelled[1]) if labelled else 0,
        )
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if labelled := self._labelled(batch, "val" if self.trainer.state.fn != "test" else "test"):
            self.scores.update(labelled[0].sigmoid() if self._trained.multilabel else labelled[0], labelled[1])

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_validation_epoch_end(self) -> None:
        stage, scores = "val" if self.trainer.state.fn != "test" else "test", self.scores.compute()
        self.scores.reset()
        self.confusion_matrix = scores.pop("confusion").cpu()
        self.log_dict({f"{stage}/{name}": value for name, value in scores.items()}, prog_bar=True)

    def on_test_epoch_end(self) -> None:
        self.on_validation_epoch_end()

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Prediction:
        return self.predict(batch) if batch.num_documents else Prediction([], torch.zeros(0, len(self.classes)))

    def prediction_columns(self, prediction: Prediction) -> dict[str, Any]:
        """What ``PredictionWriter`` writes of a step's output. Several labels are joined by semicolons."""
        labels = ["; ".join(map(str, label)) if isinstance(label, list) else label for label in prediction.labels]
        columns = zip(self.classes, prediction.probabilities.numpy(force=True).T, strict=True)
        return {"label": labels} | {f"probability_{name}": column for name, column in columns}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        topics = list(self.topic_features.parameters())
        others = [parameter for name, parameter in self.named_parameters() if not name.startswith("features.")]
        groups = [{"params": others}, {"params": topics, "lr": self.hparams["topic_learning_rate"], "weight_decay": 0}]
        return torch.optim.AdamW(groups, self.hparams["learning_rate"], weight_decay=self.hparams["weight_decay"])

    def get_extra_state(self) -> dict[str, Any]:
        """All that is needed to build the parts again. Their weights follow in the state dict."""
        features = self.topic_features
        for name in ("encoder", "head"):
            if self.hparams[name] == _OWN and name not in self._packed:
                self._packed[name] = networks.pack(getattr(self, name))
        return {
            "vectorizer": features.vectorizer.state(),
            "topic_model": features.settings,
            "parents": list(features.core.tree.parents),
            "classes": self._classes and tuple(self._classes),
            "width": self._width,
            "dtype": self.dtype,
            "uses_embeddings": self._uses_embeddings,
            "modules": self._packed,
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        for name, packed in state["modules"].items():
            if getattr(self, name) is None:
                setattr(self, name, networks.unpack(packed))
            if getattr(self, name) is None:
                raise LDTAError(
                    f"the {name} cannot be rebuilt from the checkpoint alone. Import its class first, "
                    f"or give one like it: load_from_checkpoint(path, {name}=...)."
                )
        if self.features is None:
            vectorizer, tree = Vectorizer.from_state(state["vectorizer"]), Tree.from_parents(state["parents"], {})
            blank = torch.ones(tree.num_topics, len(vectorizer.words))
            settings = state["topic_model"] | {"tree": tree}
            self._take_topics(LDTAModule.from_parameters(blank, DirichletTree.symmetric(tree), vectorizer, **settings))
        if state["classes"] and self._classes is None:
            self._take_classes(Classes(*state["classes"]), state["width"])
        self._uses_embeddings = state["uses_embeddings"]
        self.to(state["dtype"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[checkpoints.KEY] = {"format": checkpoints.FORMAT, "kind": "TopicClassifier"}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoints.check(checkpoint, "TopicClassifier")
