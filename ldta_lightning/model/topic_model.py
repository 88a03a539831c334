"""A topic model that stands alone: it reads documents, draws them, and is stored."""

import logging
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from ldta_lightning.common.devices import Conversion, moved, within_reach, without_autocast
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.text.tokenizers import warn_if_named_by_file
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.records import Method
from ldta_lightning.model import loading, migrations, sampling, stored, unmeasured
from ldta_lightning.model.parameters import Parameters, stored_tree, under
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import READING, STORED_TREE, WITHOUT_KEYWORDS, Settings
from ldta_lightning.model.stored import Stored
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

log = logging.getLogger("ldta_lightning")

_EMPTY_SHARE = 0.02
"""Of an even share of the tokens. A topic with less is empty, if its smoothing outweighs them too."""
_UNIFORM = 1.001
"""In a topic with nothing but smoothing, no word is so many times more probable than another."""


class Posterior(NamedTuple):
    """What the model infers about M documents."""

    mean: Tensor
    """``(M, K)`` topic proportions."""
    concentration: Tensor
    """``(M, D)``: the posterior is ``DirichletTree(model.tree, concentration)``."""
    log_evidence: Tensor
    """``(M,)``: the ELBO or EP's estimate, for the word sequence."""


class TopicModel(nn.Module):
    """Settings, parameters, a vocabulary and a record of the fits so far. ``fitting.loop.Fit`` fills it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        tree = settings.first_tree()
        if settings.tree != STORED_TREE:
            settings.prior_on(tree)  # Refuses a concentration of the wrong length now, not at the fit.
        self.settings = settings
        self.core = Parameters(tree, settings.backend)
        self.record = Record()
        self._vectorizer: Vectorizer | None = None

    def use_settings(self, settings: Settings) -> None:
        """Internal: take settings that have been checked against the parameters."""
        self.settings = settings
        self.core.set_backend(settings.backend)
        self._drop_unwanted_regression()

    def _drop_unwanted_regression(self) -> None:
        if not self.settings.covariates:
            self.record.regression = None

    @property
    def covariate_columns(self) -> tuple[str, ...]:
        """Internal: the columns that a document's prior depends on."""
        return self.record.regression.design.columns if self.record.regression else ()

    @property
    def is_fitted(self) -> bool:
        """Internal: whether there are topics and a vocabulary."""
        return self._vectorizer is not None

    def check_fitted(self) -> None:
        """Internal: refuse a model that has no topics yet."""
        if not self.is_fitted:
            raise LDTAError("the model is not fitted. Call Trainer.fit, load_from_checkpoint or from_parameters first.")

    @property
    def vectorizer(self) -> Vectorizer:
        """Internal: the vocabulary with the text settings."""
        self.check_fitted()
        return cast(Vectorizer, self._vectorizer)

    @vectorizer.setter
    def vectorizer(self, vectorizer: Vectorizer) -> None:
        vectorizer.check(self.core.num_words, None)
        self._vectorizer = vectorizer

    @property
    def num_topics(self) -> int:
        """K."""
        return self.tree.num_topics

    @property
    def tree(self) -> Tree:
        """The tree of the prior, given or learned."""
        return self.core.tree

    @property
    def topics(self) -> Tensor:
        """``(K, V)``: a copy of φ, whose rows sum to one."""
        self.check_fitted()
        return moved(self.core.topics.clone(memory_format=torch.contiguous_format), self.core.home)

    @property
    def prior(self) -> DirichletTree:
        """A copy of the prior over a document's proportions. With covariates, it is the corpus's average."""
        self.check_fitted()
        return DirichletTree(self.tree, moved(self.core.concentration.clone(), self.core.home))

    @property
    def vocabulary(self) -> list[str]:
        """The words in column order. Columns without names go by their numbers."""
        return list(self.vectorizer.words)

    @property
    def history(self) -> list[float]:
        """The objective per token of each pass so far."""
        return list(self.record.objectives)

    def empty_topics(self) -> np.ndarray:
        """Internal: ``(K,)``, whether a topic holds next to none of the words, and so is mostly smoothing."""
        self.check_fitted()
        if not self.record.updates:
            # Topics that were given have no counts, and can only be told by their shape.
            lowest, highest = (extreme.numpy(force=True) for extreme in self.core.topics.aminmax(dim=1))
            return np.asarray(highest < _UNIFORM * lowest) & (self.core.num_words > 1)
        smoothing = self.record.smoothing * self.core.num_words
        tokens = self.core.masses[: self.num_topics].numpy(force=True) - smoothing
        return np.asarray(tokens < min(_EMPTY_SHARE * tokens.mean(), max(smoothing, 1)))

    def encode(self, documents: Documents, metadata: object = None, metadata_key: str | None = None) -> Batch:
        """Count the model's words in some documents.

        Args:
            documents, metadata, metadata_key: as for ``infer``.

        Returns:
            The counts, with a row for each document, and the columns that the covariates name.

        Example:
            >>> int(model.encode(["Oil, oil and wheat."]).to_scipy().sum())
            3
        """
        from ldta_lightning.data.batching.inputs import as_batch  # The readers are slow to import.

        return as_batch(documents, self.vectorizer, self.covariate_columns, metadata, metadata_key)

    def imputed(self, batch: Batch) -> Batch:
        """Internal: the batch with counts drawn for any genes that it has not measured."""
        if batch.measured is None or not batch.num_documents:
            return batch
        unit, random = self.core.count_unit, np.random.default_rng([self.settings.seed, *batch.rows[:1].tolist()])
        proportions, topics = self.transform(batch).numpy(force=True), self.core.topics.numpy(force=True)
        counts = (
            unmeasured.imputed(batch.to_scipy() / unit, proportions, topics, batch.measured.numpy(force=True), random)
            * unit
        )
        return batch.with_counts(counts)._replace(measured=None)

    def infer(
        self,
        documents: Documents,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
    ) -> Posterior:
        """Infer the posterior of each document. One with no known words gets the prior.

        Args:
            documents: an ``LDTADataModule``, or any source in memory that it takes, such as strings, token lists, a
                data frame or a count matrix; or a batch; or for a model of images, images.
            inference: "vi", "ep" or "cvb0", if not the model's own.
            max_inner_iter: the most iterations for a document, if not the model's own.
            inner_tol: when a document stops, if not the model's own.
            metadata: the covariates, if the documents have no such columns: a data frame, a dict of lists or a file.
                Its rows are matched as ``LDTADataModule`` does. Without any, a document gets the average prior.
            metadata_key: the column of ``metadata`` that holds the documents' ids, if it is not found.

        Returns:
            ``mean``, the ``(M, K)`` proportions; ``concentration``, ``(M, D)``; and ``log_evidence``, ``(M,)``.

        Example:
            >>> model.infer(["Crude oil", "A piano concert"]).log_evidence.shape
            torch.Size([2])
        """
        core, batch = self.core, self.encode(documents, metadata, metadata_key)
        method = self.reading_settings(inference, max_inner_iter, inner_tol).method(READING)
        step = core.e_step()
        if self.record.regression is not None and batch.metadata is not None and batch.num_documents:
            priors = self.record.regression.priors(batch.metadata, core.concentration.numpy(force=True))
            step = e_step(core.word_topics, core.prior_of_each(priors), core.backend)
        restriction = None
        if batch.measured is not None:
            with without_autocast(core.concentration.device):
                restriction = unmeasured.Restriction(core.word_topics, step.prior, batch.measured)
            step = e_step(restriction.table, restriction.prior, core.backend)
        inferred, prior = core.infer(batch, method, step=step), step.prior
        _log_capped(inferred.capped, batch.num_documents, method)
        with without_autocast(prior.concentration.device):
            concentration = prior.concentration + prior.sweeps.up(inferred.counts)
            if restriction is not None:
                concentration = restriction.lifted(prior.with_concentration(concentration)).concentration
            mean = prior.sweeps.mean(concentration)
        # The evidence goes back from tokens to the data's own unit.
        log_evidence = inferred.log_evidence if core.count_unit == 1 else inferred.log_evidence * core.count_unit
        return Posterior(moved(mean, core.home), moved(concentration, core.home), moved(log_evidence, core.home))

    def reading_settings(self, inference: str | None, max_inner_iter: int | None, inner_tol: float | None) -> Settings:
        """Internal: the model's settings, with those of these that are given."""
        given = {"inference": inference, "max_inner_iter": max_inner_iter, "inner_tol": inner_tol}
        changes = {name: value for name, value in given.items() if value is not None}
        return self.settings.changed(changes) if changes else self.settings

    def transform(
        self,
        documents: Documents,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
    ) -> Tensor:
        """Infer how much of each document is about each topic.

        Args:
            documents: as for ``infer``.
            inference: "vi", "ep" or "cvb0", if not the model's own.
            max_inner_iter: the most iterations for a document, if not the model's own.
            inner_tol: when a document stops, if not the model's own.
            metadata, metadata_key: as for ``infer``.

        Returns:
            ``(M, K)`` proportions, a row for each input in order: ``infer(...).mean``.

        Example:
            >>> model.transform(["Crude oil from the refinery"]).argmax(1)
            tensor([0])
        """
        return self.infer(documents, inference, max_inner_iter, inner_tol, metadata, metadata_key).mean

    def group_proportions(
        self,
        documents: Documents,
        inference: str | None = None,
        metadata: object = None,
        metadata_key: str | None = None,
    ) -> Tensor:
        """Infer how much of each document is about each group of topics.

        Args:
            documents: as for ``infer``.
            inference: "vi", "ep" or "cvb0", if not the model's own.
            metadata, metadata_key: as for ``infer``.

        Returns:
            ``(M, groups)``, in the order of ``tree.groups``.

        Example:
            >>> model.group_proportions(["Oil and wheat, corn and petrol"]).round()
            tensor([[1., 0.]])
        """
        return self.prior.group_masses(
            self.transform(documents, inference, metadata=metadata, metadata_key=metadata_key)
        )

    def sample(self, num_documents: int, length: int | Sequence[int] = 100, seed: int = 0) -> sampling.Sample:
        """Draw a corpus from the generative process.

        Args:
            num_documents: M.
            length: the tokens in each document, or a number for each.
            seed: for the draws.

        Returns:
            ``counts``, a sparse ``(M, V)`` matrix, and ``proportions``, ``(M, K)``.

        Example:
            >>> int(model.sample(5, length=20).counts.sum())
            100
        """
        check_number("num_documents", num_documents, 1, whole=True)
        lengths = np.asarray(length)
        if lengths.shape not in ((), (num_documents,)) or lengths.dtype.kind not in "iu" or (lengths < 0).any():
            raise LDTAError("length must be a whole number of tokens, or one for each document.")
        return sampling.sample(self.topics, self.prior, np.broadcast_to(lengths, num_documents), seed)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint that ``load_from_checkpoint``, a Trainer and every command read. It needs no Trainer.

        Args:
            path: a file or an fsspec URL. It is written whole or not at all.

        Example:
            >>> model.save("stories.ckpt")
            >>> LDTAModule.load_from_checkpoint("stories.ckpt").num_topics
            4
        """
        self.check_fitted()
        state = {name: value.cpu() if isinstance(value, Tensor) else value for name, value in self.state_dict().items()}
        checkpoint = {
            stored.KEY: {"format": stored.FORMAT, "kind": stored.TOPIC_MODEL},
            "hyper_parameters": self._stored_settings(),
            "state_dict": state,
            # What a Trainer asks of a checkpoint, to go on from it.
            "pytorch-lightning_version": version("lightning"),
            "optimizer_states": [],
            "lr_schedulers": [],
        }
        stored.write(checkpoint, path)

    def _stored_settings(self) -> dict[str, object]:
        return self.settings.plain()

    def change_settings(self, changes: Mapping[str, object]) -> None:
        """Internal: apply or refuse new settings, as loading with them would."""
        state = {f"core.{name}": value for name, value in self.core.state().items()}
        settings = loading.change(self.settings, state, changes)
        self.core.restore(under("core.", state))
        self.use_settings(settings)

    def get_extra_state(self) -> Stored:
        """In the state dict, which is all that ``ddp_spawn`` returns to the parent."""
        vectorizer = self._vectorizer and self._vectorizer.state()
        return {"format": stored.FORMAT, "vectorizer": vectorizer, "record": self.record.state()}

    def set_extra_state(self, state: Stored) -> None:
        with stored.reporting_damage():
            state = migrations.extra_state(state)
            self.record = Record.from_state(state["record"])
            self._drop_unwanted_regression()
            if self._vectorizer is None or not self._vectorizer.is_stored_as(state["vectorizer"]):
                self._vectorizer = state["vectorizer"] and Vectorizer.from_state(state["vectorizer"])
                warn_if_named_by_file(self._vectorizer.analyzer.tokenizer if self._vectorizer else None)

    def _load_from_state_dict(self, state: Stored, prefix: str, *others: object) -> None:  # type: ignore[override]
        """The settings follow the tree of the state, so that they never tell of another."""
        super()._load_from_state_dict(state, prefix, *others)  # type: ignore[arg-type]
        table = state.get(f"{prefix}core.word_topics")
        if self._vectorizer is not None and table is not None and len(table) != len(self._vectorizer.words):
            raise LDTAError("the stored model is damaged: its topics and its vocabulary differ in size.")
        if self.record.steering is not None and table is not None:
            self.record.steering.check(self.num_topics, len(table))
        if f"{prefix}core.parents" in state:
            tree = stored_tree(under(f"{prefix}core.", state))
            if self.record.regression is not None:
                with stored.reporting_damage():
                    self.record.regression.check(tree)
            follows = self.settings.tree == STORED_TREE or not self.settings.allows(tree)
            if follows and tree.num_topics == self.num_topics:
                self.use_settings(self.settings.changed(WITHOUT_KEYWORDS | {"tree": tree}))

    def _apply(self, fn: Conversion, recurse: bool = True) -> Self:
        return super()._apply(within_reach(fn), recurse)

    def pickled(self) -> Stored:
        """Internal: the versioned state that a pickle holds. Unlike a checkpoint, it can hold any tokenizer."""
        return {
            "format": stored.FORMAT,
            "settings": self.settings.plain(),
            "core": self.core.pickled(),
            "extra": TopicModel.get_extra_state(self),
            "tokenizer": self._vectorizer and self._vectorizer.analyzer.tokenizer,
        }

    def restore_pickled(self, state: Stored) -> None:
        """Internal: the inverse of ``pickled``."""
        stored.check_format(state, "the pickle")
        settings = Settings.of(state["settings"])
        self.core = Parameters.from_state(state["core"], settings.backend)
        self.settings = settings.changed({"tree": self.tree}) if settings.tree == STORED_TREE else settings
        extra = migrations.extra_state(state["extra"])
        self.record = Record.from_state(extra["record"])
        vectorizer = extra["vectorizer"]
        self._vectorizer = vectorizer and Vectorizer.from_state(vectorizer).with_tokenizer(state["tokenizer"])

    def __getstate__(self) -> Stored:
        """Our own parts give way to their versioned state. What torch, Lightning or a subclass keeps stays."""
        attributes = dict(super().__getstate__())
        for name in ("settings", "record", "_vectorizer"):
            del attributes[name]
        attributes["_modules"] = {name: module for name, module in self._modules.items() if name != "core"}
        return attributes | {stored.KEY: self.pickled()}

    def __setstate__(self, state: Stored) -> None:
        super().__setstate__({name: value for name, value in state.items() if name != stored.KEY})
        self.restore_pickled(state[stored.KEY])


def _log_capped(capped: int, documents: int, method: Method) -> None:
    if capped:
        log.info("%d of %d documents hit the cap of %d iterations.", capped, documents, method.max_iter)
