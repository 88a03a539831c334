"""The topic model under Lightning: hooks, logging and checkpoints."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Concatenate, ParamSpec, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import BatchSizeFinder, LearningRateFinder
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ldta_lightning.common.devices import check_precision
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Loader, Needs
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.data_source import vectorizer_of
from ldta_lightning.data.text.tokenizers import Tokenizer, can_be_restored
from ldta_lightning.data.text.vocabulary import read_vocabulary
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.lightning import checkpoints, internals, scoring, trainers
from ldta_lightning.lightning.scoring import Scoring
from ldta_lightning.model.io import files, format_1, loading, plain
from ldta_lightning.model.io.files import MapLocation, Source
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree
from ldta_lightning.topic_model import TopicModel

_NOT_AVERAGED = "topics are not trained by gradients, and a fit averages its epochs by itself. Leave it out."
_REFUSED_CALLBACKS = {
    BatchSizeFinder: "Tuner.scale_batch_size has nothing to find, as the batch size does not change the model.",
    LearningRateFinder: "Tuner.lr_find has nothing to find, as the topic model has no learning rate.",
    **dict.fromkeys(trainers.AVERAGING, _NOT_AVERAGED),
}
Arguments = ParamSpec("Arguments")


def _noting_given(
    init: Callable[Concatenate["LDTAModule", Arguments], None],
) -> Callable[Concatenate["LDTAModule", Arguments], None]:
    """Note which settings the user gave. Under ``ckpt_path`` the others are the checkpoint's."""

    @wraps(init)
    def noting(self: "LDTAModule", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        init(self, *args, **kwargs)
        given = inspect.signature(init).bind(self, *args, **kwargs).arguments
        self.given_settings = [name for name in self.given_settings if name in given]

    return noting


class LDTAModule(TopicModel, LightningModule):
    """Latent Dirichlet-Tree Allocation (LDTA): LDA with a Dirichlet-tree prior over each document's topics.

    The model is fitted by stochastic EM, with no gradients. A training step runs the E-step on a batch, and updates
    follow at fixed positions in the epoch, so the batch size does not change the model. A fit stops by itself.

    Args:
        num_topics: The number of topics, K (``n_components`` in scikit-learn, ``nr_topics`` in BERTopic). By default it
            is the number of the tree's leaves or of the themes' topics, and otherwise ``20``.
        tree: The shape of the prior: "dirichlet" for plain LDA, "beta_liouville", "generalized_dirichlet", "learned" to
            learn it from the corpus, nested lists or dicts of topic numbers, or a ``Tree``. Default: ``"dirichlet"``.
        inference: The method of the E-step. "cvb0" is zero-order collapsed variational Bayes, which is the most
            accurate, above all on short texts. "vi" is mean-field variational inference, as in gensim and scikit-learn.
            "ep" is the paper's expectation propagation, which is the slowest. Default: ``"cvb0"``.
        seed: The seed of the initialisation (``random_state`` in gensim and scikit-learn). Default: ``0``.
        backend: "numba" for the compiled CPU kernels, "triton" for the fused kernel on CUDA, or "torch" for tensor
            operations on any device. "auto" takes the CPU kernels, or a GPU if a trial shows it to be faster.
            Default: ``"auto"``.
        warmup_epochs: If this is given, the fit makes this many epochs of minibatch updates, and then iterations of
            full-batch EM. With 0 it is the paper's algorithm. By default the adaptive schedule is used instead, which
            chooses its own minibatches and step sizes, and has no full-batch phase.
        tol: The tolerance for stopping. The adaptive schedule stops when the objective's relative gain per epoch is
            under ``10 * tol``, and the other schedules when it is under ``tol``. With 0 a fit never stops early.
            Default: ``0.0001``.
        max_inner_iter: The maximum number of E-step iterations for a document (``iterations`` in gensim,
            ``max_doc_update_iter`` in scikit-learn). By default it is ``25`` in a fit, and ``100`` otherwise.
        inner_tol: A document stops when an iteration moves less than this share of its tokens between topics. By
            default it is ``0.01`` under the adaptive schedule, ``0.005`` under the others, and ``0.001`` outside a fit.
        learn_prior: Whether the concentration is learned, as by ``alpha="auto"`` in gensim. Default: ``True``.
        topic_smoothing: The pseudo-count of each word in each topic (``eta`` in gensim, ``topic_word_prior`` in
            scikit-learn). By default it follows K and how rare the corpus's words are.
        online: Whether to use online EM, whose step size decays for good. It suits a single epoch over a stream, and
            adding documents to a fitted model. Default: ``False``.
        restarts: The number of short fits that are merged into the initial topics. If it is over 1, a single
            initialisation is fitted too, and the better of the two is kept. By default up to ``8`` are merged, with no
            second fit.
        concentration: The document-topic prior (``alpha`` in gensim, ``doc_topic_prior`` in scikit-learn): one number
            for every topic, or a list with one for each topic or each branch. It is the initial value if
            ``learn_prior`` is set, and is otherwise fixed. By default it is ``min(0.1, 5 / num_topics)`` if the
            adaptive schedule learns it, and otherwise ``0.1``.
        keywords: Seed words for themes, as in keyATM or seeded LDA: nested dicts whose leaves are lists of words, or a
            YAML or JSON file of them. They give the tree and its names. Topics beyond the themes' are free.
        topics_per_theme: The number of topics that each theme gets. Default: ``1``.
        covariates: The terms that a document's prior depends on (``prevalence`` in stm). A term is a column of the data
            (a category, number, date or vector), ``s(column)`` for a smooth curve, ``c(column)`` for a category of
            numbers, or ``a:b`` for an interaction.
        themes: Themes in your own words (``zeroshot_topic_list`` in BERTopic): a list of names, nested dicts whose
            leaves are a description or a list of descriptions and example texts, or a YAML or JSON file of these. They
            give the tree as ``keywords`` do, and may be combined with those under the same names. They are matched by
            meaning if the data has an ``embedding_model``, and otherwise by their words.
        content: A column that the topics' words depend on (``content`` in stm), such as a party, a brand or a batch of
            cells. A number or a date is cut into periods, as in a dynamic topic model, unless it is given as
            ``c(column)``. ``topics`` is then what the values share.

    Raises:
        LDTAError: If a value is out of range, or if two settings contradict each other.

    References:
        Wang and Bouguila, "Vectorized Bayesian Inference for Latent Dirichlet-Tree Allocation". CVB0 is from Asuncion,
        Welling, Smyth and Teh (2009), "On Smoothing and Inference for Topic Models".

    Example:
        >>> from ldta_lightning import LDTADataModule, LDTAModule, examples
        >>> stories, trainer = examples.stories(), examples.trainer()
        >>> model = LDTAModule(num_topics=4)
        >>> trainer.fit(model, LDTADataModule(stories["text"]))
        >>> model.transform(["Crude oil from the refinery"]).shape
        torch.Size([1, 4])
    """

    @_noting_given
    def __init__(
        self,
        num_topics: int | None = None,
        tree: str | list | dict | Tree = "dirichlet",  # Were this Any, the command line would build any class_path.
        inference: str = "cvb0",
        seed: int = 0,
        *,
        backend: str = "auto",
        warmup_epochs: int | None = None,
        tol: float = 1e-4,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        learn_prior: bool = True,
        topic_smoothing: float | None = None,
        online: bool = False,
        restarts: int | None = None,
        concentration: float | list[float] | None = None,
        keywords: str | dict | None = None,  # A Path serves too, but the command line would make one of a dict.
        topics_per_theme: int = 1,
        covariates: list[str] | str | None = None,
        themes: str | list | dict | None = None,
        content: str | None = None,
    ) -> None:
        arguments = locals()
        super().__init__(**{name: arguments[name] for name in Settings.names()})
        internals.set_hyperparameters(self, self.settings.plain())
        self._forget_trainer_state()

        # DDP and the step counter both need a parameter and its optimizer, though nothing here has a gradient.
        self.anchor = nn.Parameter(torch.zeros(0, device="cpu"))
        self.automatic_optimization = False
        # Ranks make the same updates, so there is nothing for DDP to broadcast.
        internals.exempt_from_broadcast(self, [name for name, _ in self.named_buffers(remove_duplicate=False)])

    def _forget_trainer_state(self) -> None:
        self._fit: Fit | None = None
        self._saved_fit: Stored | None = None
        self._first_epoch = 0
        self._ended_epoch = -1
        self._scoring: Scoring | None = None

    def use_settings(self, settings: Settings) -> None:
        """Internal: keep ``hparams`` equal to the settings."""
        super().use_settings(settings)
        internals.set_hyperparameters(self, settings.plain())

    @classmethod
    def from_parameters(
        cls, topics: Tensor | ArrayLike, prior: DirichletTree, vocabulary: object = None, **settings: object
    ) -> Self:
        """Make a ready model from topics and a prior.

        Args:
            topics: ``(K, V)``, not negative. Each row is scaled to sum to one.
            prior: A ``DirichletTree`` over K topics.
            vocabulary: The columns' words, without which the model reads only counts; or a model or ``LDTADataModule``
                whose words and text settings to take.
            settings: Further arguments of ``LDTAModule``.

        Returns:
            A model that computes in the dtype of ``topics``, on their device.

        Raises:
            LDTAError: If the topics, the prior and the vocabulary differ in size, or a topic is not a distribution.

        Example:
            >>> from ldta_lightning import DirichletTree, LDTAModule, Tree
            >>> prior = DirichletTree.symmetric(Tree.dirichlet(2), 0.1)
            >>> LDTAModule.from_parameters([[9, 1], [1, 9]], prior, ["oil", "corn"]).top_words(1)
            [['oil'], ['corn']]
        """
        topics = _checked_topics(topics)
        for name in ("keywords", "themes"):
            if settings.get(name) is not None:
                raise LDTAError(
                    f"{name} cannot be applied: they steer a fit from its initialisation, and these topics are given."
                )
        if not isinstance(prior, DirichletTree) or prior.batch_shape:
            raise LDTAError("prior must be one DirichletTree, with a concentration of shape (D,).")
        Settings(num_topics=len(topics), tree=prior.tree)  # Refuses a prior of another size.
        model = cls(settings.pop("num_topics", len(topics)), settings.pop("tree", prior.tree), **settings)  # type: ignore[arg-type]
        loading.check_tree(model.settings, prior.tree)
        if model.settings.concentration is not None and not model.settings.learn_prior:
            wanted = model.settings.prior_on(prior.tree).concentration
            if not torch.allclose(wanted, prior.concentration.detach().cpu().double(), rtol=1e-4):
                raise LDTAError("concentration cannot be applied: prior has another. Leave it out.")
        model.to(topics.dtype).to(topics.device)
        model.core.set_topics(topics / topics.sum(1, keepdim=True))
        model.core.set_prior(model.tree if model.tree.names else prior.tree, prior.concentration)
        known = vectorizer_of(vocabulary)
        if known is not None:
            model.vectorizer = known
        elif vocabulary is None:
            model.vectorizer = Vectorizer.numbered(topics.shape[1])
        else:
            model.vectorizer = Vectorizer(read_vocabulary(vocabulary))
        return model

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
        """Load a model from its checkpoint alone.

        Args:
            checkpoint_path: A file, an fsspec URL or an open binary file.
            map_location: The device to load onto. By default the one that it was saved from, if there is one here.
            hparams_file: A YAML or CSV file with settings in the place of the stored ones.
            strict: Whether the checkpoint must have exactly the model's tensors.
            weights_only: A checkpoint is read as data only, whatever this says. Default: ``True``.
            tokenizer: The one that the model was fitted with, if the checkpoint cannot name it.
            embedding_model: The same for an encoder of your own, or a folder with a copy of the model's encoder.
            settings: Arguments of ``LDTAModule`` in the place of the stored ones. Each is applied or refused.

        Returns:
            A model that reads raw text as it did when it was saved.

        Raises:
            LDTAError: If the file is not a checkpoint of a topic model, is damaged or is from a later release, or if a
                setting cannot be applied to the stored model.

        Example:
            >>> from ldta_lightning import LDTAModule, examples
            >>> model = examples.model()
            >>> model.save("stories.ckpt")
            >>> LDTAModule.load_from_checkpoint("stories.ckpt", inference="ep").hparams["inference"]
            'ep'
        """
        from_file = checkpoints.read_hparams_file(hparams_file, loading.arguments_of(cls))
        model = cls.load_stored(
            checkpoint_path, map_location, from_file, strict, tokenizer, embedding_model, **settings
        )
        model._forget_trainer_state()
        return model

    def forward(self, documents: Documents) -> Tensor:
        """Do the same as ``transform``, so that the model can be called.

        Args:
            documents: Anything that ``infer`` takes.

        Returns:
            ``(M, K)`` proportions.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model(["Crude oil"]).shape
            torch.Size([1, 4])
        """
        return self.transform(documents)

    @property
    def data_needs(self) -> Needs:
        """Internal: what ``LDTADataModule`` is to give."""
        vectorizer = self.vectorizer if self.is_fitted else None
        return Needs(
            vectorizer,
            batch_size=DEFAULT_BATCH_SIZE,
            labels=False,
            keywords=self.settings.all_keywords,
            trained_on=self.record.documents,
            columns=self.settings.columns,
            is_topic_model=True,
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.anchor], lr=0)

    def setup(self, stage: str) -> None:
        trainers.prepare(self.trainer, ("32-true", "64-true", "bf16-mixed"))
        trainers.refuse_callbacks(self.trainer, _REFUSED_CALLBACKS)
        self._forget_trainer_state()
        # Whoever edits hparams means those settings.
        current = self.settings.plain()
        edited = {name: value for name, value in self.hparams.items() if current.get(name, value) != value}
        if edited:
            self.change_settings(edited)

    def on_train_start(self) -> None:
        loader = self.trainer.train_dataloader
        if not isinstance(loader, Loader):
            raise LDTAError(
                f"LDTAModule trains on an LDTADataModule, not a {type(loader).__name__}. Wrap the data in one."
            )
        was_fitted = self.is_fitted
        self._fit = Fit(self, loader, trainers.process_group(self.trainer), self._saved_fit)
        self._saved_fit = None
        self._first_epoch = 0 if self._fit.is_resumed else self.current_epoch
        self._ended_epoch = self.current_epoch - 1
        self.trainer.should_stop = self._fit.has_converged
        tokenizer = self.vectorizer.analyzer.tokenizer
        if not was_fitted and tokenizer and not can_be_restored(tokenizer):
            warn(
                "a checkpoint cannot name this tokenizer, so load_from_checkpoint will need tokenizer=. "
                "A function at the top level of a module of your own can be named."
            )

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        trainer = self.trainer
        fit = self._fit
        assert fit is not None
        was_counted = batch.span[1] <= fit.position
        fit.add(batch)
        self.record.scores = {}
        # Validation and step checkpoints come before the epoch-end hook, and must see the epoch's update.
        if trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches:
            fit.end_epoch()
            self._ended_epoch = self.current_epoch
            self.log("train/objective", self.history[-1], prog_bar=True, on_step=False, on_epoch=True, batch_size=1)
            self.log("train/capped", float(fit.capped), on_step=False, on_epoch=True, batch_size=1)
        if not was_counted:
            self.optimizers().step()  # type: ignore[union-attr]

    def on_train_epoch_end(self) -> None:
        """An epoch that was cut short has made no final update, and is only taken up again from a checkpoint."""
        if self._fit is not None and self._ended_epoch == self.current_epoch and trainers.may_stop_now(self.trainer):
            self.trainer.should_stop |= self.trainer.strategy.reduce_boolean_decision(self._fit.has_converged)

    def on_train_end(self) -> None:
        trainer = self.trainer
        fit = self._fit
        assert fit is not None
        if not fit.position and self._ended_epoch >= self._first_epoch and trainer.global_step:
            checkpoints.save_the_end(trainer, fit.has_converged)
        if trainer.is_global_zero and not trainer.fast_dev_run:  # type: ignore[attr-defined]
            fit.warn_if_poor(None if trainer.should_stop else self._how_to_get_more_epochs())
            scoring.log_text(trainer.loggers, "topics", self.summary, trainer.global_step)

    def on_fit_end(self) -> None:
        trainer = self.trainer
        is_finished_fit = trainer.ckpt_path is not None and self.is_fitted
        if self._fit is None and trainer.is_global_zero and not is_finished_fit:
            self._first_epoch = self.current_epoch
            warn(f"the fit made no epoch, so the model has learned nothing. {self._how_to_get_more_epochs()}")

    def _how_to_get_more_epochs(self) -> str:
        if self._first_epoch and self.trainer.ckpt_path is None:
            return (
                f"This Trainer had already spent {self._first_epoch} of its max_epochs on another fit: use a new one."
            )
        if self.trainer.max_steps >= 0:
            return "Raise max_steps."
        return "Raise max_epochs."

    def on_validation_epoch_start(self) -> None:
        if self.trainer.sanity_checking:
            self._scoring = None
        else:
            self._scoring = Scoring(self, self.trainer, full=False)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if self._scoring:
            self._scoring.update(batch)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_start(self) -> None:
        self._scoring = Scoring(self, self.trainer, full=True)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _log_scores(self, stage: str) -> None:
        scores = self._scoring.compute() if self._scoring else {}
        self._scoring = None
        for name, value in scores.items():
            self.log(f"{stage}/{name}", value, prog_bar=name == "perplexity")
            self.record.scores = self.record.scores | {f"{stage}/{name}": float(value)}

    def on_predict_start(self) -> None:
        trainers.check_in_order(self.trainer)

    def predict_step(self, batch: Documents, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        proportions = self.transform(batch)
        # A tensor made in inference mode could not be trained on.
        with torch.inference_mode(False):
            return proportions.clone()

    def prediction_columns(self, proportions: Tensor) -> Mapping[str, np.ndarray]:
        """Internal: return what ``PredictionWriter`` writes of a step's output."""
        return {f"topic_{topic}": column for topic, column in enumerate(proportions.numpy(force=True).T)}

    def _stored_settings(self) -> dict[str, object]:
        return dict(self.hparams) | self.settings.plain()

    def on_save_checkpoint(self, checkpoint: Stored) -> None:
        checkpoint["hyper_parameters"] = self._stored_settings()
        checkpoint[files.KEY] = {"format": files.FORMAT, "kind": files.TOPIC_MODEL}
        if self._fit is not None and "optimizer_states" in checkpoint:
            checkpoint[files.KEY]["resume"] = self._fit.state()
            internals.rewind_loops(checkpoint, self._ended_epoch + 1)

    def on_load_checkpoint(self, checkpoint: Stored) -> None:
        before = self.adopt_checkpoint(checkpoint, self.hparams)
        settings = self.settings
        saved_fit = checkpoint[files.KEY].get("resume")
        if saved_fit is not None and all(
            getattr(settings, name) == getattr(before, name) for name in ("online", "covariates", "content")
        ):
            with plain.reporting_damage():
                self._saved_fit = saved_fit | {"settings_changed": not settings.has_objective_of(before)}
        checkpoint["state_dict"].setdefault("anchor", self.anchor.detach())

    def restore_pickled(self, state: Stored) -> None:
        """Internal: keep ``hparams`` equal to the settings."""
        super().restore_pickled(state)
        internals.set_hyperparameters(self, self.settings.plain())

    def __getstate__(self) -> Stored:
        return super().__getstate__() | {"_fit": None, "_saved_fit": None, "_scoring": None}

    def __setstate__(self, state: Stored) -> None:
        if files.KEY not in state:
            state = format_1.module(state) | {"given_settings": []}
        super().__setstate__(state)
        self._forget_trainer_state()


def _checked_topics(given: Tensor | ArrayLike) -> Tensor:
    if isinstance(given, Tensor):
        topics = given.detach()
    else:
        topics = torch.from_numpy(np.array(given))
    if not topics.is_floating_point():
        topics = topics.float()
    check_precision(topics.dtype)
    if topics.ndim != 2 or not bool((topics >= 0).all() & topics.isfinite().all() & (topics.sum(1) > 0).all()):
        raise LDTAError("topics must be a (K, V) array, with no negative or non-finite value and no row of zeros.")
    return topics
