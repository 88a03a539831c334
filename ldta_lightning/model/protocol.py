"""What fitting, analysis and the metrics use of a model. ``TopicModel``, which calls them, implements it."""

from typing import Protocol, TypeVar

import numpy as np
from torch import Tensor

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.posterior import Posterior
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.tree import Tree


class Model(Protocol):
    settings: Settings
    core: Parameters
    record: Record
    vectorizer: Vectorizer

    @property
    def is_fitted(self) -> bool: ...
    @property
    def num_topics(self) -> int: ...
    @property
    def tree(self) -> Tree: ...
    @property
    def topics(self) -> Tensor: ...
    @property
    def vocabulary(self) -> list[str]: ...
    @property
    def columns_of_documents(self) -> tuple[str, ...]: ...
    def check_fitted(self) -> None: ...
    def use_settings(self, settings: Settings) -> None: ...
    def empty_topics(self) -> np.ndarray: ...
    def encode(self, documents: Documents, *, use_embeddings: bool = True) -> Batch: ...
    def imputed(self, batch: Batch) -> Batch: ...
    def infer(self, documents: Documents, inference: str | None = None) -> Posterior: ...
    def transform(
        self, documents: Documents, inference: str | None = None, max_inner_iter: int | None = None
    ) -> Tensor: ...


AnyModel = TypeVar("AnyModel", bound=Model)
