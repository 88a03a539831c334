"""The topic model under Lightning: hooks, logging and checkpoints."""

import warnings
from dataclasses import asdict, replace
from typing import IO, Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.loaders import Loader, Needs
from ldta_lightning.data.tokenizers import UNNAMED, Tokenizer
from ldta_lightning.data.vectorizer import Vectorizer
from ldta_lightning.data.vocabulary import read_vocabulary
from ldta_lightning.fitting.em import EM, SAMPLE
from ldta_lightning.fitting.schedule import Progress, Settings
from ldta_lightning.inference.estep import BACKENDS, METHODS
from ldta_lightning.lightning import checkpoints, trainers
from ldta_lightning.lightning.scoring import Scoring
from ldta_lightning.model.parameters import Parameters, check_precision
from ldta_lightning.model.topic_model import TopicModel
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

SHAPES = ("dirichlet", "beta_liouville", "generalized_dirichlet", "learned")
_STORED = "stored"
"""Stands in the hyperparameters for a tree too deep for pickle and YAML. The tree itself is in the state."""


def _resolve_tree(tree: Any, num_topics: int | None) -> Tree:
    if isinstance(tree, str):
        check_choice("tree", "learned" if tree == _STORED else tree, SHAPES)
        return getattr(Tree, tree, Tree.dirichlet)(20 if num_topics is None else num_topics)  # type: ignore[no-any-return]
    given = Tree(tree)
    if num_topics not in (None, given.num_topics):
        raise LDTAError(f"the tree has {given.num_topics} leaves, but num_topics={num_topics}. Make them agree.")
    return given


