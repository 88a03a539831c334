"""A scikit-learn transformer for LDTA. It imports Lightning only when ``model_`` is asked for."""

from numbers import Integral
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, spmatrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Loader, Needs, loader_for, matrix_loader
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.readers.base import Table
from ldta_lightning.data.readers.splits import TRAIN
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


def _as_texts(X: object) -> list[str] | None:
    """Return a list, a series or a single column of strings as a list, in which a missing text is empty."""
    if isinstance(X, str):
        raise LDTAError("give a list of texts, not one string: [text].")
    if isinstance(X, pd.DataFrame | np.ndarray) and X.shape[1:] == (1,):
        X = np.asarray(X)[:, 0]
    if not isinstance(X, list | tuple | pd.Series | np.ndarray) or getattr(X, "ndim", 1) != 1:
        return None
    items = list(X)
    others = [item for item in items if not isinstance(item, str)]
    if len(others) == len(items) or not all(pd.isna(item) is True for item in others):
        return None
    return [str(item) if isinstance(item, str) else "" for item in items]


def _loader(documents: Matrix, model: TopicModel) -> Loader:
    """Texts are counted in memory, with the model's words if it has any yet."""
    if not isinstance(documents, list):
        return matrix_loader(documents, DEFAULT_BATCH_SIZE)
    given = model.vectorizer if model.is_fitted else None
    pipeline = Pipeline(Table.of_columns("the texts", {"text": documents}), given=given, progress=False)
    return loader_for(pipeline, TRAIN, Needs(labels=False, is_topic_model=True), DEFAULT_BATCH_SIZE, SINGLE_PROCESS)


class LDTA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Latent Dirichlet-Tree Allocation in the place of ``LatentDirichletAllocation``, on counts or on raw texts.

    Texts are cut into words as ``LDTADataModule`` does by default, and ``model_.vocabulary`` has those words.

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

    def _checked(self, X: Matrix, reset: bool) -> np.ndarray | csr_matrix | list[str]:
        texts = _as_texts(X)
        if texts is not None and reset:
            for name in ("n_features_in_", "feature_names_in_"):
                self.__dict__.pop(name, None)
        if texts is not None:
            return texts
        X = validate_data(self, X, reset=reset, accept_sparse="csr")
        check_non_negative(X, "LDTA")
        return X

    def _given_settings(self) -> dict[str, object]:
        given = {_OUR_NAMES.get(name, name): value for name, value in self.get_params().items()}
        return {name: value for name, value in given.items() if name in Settings.names()}

    def _new_model(self, documents: Matrix) -> TopicModel:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        model = TopicModel(**self._given_settings() | {"seed": seed})
        return model.to(torch.float64 if getattr(documents, "dtype", None) == np.float64 else torch.float32)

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
            X: ``(M, V)`` counts, or M texts.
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
        documents = self._checked(X, reset=True)
        model = self._new_model(documents)
        fit = Fit(model, _loader(documents, model))
        fit.run_epochs(self.max_iter)
        fit.warn_if_poor("Raise max_iter.")
        return self._take(model)

    def partial_fit(self, X: Matrix, y: object = None) -> Self:
        """Make one online epoch over more documents. Those of earlier calls keep their weight.

        Args:
            X: ``(M, V)`` counts, or M texts.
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
        documents = self._checked(X, reset=is_first)
        if is_first:
            model = self._new_model(documents)
        else:
            model = self._model
        model.change_settings(self._given_settings() | {"online": True})
        try:
            Fit(model, _loader(documents, model)).run_epochs(1)
        finally:
            model.change_settings({"online": False})
        return self._take(model)

    def transform(self, X: Matrix) -> np.ndarray:
        """Infer how much of each document is about each topic.

        Args:
            X: ``(M, V)`` counts, or M texts.

        Returns:
            ``(M, K)`` proportions.

        Example:
            >>> from ldta_lightning import examples
            >>> counts, estimator = examples.counts(), examples.estimator()
            >>> estimator.transform(counts[:2]).sum(1).round(3)
            array([1., 1.])
        """
        check_is_fitted(self)
        documents = self._checked(X, reset=False)
        dtype = np.float32 if getattr(documents, "dtype", None) == np.float32 else np.float64
        return self._model.transform(documents).numpy().astype(dtype)

    def score(self, X: Matrix, y: object = None) -> float:
        """Measure how well the model explains some documents.

        Args:
            X: ``(M, V)`` counts, or M texts.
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
            X: ``(M, V)`` counts, or M texts.

        Returns:
            exp(−score / tokens).

        Example:
            >>> from ldta_lightning import examples
            >>> counts, estimator = examples.counts(), examples.estimator()
            >>> estimator.perplexity(counts) < 20
            True
        """
        score = self.score(X)
        return float(np.exp(-score / self._model.encode(self._checked(X, reset=False)).to_scipy().sum(dtype=float)))

    def __getstate__(self) -> Stored:
        state = dict(super().__getstate__())
        if "_model" in state:
            state["_model"] = self._model.pickled()
        return state

    def __setstate__(self, state: Stored) -> None:
        if "doc_topic_prior" in state:
            state = dict(state)
        else:
            state = format_1.estimator(state)
        if "_model" in state:
            model = TopicModel()
            model.restore_pickled(state["_model"])
            state["_model"] = model
        super().__setstate__(state)
