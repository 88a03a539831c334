"""The scikit-learn door."""

from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ldta_lightning.common.errors import check_number
from ldta_lightning.fitting.em import EM, SAMPLE
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.lightning.module import LDTAModule


class LDTA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Latent Dirichlet-Tree Allocation on a count matrix, in the place of ``LatentDirichletAllocation``.

    Args:
        n_components: the number of topics.
        max_iter: the most passes.
        topic_word_prior: ``LDTAModule``'s ``topic_smoothing``.
        random_state: a seed, a ``RandomState``, or None for a different start each time.
        tree, inference, tol, warmup_epochs, max_inner_iter, inner_tol, learn_prior, restarts: as in ``LDTAModule``.

    Attributes:
        components_: ``(K, V)`` smoothed counts of each word in each topic, as in scikit-learn.
        model_: the fitted ``LDTAModule``.
        n_iter_: the passes made.
    """

    model_: LDTAModule

    def __init__(
        self,
        n_components: int = 10,
        *,
        tree: Any = "dirichlet",
        inference: str = "vi",
        max_iter: int = 100,
        tol: float = 1e-4,
        topic_word_prior: float | None = None,
        warmup_epochs: int = 50,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        learn_prior: bool = True,
        restarts: int = 1,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.tree = tree
        self.inference = inference
        self.max_iter = max_iter
        self.tol = tol
        self.topic_word_prior = topic_word_prior
        self.warmup_epochs = warmup_epochs
        self.max_inner_iter = max_inner_iter
        self.inner_tol = inner_tol
        self.learn_prior = learn_prior
        self.restarts = restarts
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _checked(self, X: Any, reset: bool) -> Any:
        X = validate_data(self, X, reset=reset, accept_sparse="csr")
        check_non_negative(X, "LDTA")
        return X

    def _fit(self, X: Any, passes: int, fresh: bool, online: bool) -> Self:
        X = self._checked(X, reset=fresh)
        if fresh:
            settings = self.get_params()
            seed = (
                self.random_state
                if isinstance(self.random_state, int)
                else check_random_state(self.random_state).randint(2**31)
            )
            for name in ("n_components", "max_iter", "topic_word_prior", "random_state"):
                del settings[name]
            model = LDTAModule(self.n_components, seed=seed, topic_smoothing=self.topic_word_prior, **settings)
            model.to(torch.float64 if X.dtype == np.float64 else torch.float32)
        else:
            model = self.model_
        loader = LDTADataModule(X, batch_size=SAMPLE).train_dataloader()
        em = EM(model.core, model._progress, model._settings._replace(online=online))
        em.begin(loader.sample(SAMPLE), loader.documents)
        model._vectorizer = loader.vectorizer
        for epoch in range(passes):
            loader.set_epoch(epoch)
            for batch in loader:
                em.add(batch, *batch.span)
            em.end_pass()
            if em.converged:
                break
        self.model_, self.n_iter_ = model, len(model.history)
        self.components_ = (model.topics * model.core.masses[: model.num_topics, None]).numpy()
        self._n_features_out = model.num_topics
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        check_number("max_iter", self.max_iter, 1, whole=True)
        return self._fit(X, self.max_iter, fresh=True, online=False)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """One online pass over more documents."""
        return self._fit(X, 1, fresh=not hasattr(self, "model_"), online=True)

    def transform(self, X: Any) -> np.ndarray:
        """``(M, K)`` topic proportions."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        return self.model_.transform(X).numpy().astype(np.float32 if X.dtype == np.float32 else np.float64)

    def score(self, X: Any, y: Any = None) -> float:
        """The log evidence of the documents: its bound under "vi", and its estimate otherwise."""
        check_is_fitted(self)
        return float(self.model_.infer(self._checked(X, reset=False)).log_evidence.double().sum())

    def perplexity(self, X: Any) -> float:
        """exp(−score / tokens)."""
        return float(np.exp(-self.score(X) / self._checked(X, reset=False).sum()))
