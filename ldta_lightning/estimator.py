"""A scikit-learn transformer for LDTA. It imports Lightning only when ``model_`` is asked for."""

from numbers import Integral
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, spmatrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ldta_lightning.common.errors import check_number
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, matrix_loader
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.model.io import format_1
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from ldta_lightning.lightning.module import LDTAModule

Matrix: TypeAlias = ArrayLike | spmatrix
_OUR_NAMES = {"n_components": "num_topics", "topic_word_prior": "topic_smoothing", "doc_topic_prior": "concentration"}


class LDTA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Latent Dirichlet-Tree Allocation on a count matrix, in the place of ``LatentDirichletAllocation``.

    Args:
        n_components: The number of topics. Default: ``10``.
        max_iter: The maximum number of epochs. Default: ``100``.
        topic_word_prior: ``LDTAModule``'s ``topic_smoothing``.
        doc_topic_prior: ``LDTAModule``'s ``concentration``. It stays as given only with ``learn_prior=False``.
        random_state: A seed, a ``RandomState``, or None for a different start each time.
        tree, inference, tol, warmup_epochs, max_inner_iter, inner_tol, learn_prior, restarts: See ``LDTAModule``.

    Attributes:
        components_: ``(K, V)`` smoothed counts of each word in each topic, as in scikit-learn.
        n_iter_: The number of epochs that were made.

    Example:
        >>> from ldta_lightning import LDTA, examples
        >>> counts = examples.counts()
        >>> LDTA(n_components=4, random_state=0).fit_transform(counts).shape
        (200, 4)
    """

    _model: TopicModel

    def __init__(
        self,
        n_components: int = 10,
        *,
        tree: str | Spec | Tree = "dirichlet",
        inference: str = "cvb0",
        max_iter: int = 100,
        tol: float = 1e-4,
        topic_word_prior: float | None = None,
        doc_topic_prior: float | list[float] | None = None,
        warmup_epochs: int | None = None,
        max_inner_iter: int | None = None,
        inner_tol: float | None = None,
        learn_prior: bool = True,
        restarts: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_components = n_components
        self.tree = tree
        self.inference = inference
        self.max_iter = max_iter
        self.tol = tol
        self.topic_word_prior = topic_word_prior
        self.doc_topic_prior = doc_topic_prior
        self.warmup_epochs = warmup_epochs
        self.max_inner_iter = max_inner_iter
        self.inner_tol = inner_tol
        self.learn_prior = learn_prior
        self.restarts = restarts
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @property
    def model_(self) -> "LDTAModule":
        """The fitted ``LDTAModule``."""
        check_is_fitted(self)
        from ldta_lightning.lightning.module import LDTAModule

        if not isinstance(self._model, LDTAModule):
            module = LDTAModule()
            module.restore_pickled(self._model.pickled())
            self._model = module.to(module.core.concentration.dtype)
        return self._model

    @model_.setter
    def model_(self, model: "LDTAModule") -> None:
        self._model = model

    def _checked(self, X: Matrix, reset: bool) -> np.ndarray | csr_matrix:
        X = validate_data(self, X, reset=reset, accept_sparse="csr")
        check_non_negative(X, "LDTA")
        return X

    def _given_settings(self) -> dict[str, object]:
        given = {_OUR_NAMES.get(name, name): value for name, value in self.get_params().items()}
        return {name: value for name, value in given.items() if name in Settings.names()}

    def _new_model(self, dtype: np.dtype) -> TopicModel:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        model = TopicModel(**self._given_settings() | {"seed": seed})
        return model.to(torch.float64 if dtype == np.float64 else torch.float32)

    def _take(self, model: TopicModel) -> Self:
        tokens = model.core.totals[: model.num_topics, None] * model.core.count_unit
        self._model = model
        self._n_features_out = model.num_topics
        self.components_ = (model.topics * tokens).numpy()
        self.n_iter_ = len(model.history)
        return self

    def fit(self, X: Matrix, y: object = None) -> Self:
        """Fit a new model.

        Args:
            X: ``(M, V)`` counts.
            y: This is not used.

        Returns:
            The estimator.

        Example:
            >>> from ldta_lightning import LDTA, examples
            >>> counts = examples.counts()
            >>> LDTA(n_components=4, random_state=0).fit(counts).components_.shape
            (4, 32)
        """
        check_number("max_iter", self.max_iter, 1, whole=True)
        counts = self._checked(X, reset=True)
        model = self._new_model(counts.dtype)
        fit = Fit(model, matrix_loader(counts, DEFAULT_BATCH_SIZE))
        fit.run_epochs(self.max_iter)
        fit.warn_if_poor("Raise max_iter.")
        return self._take(model)

    def partial_fit(self, X: Matrix, y: object = None) -> Self:
        """Make one online epoch over more documents. Those of earlier calls keep their weight.

        Args:
            X: ``(M, V)`` counts.
            y: This is not used.

        Returns:
            The estimator.

        Example:
            >>> from ldta_lightning import LDTA, examples
            >>> counts = examples.counts()
            >>> LDTA(n_components=4, random_state=0).partial_fit(counts[:100]).partial_fit(counts[100:]).n_iter_
            2
        """
        is_first = not hasattr(self, "_model")
        counts = self._checked(X, reset=is_first)
        model = self._new_model(counts.dtype) if is_first else self._model
        model.change_settings(self._given_settings() | {"online": True})
        try:
            Fit(model, matrix_loader(counts, DEFAULT_BATCH_SIZE)).run_epochs(1)
        finally:
            model.change_settings({"online": False})
        return self._take(model)

    def transform(self, X: Matrix) -> np.ndarray:
        """Infer how much of each document is about each topic.

        Args:
            X: ``(M, V)`` counts.

        Returns:
            ``(M, K)`` proportions.

        Example:
            >>> from ldta_lightning import examples
            >>> counts, estimator = examples.counts(), examples.estimator()
            >>> estimator.transform(counts[:2]).sum(1).round(3)
            array([1., 1.])
        """
        check_is_fitted(self)
        counts = self._checked(X, reset=False)
        return self._model.transform(counts).numpy().astype(np.float32 if counts.dtype == np.float32 else np.float64)

    def score(self, X: Matrix, y: object = None) -> float:
        """Measure how well the model explains some documents.

        Args:
            X: ``(M, V)`` counts.
            y: This is not used.

        Returns:
            Their log evidence: its bound under "vi", and its estimate otherwise.

        Example:
            >>> from ldta_lightning import examples
            >>> counts, estimator = examples.counts(), examples.estimator()
            >>> estimator.score(counts) < 0
            True
        """
        check_is_fitted(self)
        return float(self._model.infer(self._checked(X, reset=False)).log_evidence.double().sum())

    def perplexity(self, X: Matrix) -> float:
        """Express ``score`` as a perplexity per token.

        Args:
            X: ``(M, V)`` counts.

        Returns:
            exp(−score / tokens).

        Example:
            >>> from ldta_lightning import examples
            >>> counts, estimator = examples.counts(), examples.estimator()
            >>> estimator.perplexity(counts) < 20
            True
        """
        return float(np.exp(-self.score(X) / self._checked(X, reset=False).sum()))

    def __getstate__(self) -> Stored:
        state = dict(super().__getstate__())
        if "_model" in state:
            state["_model"] = self._model.pickled()
        return state

    def __setstate__(self, state: Stored) -> None:
        state = dict(state) if "doc_topic_prior" in state else format_1.estimator(state)
        if "_model" in state:
            model = TopicModel()
            model.restore_pickled(state["_model"])
            state["_model"] = model
        super().__setstate__(state)
