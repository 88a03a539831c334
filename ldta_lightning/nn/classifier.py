"""A classifier on topic features, embeddings and words."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import BatchSizeFinder
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ldta_lightning.classifying.classifier import Descriptions, described
from ldta_lightning.classifying.kernels import Features
from ldta_lightning.classifying.scores import decisions
from ldta_lightning.common.devices import Conversion, within_reach
from ldta_lightning.common.errors import LDTAError, check_number, ignoring_warnings, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import as_batch
from ldta_lightning.data.batching.loaders import Loader, Needs, loader_for
from ldta_lightning.data.columns.labels import Classes
from ldta_lightning.data.corpus.vectorizer import UNKNOWN_TEXT, Documents
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.encoders import AUTO, Encoder
from ldta_lightning.data.embedding.passages import embed_texts
from ldta_lightning.data.readers.splits import TEST, VAL
from ldta_lightning.data.text.tokenizers import Tokenizer
from ldta_lightning.lightning import checkpoints, internals, trainers
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.model.io import files, loading, plain
from ldta_lightning.model.io.files import MapLocation, Source
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.io.sharing import Shareable, Shared
from ldta_lightning.model.record import Record
from ldta_lightning.nn import card, classifier_state, packing
from ldta_lightning.nn.classifier_state import BAG, EMBEDDINGS, NEVER_STORED, OWN, RIDGE, ClassifierSettings
from ldta_lightning.nn.explaining import Explainer, topic_names
from ldta_lightning.nn.features import DESCRIPTION, TopicFeatures
from ldta_lightning.nn.inputs import batch_for, embedder_for, fit_own_topics
from ldta_lightning.nn.networks import BagOfEmbeddings
from ldta_lightning.nn.optimizing import (
    OptimizerFactory,
    SchedulerFactory,
    check_all_are_trained,
    with_schedule,
    with_warm_up_and_decay,
)
from ldta_lightning.nn.pretrained import PretrainedEncoder
from ldta_lightning.nn.ridge_head import RidgeHead
from ldta_lightning.nn.tally import Tally
from ldta_lightning.topic_model import TopicModel

_BATCH_SIZE = 64
_ROWS_AT_ONCE = 1024
_NO_CLASSES = "a classifier needs an LDTADataModule with two classes or more in training. Set label_column."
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


class Prediction(NamedTuple):
    """What a classifier says of M documents.

    Attributes:
        labels: Each document has a class name, or with multiple labels a list of them.
        probabilities: ``(M, C)``, in the order of ``classes``.
    """

    labels: list[object]
    probabilities: Tensor


class TopicClassifier(LightningModule, Shareable, metaclass=HidesInternals):
    """Topic features, joined to an optional second encoder, under a head.

    From a few hundred labels, ``TopicClassifier("auto", encoder="embeddings", head="ridge")`` does best.

    Args:
        topic_model: A fitted LDTAModule, or its checkpoint; or "auto" to fit topics first, on all the training rows,
            labelled or not.
        encoder: "embeddings" for the data's embedding_column, or else the vectors of the data's or the topic model's
            embedding_model; the name or folder of a Hugging Face or sentence-transformers model, which is fine-tuned;
            "bag" for a small bag of embeddings; or a module, which gets the embedding_column if the data has one and
            else the batch, and gives a vector a document.
        head: "ridge" for kernel ridge regression over the embeddings, the words and the topics, which needs one epoch
            and no learning rate, and keeps up to 3,000 of the labelled texts. Or a module from the joined features to a
            logit for each class. By default dropout and a linear layer.
        class_descriptions: For the ridge head, a text that says what a class is about. By default its name serves,
            unless the names are mere codes.
        trainable: Fine-tune the topics and the prior. Default: ``False``.
        output: The topic features: proportions, log or sqrt; or None to leave them out. Default: ``"sqrt"``.
        groups: Add the masses of the tree's groups. Default: ``False``.
        max_inner_iter: The most iterations of inference for a document. Default: ``15``.
        embedding_size: The width of the bag of embeddings. Default: ``64``.
        dropout: The dropout rate of the default head. Default: ``0.1``.
        learning_rate: The learning rate of AdamW. Default: ``0.03``.
        topic_learning_rate: The learning rate for the logs of the topics and the prior. Default: ``0.03``.
        encoder_learning_rate: That for a pretrained encoder. With one, all the rates warm up and then decay linearly.
            Default: ``5e-05``.
        weight_decay: The weight decay of the encoder and the head. Default: ``0.01``.
        optimizer: A function from the parameters to an optimizer, in the place of AdamW. The topics and a pretrained
            encoder keep their own rates.
        lr_scheduler: A function from the optimizer to a schedule, which steps once an epoch.

    Attributes:
        confusion_matrix: That of the last validation or test: ``(C, C)``, or ``(C, 2, 2)`` for multiple labels.

    Example:
        >>> from ldta_lightning import LDTADataModule, TopicClassifier, examples
        >>> classifier = TopicClassifier("auto", head="ridge")
        >>> examples.trainer().fit(classifier, LDTADataModule(examples.stories(), label_column="label"))
        >>> classifier.classes
        ['farm', 'music', 'oil', 'sport']
    """

    # A pickle of an earlier release has none of these.
    _fits_own_topics = False
    _embedder: Encoder | None = None
    _thresholds: list[float] | None = None
    _columns: Sequence[str] = ()
    _make_optimizer: OptimizerFactory | None = None
    _make_scheduler: SchedulerFactory | None = None
    _latest_scores: Mapping[str, float] = {}
    _position = (-1, 0)
    _resumed_at = (-1, 0)

    def __init__(
        self,
        topic_model: str | Path | LDTAModule | None = None,
        encoder: str | nn.Module | None = None,
        head: str | nn.Module | None = None,
        *,
        class_descriptions: dict[Any, str] | None = None,
        trainable: bool = False,
        output: str | None = "sqrt",
        groups: bool = False,
        max_inner_iter: int = 15,
        embedding_size: int = 64,
        dropout: float = 0.1,
        learning_rate: float = 0.03,
        topic_learning_rate: float = 0.03,
        encoder_learning_rate: float = 5e-5,
        weight_decay: float = 0.01,
        optimizer: OptimizerFactory | None = None,
        lr_scheduler: SchedulerFactory | None = None,
    ) -> None:
        super().__init__()
        if isinstance(encoder, os.PathLike):
            encoder = os.path.abspath(encoder)
        settings = ClassifierSettings(
            encoder=OWN if isinstance(encoder, nn.Module) else encoder,
            head=OWN if isinstance(head, nn.Module) else head,
            class_descriptions=class_descriptions,
            trainable=bool(trainable),
            output=output,
            groups=bool(groups),
            max_inner_iter=max_inner_iter,
            embedding_size=embedding_size,
            dropout=dropout,
            learning_rate=learning_rate,
            topic_learning_rate=topic_learning_rate,
            encoder_learning_rate=encoder_learning_rate,
            weight_decay=weight_decay,
        )
        internals.set_hyperparameters(self, settings.plain())
        self.encoder = encoder if isinstance(encoder, nn.Module) else None
        self.head = head if isinstance(head, nn.Module) else None
        self.features: TopicFeatures | None = None
        self.confusion_matrix: Tensor | None = None
        self._classes: Classes | None = None
        self._width = 0
        self._uses_embeddings = encoder == EMBEDDINGS
        self._packed: dict[str, Tensor | None] = {}
        self.use_optimizer(optimizer, lr_scheduler)

        self._fits_own_topics = isinstance(topic_model, str) and topic_model == AUTO
        if topic_model is not None:
            classifier_state.check_name_of_encoder(settings.encoder)
        if topic_model is None or self._fits_own_topics:
            return
        if isinstance(topic_model, str | os.PathLike):
            topic_model = LDTAModule.load_from_checkpoint(topic_model, "cpu")
        self._take_topics(topic_model)

    def use_optimizer(self, optimizer: OptimizerFactory | None, lr_scheduler: SchedulerFactory | None) -> None:
        """Internal: take those of LightningCLI, which can only be made once the head is there."""
        self._make_optimizer = optimizer or self._make_optimizer
        self._make_scheduler = lr_scheduler or self._make_scheduler

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Source,
        map_location: MapLocation = None,
        hparams_file: PathLike | None = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        tokenizer: Tokenizer | None = None,
        embedding_model: object = None,
        **settings: object,
    ) -> Self:
        """Load a classifier from its checkpoint alone.

        Args:
            checkpoint_path, map_location, hparams_file, strict, weights_only, tokenizer, embedding_model: See
                ``LDTAModule``.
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
        from_file = checkpoints.read_hparams_file(hparams_file, set(loading.arguments_of(cls)) - set(NEVER_STORED))
        classifier = loading.load(
            cls, classifier_state.KIND, checkpoint_path, settings, map_location, from_file, strict, tokenizer
        )
        if tokenizer is not None:
            classifier.topic_features.vectorizer = classifier.topic_features.vectorizer.with_tokenizer(tokenizer)
        if embedding_model is not None:
            classifier._take_embedding_model(embedding_model)
        return classifier

    @classmethod
    def from_folder(cls, folder: PathLike, map_location: MapLocation, settings: dict[str, Any]) -> Self:
        """Internal: load a folder as a checkpoint would be."""
        return cls.load_from_checkpoint(folder, map_location, **settings)

    def shared(self) -> Shared:
        """Internal: return what goes into a folder."""
        ridge = None
        if isinstance(self.head, RidgeHead):
            ridge = self.head.classifier
        classes = self.classes
        return card.shared(
            dict(self.hparams),
            self.state_dict(),
            self.topic_features,
            classes,
            self._latest_scores,
            ridge,
            self._embedder,
        )

    def _take_embedding_model(self, embedding_model: object) -> None:
        features = self.topic_features
        if self._embedder is not None:
            self._embedder = encoders.choose(embedding_model, list).standing_in_for(self._embedder)
        if features.vectorizer.landmarks or self._embedder is None:
            features.vectorizer = features.vectorizer.with_given_encoder(embedding_model)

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
        self.features.record = Record()  # A classifier reads the documents alone, whatever columns its batches have.
        if settings["encoder"] == BAG:
            self.encoder = BagOfEmbeddings(len(model.vectorizer.words), settings["embedding_size"])
        internals.exempt_from_broadcast(self, [f"features.{name}" for name, _ in self.features.named_buffers()])

    def _take_classes(self, classes: Classes, width: int) -> None:
        self._classes = classes
        self._width = width
        if self.head is None and self.hparams["head"] == RIDGE:
            self.head = RidgeHead()
        elif self.head is None:
            layer = nn.Linear(width, len(classes.names), dtype=self.dtype)
            if isinstance(self.encoder, PretrainedEncoder):
                nn.init.zeros_(layer.weight)  # The gradients of a random head would first of all damage the encoder.
            self.head = nn.Sequential(nn.Dropout(self.hparams["dropout"]), layer)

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
        vectorizer = self.topic_features.vectorizer
        return Needs(vectorizer, self._classes, _BATCH_SIZE, texts=self._reads_texts, only_labelled=True)

    @property
    def _reads_texts(self) -> bool:
        encoder = self.hparams["encoder"]
        return self.hparams["head"] == RIDGE or encoder == EMBEDDINGS or classifier_state.is_pretrained(encoder)

    def setup(self, stage: str) -> None:
        """The parts are made here, ahead of the optimizer and DDP; unless everything is to come from a checkpoint."""
        trainers.prepare(self.trainer, ("32-true", "64-true", "bf16-mixed", "16-mixed"))
        trainers.refuse_callbacks(self.trainer, {BatchSizeFinder: _NOT_RESIZED})
        if stage != "fit" or self._classes is not None:
            return
        trainers.refuse_callbacks(self.trainer, dict.fromkeys(trainers.AVERAGING, _COPIED_TOO_EARLY))
        if self.features is None and not self._fits_own_topics:
            return
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if not isinstance(data, DataSource) or data.pipeline().settings.mapping.label is None:
            raise LDTAError(_NO_CLASSES)
        if self.features is None:
            data.pipeline().progress = self.trainer.progress_bar_callback is not None
            group = trainers.process_group(self.trainer)
            self._take_topics(fit_own_topics(data.pipeline(), self.hparams["output"] is not None, group))

        loader = data.train_dataloader()  # type: ignore[attr-defined]
        if loader.classes is None or len(loader.classes.names) < 2 - loader.classes.multilabel:
            raise LDTAError(_NO_CLASSES)
        # During this hook self.device is already the Trainer's, but the parts have not been moved there yet.
        nn.Module.cpu(self)
        sample = loader.sample(2)
        self._choose_encoder(sample, data)
        self._size_head(sample, loader.classes)

    def _choose_encoder(self, sample: Batch, data: DataSource) -> None:
        encoder = self.hparams["encoder"]
        if encoder == OWN:
            self._uses_embeddings = sample.embeddings is not None
            self._columns = list(sample.columns or ())
        elif classifier_state.is_pretrained(encoder) and self.hparams["head"] != RIDGE:
            self.encoder = PretrainedEncoder.named(encoder).to(self.dtype)
        elif classifier_state.is_pretrained(encoder):
            self._uses_embeddings = True
            self._embedder = encoders.choose(encoder, list).with_probe()
        elif encoder == EMBEDDINGS and sample.embeddings is None:
            self._embedder = embedder_for(data, self.topic_features.vectorizer)

    def _size_head(self, sample: Batch, classes: Classes) -> None:
        if self.hparams["head"] == RIDGE:
            described(classes.names, self.hparams["class_descriptions"])  # It refuses a class that is not there.
            self._take_classes(classes, 0)
            return
        with _evaluating(self):
            width = self._joined(sample, self.proportions_of(sample)).shape[1]
        self._take_classes(classes, width)
        with _evaluating(self):
            logits = self(sample).shape[1]
        if logits != len(self.classes):
            raise LDTAError(f"the head gives {logits} logits, but there are {len(self.classes)} classes.")

    # From documents to logits

    def _batch(self, documents: Documents, embeddings: Tensor | ArrayLike | None, needs_texts: bool = False) -> Batch:
        features = self.topic_features
        batch = batch_for(documents, features.vectorizer, needs_texts or self._reads_texts, self._columns)
        if embeddings is not None:
            given = torch.as_tensor(embeddings)
            batch = batch._replace(embeddings=given.to(self.dtype) if given.is_floating_point() else given)
            batch.check()
        return batch.to(features.core.home)

    def batch_of_texts(self, texts: list[str]) -> Batch:
        """Internal: return a batch that has no columns."""
        with ignoring_warnings(UNKNOWN_TEXT):
            batch = as_batch(texts, self.topic_features.vectorizer)
        return batch._replace(texts=texts).to(self.topic_features.core.home)

    def proportions_of(self, batch: Batch) -> Tensor | None:
        """Internal: return the topics' proportions, if they are used."""
        if not self.hparams["output"]:
            return None
        return self.topic_features.proportions(batch)

    def _embeddings(self, batch: Batch) -> Tensor | None:
        if not self._uses_embeddings:
            return None
        if batch.embeddings is not None and self._embedder is None:
            return batch.embeddings
        if self._embedder is None or batch.texts is None:
            if self._embedder:
                way_out = "Give texts."
            else:
                way_out = "Set the data's embedding_column, or pass embeddings=."
            raise LDTAError(f"this classifier needs embeddings. {way_out}")
        return torch.from_numpy(embed_texts(batch.texts, self._embedder)).to(batch.words.device)

    def _joined(self, batch: Batch, proportions: Tensor | None) -> Tensor:
        parts = []
        if proportions is not None:
            parts.append(self.topic_features.of_proportions(proportions))
        embeddings = self._embeddings(batch)
        if self.encoder is not None:
            parts.append(self.encoder(batch if embeddings is None else embeddings))
        elif embeddings is not None:
            parts.append(embeddings)
        return torch.cat([part.to(self.dtype) for part in parts], 1)

    def _for_ridge(self, batch: Batch, proportions: Tensor | None) -> Features:
        solved = None
        if isinstance(self.head, RidgeHead):
            solved = self.head.solved
        if solved is not None and solved.examples.texts is not None and batch.texts is None:
            raise LDTAError("this classifier's head reads text, and these documents have none.")
        has_texts = batch.texts is not None and (solved is None or solved.examples.texts is not None)
        return Features(
            texts=batch.texts if has_texts else None,
            counts=None if has_texts else batch.to_scipy(),
            embeddings=_as_array(self._embeddings(batch)),
            proportions=_as_array(proportions),
        )

    def logits_of(self, batch: Batch, proportions: Tensor | None = None) -> Tensor:
        """Internal: ``proportions`` take the place of the inferred ones."""
        assert self._trained and self.head is not None
        if not batch.num_documents:
            return batch.counts.new_zeros(0, len(self.classes)).to(self.dtype)
        if proportions is None:
            proportions = self.proportions_of(batch)
        for_the_head = self._for_ridge if isinstance(self.head, RidgeHead) else self._joined
        logits: Tensor = self.head(for_the_head(batch, proportions))
        return logits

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
        return self.logits_of(self._batch(documents, embeddings))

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
            probabilities = self._probabilities(self(documents, embeddings))
        chosen = [[names[place] for place in np.flatnonzero(row)] for row in self._decisions(probabilities)]
        return Prediction([labels if is_multilabel else labels[0] for labels in chosen], probabilities)

    def _probabilities(self, logits: Tensor) -> Tensor:
        if self._trained.multilabel:
            return logits.float().sigmoid()
        return logits.float().softmax(1)

    def _decisions(self, probabilities: Tensor) -> np.ndarray:
        return decisions(probabilities.numpy(force=True), self._all_thresholds())

    def _all_thresholds(self) -> np.ndarray | None:
        """With one label a document there are none."""
        if not self._trained.multilabel:
            return None
        if isinstance(self.head, RidgeHead):
            return self.head.classifier.thresholds
        return np.array(self._thresholds or [0.5] * len(self.classes))

    def class_table(self, data: DataSource) -> pd.DataFrame:
        """Score each class on labelled documents.

        Args:
            data: An ``LDTADataModule`` with ``label_column``. Its test split is scored, or else its validation split,
                or else all its labelled rows.

        Returns:
            A row for each class: ``name``, ``support``, ``precision``, ``recall``, ``f1`` and ``threshold``. With one
            label a document the likeliest class is chosen, so the threshold is missing.

        Example:
            >>> from ldta_lightning import examples
            >>> examples.classifier().class_table(examples.data())["support"].tolist()
            [50, 50, 50, 50]
        """
        if not isinstance(data, DataSource) or data.pipeline().settings.mapping.label is None:
            raise LDTAError("class_table needs an LDTADataModule with label_column.")
        needs = self.data_needs._replace(classes=self._trained)
        pipeline = data.pipeline(needs.vectorizer)
        split = next((split for split in (TEST, VAL) if pipeline.has(split)), None)
        tally = Tally(self._trained)
        with _evaluating(self):
            for batch in loader_for(pipeline, split, needs, _ROWS_AT_ONCE, SINGLE_PROCESS):
                self._score(_labelled(batch).to(self.topic_features.core.home), tally)
        thresholds = self._all_thresholds()
        columns = tally.by_class() | {"threshold": np.nan if thresholds is None else thresholds}
        return pd.DataFrame({"name": self.classes} | columns)

    def explain(
        self, documents: Documents, count: int = 5, embeddings: Tensor | ArrayLike | None = None
    ) -> pd.DataFrame:
        """Give the reasons for each predicted label, or for the likeliest where none is predicted.

        Args:
            documents: Anything that ``predict`` takes.
            count: The most reasons of each kind. Default: ``5``.
            embeddings: As for ``predict``.

        Returns:
            A row for each reason: ``document`` (its place, from 0), ``label``, ``kind``, ``feature`` and ``weight``.
            The weight of a ``topic`` or a ``word`` is how far the label's log odds fall without it. That of an
            ``example``, which only the ridge head has, is what a labelled text adds to the label's score.

        Example:
            >>> from ldta_lightning import examples
            >>> reasons = examples.classifier().explain(["Yesterday's wheat"])
            >>> reasons.query("kind == 'word'")[["label", "feature"]].to_numpy().tolist()
            [['farm', 'wheat']]
        """
        check_number("count", count, 1, whole=True)
        features = self.topic_features
        batch = self._batch(documents, embeddings, needs_texts=True)
        names = topic_names(features.topics, features.vectorizer, features.core.tree.names)
        explainer = Explainer(self, features.vectorizer, names, self._trained.multilabel)
        with _evaluating(self):
            probabilities = self._probabilities(self.logits_of(batch))
            chosen = self._decisions(probabilities)
            labels = [
                np.flatnonzero(row).tolist() or [int(of_document.argmax())]
                for row, of_document in zip(chosen, probabilities, strict=True)
            ]
            return explainer.table(batch, labels, self.classes, count)

    def examples_for(self, batch: Batch, label: int) -> dict[str, float]:
        """Internal: return what each labelled text adds to one document's score for a class."""
        if not isinstance(self.head, RidgeHead) or self.head.classifier.examples.texts is None:
            return {}
        support = self.head.classifier.support(self._for_ridge(batch, self.proportions_of(batch)), label)[0]
        return {self.head.classifier.examples.texts[place]: float(support[place]) for place in np.argsort(support)}

    # Training and scoring

    def _summed_loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        if self._trained.multilabel:
            return nn.functional.binary_cross_entropy_with_logits(logits.float(), labels.float(), reduction="sum")
        return nn.functional.cross_entropy(logits.float(), labels, reduction="sum")

    def on_train_start(self) -> None:
        check_all_are_trained(self.head.parameters() if self.head else (), self.trainer.optimizers)
        if isinstance(self.trainer.train_dataloader, Loader):
            self.trainer.train_dataloader.resumed_at = self._resumed_at
        self._resumed_at = (-1, 0)
        self._begin_epoch()  # Lightning leaves out the next hook where it resumes within an epoch.

    def on_train_epoch_start(self) -> None:
        self._begin_epoch()

    def _begin_epoch(self) -> None:
        self._tally = Tally(self._trained)
        self._has_ended_epoch = False
        self._latest_scores = {}
        if isinstance(self.head, RidgeHead):
            self.head.begin_epoch()

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        labelled = _labelled(batch)
        self._tally.unlabelled += batch.num_documents - labelled.num_documents
        self._position = self.current_epoch, batch.span[1]
        # DDP waits for a gradient of every parameter, also from a rank with nothing to learn from.
        loss = torch.stack(
            [parameter.flatten()[:1].sum() * 0 for parameter in self.parameters() if parameter.requires_grad]
        ).sum()
        if isinstance(self.head, RidgeHead):
            self._gather(self.head, labelled)
        else:
            loss = loss + self._share_of_the_loss(labelled)
        # Validation and step checkpoints come before the epoch-end hook, and must see the epoch's result.
        if self.trainer.is_last_batch or batch_idx + 1 == self.trainer.num_training_batches:
            self._end_epoch()
        return loss

    def _gather(self, head: RidgeHead, labelled: Batch) -> None:
        if labelled.num_documents:
            with torch.no_grad():
                features = self._for_ridge(labelled, self.proportions_of(labelled))
            head.gather(labelled.rows.numpy(force=True), features, self._tally.as_matrix(labelled.labels))

    def _share_of_the_loss(self, labelled: Batch) -> Tensor | float:
        """DDP averages the ranks' gradients. This makes that the mean over all their labelled rows."""
        group = trainers.process_group(self.trainer)
        on_all_ranks = group.sum(torch.tensor([float(labelled.num_documents)], device="cpu"))
        if not labelled.num_documents:
            return 0.0
        assert labelled.labels is not None
        logits = self(labelled)
        loss = self._summed_loss(logits, labelled.labels)
        self._tally.add_loss(float(loss.detach()), labelled.num_documents)
        self._tally.add_probabilities(self._probabilities(logits.detach()))
        return loss * group.size / float(on_all_ranks)

    def _end_epoch(self) -> None:
        group = trainers.process_group(self.trainer)
        tally = self._tally = self._tally.summed(group)
        self._has_ended_epoch = True
        if isinstance(self.head, RidgeHead):
            losses = self.head.solve(group, self._trained.multilabel, self._descriptions)
            tally.add_loss(float(losses.sum()), len(losses))
            self.trainer.should_stop = True
        elif self._trained.multilabel and tally.documents:
            self._thresholds = tally.thresholds().tolist()

    def _descriptions(self) -> Descriptions | None:
        texts = described(self.classes, self.hparams["class_descriptions"])
        if texts is None:
            return None
        return Descriptions(texts, None if self._embedder is None else embed_texts(texts, self._embedder))

    def on_train_epoch_end(self) -> None:
        if not self._has_ended_epoch:
            if isinstance(self.head, RidgeHead):
                warn("the epoch was cut short, so the ridge head has not seen all the labelled rows.")
            self._end_epoch()
        skipped = getattr(self.trainer.train_dataloader, "unlabelled", 0)
        self.log("train/unlabelled", float(self._tally.unlabelled + skipped))
        if self._tally.documents:
            self.log("train/loss", self._tally.mean_loss, prog_bar=True)

    def _score(self, labelled: Batch, tally: Tally) -> None:
        if labelled.num_documents:
            assert labelled.labels is not None
            logits = self(labelled)
            tally.add_loss(float(self._summed_loss(logits, labelled.labels)), labelled.num_documents)
            tally.add_decisions(self._decisions(self._probabilities(logits)), labelled.labels)

    def on_validation_epoch_start(self) -> None:
        self._scores = Tally(self._trained)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if isinstance(self.head, RidgeHead) and self.head.solved is None:
            return  # This is the Trainer's check before the fit.
        labelled = _labelled(batch)
        self._scores.unlabelled += batch.num_documents - labelled.num_documents
        self._score(labelled, self._scores)

    def on_validation_epoch_end(self) -> None:
        """A split without labels has no scores."""
        stage = "test" if self.trainer.state.fn == "test" else "val"
        tally = self._scores.summed(trainers.process_group(self.trainer))
        self.log(f"{stage}/unlabelled", float(tally.unlabelled))
        if tally.documents:
            self.confusion_matrix = torch.from_numpy(tally.confusion_matrix()).long()
            scores = {f"{stage}/{name}": float(value) for name, value in tally.scores().items()}
            self.log_dict(scores, prog_bar=True)
            self._latest_scores = {**self._latest_scores, **scores}
        elif tally.unlabelled and not self.trainer.sanity_checking:
            warn(
                f"none of the {tally.unlabelled:,.0f} rows that were to be scored has a label, so there are no scores."
            )

    def on_test_epoch_start(self) -> None:
        self.on_validation_epoch_start()

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_test_epoch_end(self) -> None:
        self.on_validation_epoch_end()

    def on_predict_start(self) -> None:
        trainers.check_in_order(self.trainer)

    def predict_step(self, batch: Documents, batch_idx: int = 0, dataloader_idx: int = 0) -> Prediction:
        return self.predict(batch)

    def prediction_columns(self, prediction: Prediction) -> Mapping[str, Sequence[object] | np.ndarray]:
        """Internal: return what ``PredictionWriter`` writes of a step's output.

        Several labels are joined by semicolons.
        """
        labels = ["; ".join(map(str, label)) if isinstance(label, list) else label for label in prediction.labels]
        columns = zip(self.classes, prediction.probabilities.numpy(force=True).T, strict=True)
        return {"label": labels} | {f"probability_{name}": column for name, column in columns}

    def configure_optimizers(self) -> Any:
        settings = self.hparams
        if isinstance(self.encoder, PretrainedEncoder):
            pretrained = list(self.encoder.parameters())
        else:
            pretrained = []
        topics = list(self.topic_features.parameters())
        with_own_rates = set(map(id, [*topics, *pretrained]))
        groups: list[dict[str, Any]] = [
            {"params": [parameter for parameter in self.parameters() if id(parameter) not in with_own_rates]},
            {"params": topics, "lr": settings["topic_learning_rate"], "weight_decay": 0},
        ]
        if pretrained:
            groups.append({"params": pretrained, "lr": settings.get("encoder_learning_rate")})

        if self._make_optimizer is not None:
            optimizer = self._make_optimizer(groups)
        else:
            # On a CPU the plain update of a transformer's weights takes as long as its gradients do.
            is_fused = bool(pretrained) and self.device.type == "cpu"
            optimizer = torch.optim.AdamW(
                groups, settings["learning_rate"], weight_decay=settings["weight_decay"], fused=is_fused or None
            )
        if self._make_scheduler is not None:
            return with_schedule(optimizer, self._make_scheduler)
        if pretrained:
            return with_warm_up_and_decay(optimizer, self.trainer.estimated_stepping_batches)
        return optimizer

    # Checkpoints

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
            "pretrained": self.encoder.blueprint() if isinstance(self.encoder, PretrainedEncoder) else None,
            "embedder": self._embedder and self._embedder.state(),
            "thresholds": self._thresholds,
            "columns": list(self._columns),
            "scores": dict(self._latest_scores),
        }

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        """The extra state has the vocabulary, so the features do not store it once more."""
        state = super().state_dict(*args, **kwargs)
        if self.features is not None:
            self.features.drop_description(state, kwargs.get("prefix", "") + "features.")
        return state

    def _load_from_state_dict(self, state: Stored, prefix: str, *others: Any) -> None:  # type: ignore[override]
        super()._load_from_state_dict(state, prefix, *others)
        if self.features is not None:
            state[f"{prefix}features.{DESCRIPTION}"] = None

    def set_extra_state(self, state: Stored) -> None:
        if self.features:
            home = self.features.core.home
        else:
            home = self.device
        with plain.reporting_damage():
            for name in ("encoder", "head"):
                if name in state["modules"] and getattr(self, name) is None:
                    setattr(self, name, _unpacked(name, state["modules"][name]))
            if state.get("pretrained") and self.encoder is None:
                self.encoder = PretrainedEncoder.from_blueprint(state["pretrained"])
            if self.features is None:
                self._take_topics(classifier_state.blank_model(state))
            else:
                classifier_state.check_same_words(self.features, state)
            if state["classes"] and (self._classes is None or tuple(self._classes) != tuple(state["classes"])):
                self._take_classes(Classes(*state["classes"]), state["width"])
            self._uses_embeddings = bool(state["uses_embeddings"])
            self._take_reading(state)
            self.to(state["dtype"]).to(home)

    def _take_reading(self, state: Stored) -> None:
        """An earlier release stored none of this."""
        self._columns = list(map(str, state.get("columns", ())))
        self._latest_scores = {str(name): float(value) for name, value in state.get("scores", {}).items()}
        self._thresholds = state.get("thresholds") and list(map(float, state["thresholds"]))
        if self._thresholds is not None and len(self._thresholds) != len(self.classes):
            raise LDTAError("the checkpoint is damaged: its thresholds and its classes differ in number.")
        if state.get("embedder") and self._embedder is None:
            stored = Encoder.from_state(state["embedder"])
            landmarks = self.topic_features.vectorizer.landmarks
            of_topics = landmarks.encoder if landmarks else None
            # One encoder that serves both remembers its recent vectors for both.
            if of_topics is not None and of_topics.name == stored.name:
                self._embedder = of_topics
            else:
                self._embedder = stored

    def on_save_checkpoint(self, checkpoint: Stored) -> None:
        checkpoint[files.KEY] = {"format": files.FORMAT, "kind": files.CLASSIFIER}
        if not isinstance(self.head, RidgeHead):
            checkpoint[files.KEY]["position"] = list(self._position)
        elif self.head.solved is None and "loops" in checkpoint:
            internals.rewind_loops(checkpoint, 0)  # What has been gathered is not stored.

    def on_load_checkpoint(self, checkpoint: Stored) -> None:
        """Every way in comes through here."""
        checkpoint = files.checked(checkpoint, files.CLASSIFIER)
        known = [*loading.arguments_of(type(self)), *self.hparams]
        before = classifier_state.admit(checkpoint, known)
        classifier_state.check_same_parts(self.hparams, before)
        with plain.reporting_damage():
            epoch, position = checkpoint[files.KEY].get("position", (-1, 0))
            self._resumed_at = int(epoch), int(position)
        if self.features is not None:
            classifier_state.check_same_topics(self.features, checkpoint["state_dict"])


def _as_array(tensor: Tensor | None) -> np.ndarray | None:
    if tensor is None:
        return None
    return tensor.float().numpy(force=True)


def _labelled(batch: Batch) -> Batch:
    if batch.labels is None:
        raise LDTAError("the data has no labels. Set label_column.")
    is_known = (batch.labels[:, 0] if batch.labels.ndim == 2 else batch.labels).numpy(force=True) >= 0
    if is_known.all():
        return batch
    return batch.take(np.flatnonzero(is_known))


def _unpacked(name: str, packed: Tensor | list | None) -> nn.Module:
    if isinstance(packed, list):
        module = packing.from_plain(packed)
    else:
        module = packing.unpack(packed)
    if module is None:
        raise LDTAError(
            f"the {name} cannot be rebuilt from the checkpoint alone. Import its class first, "
            f"or give one like it: load_from_checkpoint(path, {name}=...)."
        )
    return module
