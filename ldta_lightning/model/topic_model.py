"""What a fitted model does, with no Trainer in sight."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.vectorizer import Vectorizer
from ldta_lightning.fitting.schedule import READING, Progress, Settings
from ldta_lightning.inference.estep import METHODS
from ldta_lightning.inference.records import Method, Posterior
from ldta_lightning.model import sampling
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("ldta_lightning")


class TopicModel:
    """The reading half of ``LDTAModule``."""

    core: Parameters
    _vectorizer: Vectorizer | None
    _settings: Settings
    _progress: Progress

    @property
    def vectorizer(self) -> Vectorizer:
        """The vocabulary with the text settings."""
        if self._vectorizer is None:
            raise LDTAError("the model is not fitted. Call Trainer.fit, load_from_checkpoint or from_parameters first.")
        return self._vectorizer

    @property
    def _fitted(self) -> Parameters:
        return self.vectorizer and self.core  # type: ignore[return-value]

    @property
    def num_topics(self) -> int:
        return self.tree.num_topics

    @property
    def tree(self) -> Tree:
        return self.core.tree

    @property
    def topics(self) -> Tensor:
        """``(K, V)``: a copy of φ, whose rows sum to one."""
        return self._fitted.topics.clone(memory_format=torch.contiguous_format)

    @property
    def prior(self) -> DirichletTree:
        return DirichletTree(self.tree, self._fitted.concentration.clone())

    @property
    def vocabulary(self) -> list[str]:
        """The words in column order. Columns without names go by their numbers."""
        return list(self.vectorizer.words)

    @property
    def history(self) -> list[float]:
        """The objective per token of each pass so far."""
        return list(self._progress.objectives)

    def encode(self, documents: Any) -> Batch:
        """Documents as a batch of counts under the model's vocabulary."""
        return self.vectorizer.batch(documents)

    def infer(
        self,
        documents: Any,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
    ) -> Posterior:
        """The posterior of each document. One with no known words gets the prior.

        Args:
            documents: strings, token lists, a sparse or dense count matrix, or a batch; for a model of images, images.
            inference: "vi", "ep" or "cvb0", if not the model's own.
            max_inner_iter: the most iterations for a document, if not the model's own.
            inner_tol: when a document stops, if not the model's own.
        """
        core, batch, method = self.core, self.encode(documents), self._method(inference, max_inner_iter, inner_tol)
        step = core.e_step(self._settings.backend)
        prior, device = step.prior, step.prior.concentration.device
        inferred = step(batch if batch.words.device == device else batch.to(device), method)
        if inferred.capped:
            log.info(
                "%d of %d documents hit the cap of %d iterations.",
                inferred.capped,
                batch.num_documents,
                method.max_iter,
            )
        with torch.autocast(device.type, enabled=False) if torch.is_autocast_enabled(device.type) else nullcontext():
            concentration = prior.concentration + prior.sweeps.up(inferred.counts)
            return Posterior(prior.sweeps.mean(concentration), concentration, inferred.log_evidence)

    def _method(self, inference: str | None, max_iter: int | None, tol: float | None) -> Method:
        method = self._settings.method(READING)
        if (inference, max_iter, tol) != (None, None, None):
            given: Any = {"inference": inference, "max_iter": max_iter, "tol": tol}
            method = method._replace(**{name: value for name, value in given.items() if value is not None})
            check_choice("inference", method.inference, METHODS)
            check_number("max_inner_iter", method.max_iter, 1, whole=True)
            check_number("inner_tol", method.tol, 0)
        return method

    def transform(
        self,
        documents: Any,
        inference: str | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
    ) -> Tensor:
        """``(M, K)`` topic proportions, a row for each input in order: ``infer(...).mean``."""
        return self.infer(documents, inference, max_inner_iter, inner_tol).mean

    def group_proportions(self, documents: Any, inference: str | None = None) -> Tensor:
        """``(M, groups)``: each document's share in each of ``tree.groups``."""
        return self.prior.group_masses(self.transform(documents, inference))

    def sample(self, num_documents: int, length: int | Sequence[int] = 100, seed: int = 0) -> sampling.Sample:
        """Draw a corpus from the generative process: ``(counts, proportions)``, with ``length`` tokens a document."""
        check_number("num_documents", num_documents, 1, whole=True)
        lengths = np.asarray(length)
        if lengths.shape not in ((), (num_documents,)) or lengths.dtype.kind not in "iu" or (lengths < 0).any():
            raise LDTAError("length must be a whole number of tokens, or one for each document.")
        return sampling.sample(self._fitted.topics, self.prior, np.broadcast_to(lengths, num_documents), seed)

    def top_words(self, count: int = 10, relevance: float = 1.0) -> list[list[str]]:
        """Each topic's words, ranked by probability, or with ``relevance`` under 1 more by how particular they are."""
        return [list(words) for _, words in self.word_table(count, relevance).groupby("topic")["word"]]

    def group_words(self, group: int | str, count: int = 10, relevance: float = 1.0) -> list[str]:
        """The top words of a node of the tree, given by number or name."""
        from ldta_lightning.analysis.tables import Overview

        overview = Overview(self)
        return [overview.words[word] for word in overview.rank(self.tree.leaves(group), count, relevance)[0]]

    def summary(self, count: int = 8, relevance: float = 1.0) -> str:
        """The tree as text, with each node's share and top words."""
        from ldta_lightning.analysis.tables import Overview

        return Overview(self).summary(count, relevance)

    def topic_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """A row for each topic and group: its name, parent, share and top words."""
        from ldta_lightning.analysis.tables import Overview

        return Overview(self).topic_table(count, relevance)

    def word_table(self, count: int = 10, relevance: float = 1.0) -> "pd.DataFrame":
        """A row for each of each topic's top words: its rank, probability and relevance."""
        from ldta_lightning.analysis.tables import Overview

        return Overview(self).word_table(count, relevance)

    def document_table(self, documents: Any, count: int = 5) -> "pd.DataFrame":
        """A row for each of each topic's top documents, among those given or those of an ``LDTADataModule``."""
        from ldta_lightning.analysis.documents import document_table

        return document_table(self, documents, count)