class LDTAModule(TopicModel, LightningModule):
    """Latent Dirichlet-Tree Allocation.

    Args:
        num_topics: K. By default the number of the tree's leaves, or 20.
        tree: dirichlet, beta_liouville, generalized_dirichlet, learned, a spec of nested lists or dicts, or a Tree.
        inference: vi, ep or cvb0.
        seed: for the start.
        backend: numba for the CPU kernels, torch for tensor operations, or auto for the kernels on a CPU.
        warmup_epochs: passes that also update within the pass. With 0, fitting is the paper's batch EM.
        tol: stop when the objective's relative change is under this. With 0, never stop early.
        max_inner_iter: the most iterations for a document. By default 25 in fitting and 100 otherwise.
        inner_tol: a document stops when an iteration moves less than this share of its tokens. By default 0.005 in
            fitting and 0.001 otherwise.
        learn_prior: fit the concentration too.
        topic_smoothing: the pseudo-count of each word in each topic. By default it follows the data.
        online: update within every pass by ever smaller steps, for one pass over a stream or to add new documents.
        restarts: try so many starts on a sample, and go on from the one with the best objective.
    """

    def __init__(
        self,
        num_topics: int | None = None,
        tree: Any = "dirichlet",
        inference: str = "vi",
        seed: int = 0,
        *,
        backend: str = "auto",
        warmup_epochs: int = 50,
        tol: float = 1e-4,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        learn_prior: bool = True,
        topic_smoothing: float | None = None,
        online: bool = False,
        restarts: int = 1,
    ) -> None:
        super().__init__()
        check_choice("inference", inference, METHODS)
        check_choice("backend", backend, BACKENDS)
        given = inference, seed, backend, warmup_epochs, tol, max_inner_iter, inner_tol, learn_prior, topic_smoothing
        plain: Any = (value.item() if isinstance(value, np.generic) else value for value in (*given, online, restarts))
        settings = Settings(*plain)._replace(learn_tree=isinstance(tree, str) and tree == "learned")
        for name, low in {"seed": 0, "warmup_epochs": 0, "restarts": 1, "max_inner_iter": 1}.items():
            check_number(
                name,
                low if name == "max_inner_iter" and max_inner_iter is None else getattr(settings, name),
                low,
                whole=True,
            )
        for name in ("tol", "inner_tol", "topic_smoothing"):
            check_number(name, getattr(settings, name) or 0, 0, 1e9)
        if settings.learn_tree and not learn_prior:
            raise LDTAError("tree='learned' learns the prior, so it cannot go with learn_prior=False.")

        self.core = Parameters(_resolve_tree(tree, num_topics))
        self._settings, self._progress, self._vectorizer = settings, Progress(), None
        self._em: EM | None = None
        self._resumed: dict[str, Any] | None = None
        self._ended_epoch = -1
        self._scoring: Scoring | None = None
        if not isinstance(tree, str):
            tree = self.tree.to_spec() if max(depth for _, depth in self.tree.walk()) <= 32 else _STORED
        hyperparameters = {
            "num_topics": self.num_topics,
            "tree": str(tree) if isinstance(tree, str) else tree,
        } | settings._asdict()
        del hyperparameters["learn_tree"], hyperparameters["surplus"]
        trainers.keep_hyperparameters(self, hyperparameters)

        # DDP and the step counter both need a parameter and its optimizer, though nothing here has a gradient.
        self.anchor = nn.Parameter(torch.zeros(0, device="cpu"))
        self.automatic_optimization = False
        # Ranks make the same updates, so there is nothing for DDP to broadcast.
        self._ddp_params_and_buffers_to_ignore = [name for name, _ in self.named_buffers(remove_duplicate=False)]

    @classmethod
    def from_parameters(cls, topics: Any, prior: DirichletTree, vocabulary: Any = None, **settings: Any) -> Self:
        """A ready model, which computes in the dtype of ``topics``.

        Args:
            topics: ``(K, V)``, not negative. Each row is scaled to sum to one.
            prior: a ``DirichletTree`` over K topics.
            vocabulary: the columns' words, without which the model reads only counts; or a model or
                ``LDTADataModule`` whose words and text settings to take.
            settings: further arguments of ``LDTAModule``.
        """
        topics = topics.detach() if isinstance(topics, Tensor) else torch.from_numpy(np.array(topics))
        topics = topics if topics.is_floating_point() else topics.float()
        check_precision(topics.dtype)
        if topics.ndim != 2 or not bool((topics >= 0).all() & topics.isfinite().all() & (topics.sum(1) > 0).all()):
            raise LDTAError("topics must be a (K, V) array, with no negative or non-finite value and no row of zeros.")
        if not isinstance(prior, DirichletTree) or prior.batch_shape:
            raise LDTAError("prior must be one DirichletTree, with a concentration of shape (D,).")
        tree = _resolve_tree(prior.tree, settings.pop("num_topics", len(topics)))
        model = cls(len(topics), settings.pop("tree", tree), **settings).to(topics.device, topics.dtype)
        if vocabulary is None:
            model._vectorizer = Vectorizer.numbered(topics.shape[1])
        else:
            model._vectorizer = getattr(vocabulary, "vectorizer", None) or Vectorizer(read_vocabulary(vocabulary))
        model.vectorizer.check(topics.shape[1], None)
        model.core.set_topics(topics / topics.sum(1, keepdim=True))
        model.core.set_prior(tree, prior.concentration)
        return model

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: PathLike | IO[bytes],
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = True,
        tokenizer: Tokenizer | None = None,
        **settings: Any,
    ) -> Self:
        """A model from its checkpoint alone. ``settings`` replace the stored arguments of ``LDTAModule``."""
        if weights_only is not False:
            checkpoints.check_file(checkpoint_path, "LDTAModule")
        load: Any = super().load_from_checkpoint
        model: Self = load(checkpoint_path, map_location, hparams_file, strict, weights_only, **settings)
        if tokenizer is not None:
            model._vectorizer = replace(
                model.vectorizer, analyzer=replace(model.vectorizer.analyzer, tokenizer=tokenizer)
            )
        return model

    def forward(self, documents: Any) -> Tensor:
        return self.transform(documents)

    @property
    def data_needs(self) -> Needs:
        return Needs(self._vectorizer, batch_size=SAMPLE, labels=False)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.anchor], lr=0)

    def setup(self, stage: str) -> None:
        trainers.prepare(self.trainer, ("32-true", "64-true", "bf16-mixed"))
        self._em = self._resumed = None

    def on_train_start(self) -> None:
        loader = self.trainer.train_dataloader
        if not isinstance(loader, Loader):
            raise LDTAError(
                f"LDTAModule trains on an LDTADataModule, not a {type(loader).__name__}. Wrap the data in one."
            )
        if self._vectorizer is not None:
            self._vectorizer.check(len(loader.vectorizer.words), loader.vectorizer.digest)
        elif self.hparams["tree"] == _STORED and not self.tree.groups:
            raise LDTAError("tree='stored' only stands for a checkpoint's tree. Give the tree itself, or ckpt_path.")
        self._em = em = EM(self.core, self._progress, self._settings, trainers.world(self.trainer))
        self._ended_epoch = self.current_epoch - 1
        if self._resumed is not None and self._resumed["data"] == loader.identity:
            em.resume(self._resumed["em"])
            self.trainer.should_stop = em.converged
        else:
            em.begin(loader.sample(SAMPLE), loader.documents)
        if self._vectorizer is None:
            self._vectorizer = loader.vectorizer
            if self._vectorizer.state()["analyzer"]["tokenizer"] == UNNAMED:
                warnings.warn(
                    "a checkpoint cannot name this tokenizer, so load_from_checkpoint will need tokenizer=. "
                    "A function at the top level of a module can be named.",
                    stacklevel=1,
                )

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        trainer, em = self.trainer, self._em
        assert em is not None
        first, last = batch.span
        counted_before = last <= self._progress.position
        with torch.autocast(self.device.type, enabled=False):
            em.add(batch, first, last)
            # Validation and step checkpoints come before the epoch-end hook, and must see the pass's update.
            if trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches:
                em.end_pass()
                self._ended_epoch = self.current_epoch
        if not counted_before:
            self.optimizers().step()  # type: ignore[union-attr]
        if self._ended_epoch == self.current_epoch:
            self.log("train/objective", self._progress.objectives[-1], True, on_step=False, on_epoch=True, batch_size=1)
            self.log("train/capped", float(self._progress.capped), on_step=False, on_epoch=True, batch_size=1)

    def on_train_epoch_end(self) -> None:
        """A pass that was cut short has made no final update, and is only taken up again from a checkpoint."""
        if self._em is not None and self._ended_epoch == self.current_epoch:
            self.trainer.should_stop |= self.trainer.strategy.reduce_boolean_decision(self._em.converged)

    def on_validation_epoch_start(self) -> None:
        self._scoring = Scoring(self, full=False) if self._vectorizer or not self.trainer.sanity_checking else None

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if self._scoring:
            self._scoring.update(batch)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_start(self) -> None:
        self._scoring = Scoring(self, full=True)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.validation_step(batch, batch_idx)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _log_scores(self, stage: str) -> None:
        scoring, self._scoring = self._scoring, None
        for name, value in scoring.compute().items() if scoring and not self.trainer.sanity_checking else ():
            self.log(f"{stage}/{name}", value, prog_bar=name == "perplexity")

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        proportions = self.transform(batch)
        # A tensor made in inference mode could not be trained on.
        with torch.inference_mode(False):
            return proportions.clone()

    def prediction_columns(self, proportions: Tensor) -> dict[str, Any]:
        """What ``PredictionWriter`` writes of a step's output."""
        return {f"topic_{topic}": column for topic, column in enumerate(proportions.numpy(force=True).T)}

    def get_extra_state(self) -> dict[str, Any]:
        """In the state dict, which is all that ``ddp_spawn`` returns to the parent."""
        return {"vectorizer": self._vectorizer and self._vectorizer.state(), "progress": asdict(self._progress)}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._progress = Progress(**state["progress"])
        if self._vectorizer is None or not self._vectorizer.is_stored_as(state["vectorizer"]):
            self._vectorizer = state["vectorizer"] and Vectorizer.from_state(state["vectorizer"])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        ours = checkpoint[checkpoints.KEY] = {"format": checkpoints.FORMAT, "kind": "LDTAModule"}
        if self._em is not None:
            ours["resume"] = {"em": self._em.save(), "data": self.trainer.train_dataloader.identity}  # type: ignore[union-attr]
            checkpoints.rewind_loops(checkpoint, self._ended_epoch + 1)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._resumed = checkpoints.check(checkpoint, "LDTAModule").get("resume")
        self.to(checkpoint["state_dict"]["core.concentration"].dtype)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_em": None}
