"""Latent Dirichlet-Tree Allocation for PyTorch Lightning."""

from typing import TYPE_CHECKING

from ldta_lightning import _moved
from ldta_lightning.common import importing as _importing

if TYPE_CHECKING:
    from ldta_lightning.common.errors import LDTAError
    from ldta_lightning.data.batching.batch import Batch
    from ldta_lightning.data.readers.addresses import state_of_the_union
    from ldta_lightning.estimator import LDTA
    from ldta_lightning.lightning.datamodule import LDTADataModule
    from ldta_lightning.lightning.module import LDTAModule
    from ldta_lightning.lightning.writer import PredictionWriter
    from ldta_lightning.nn.classifier import TopicClassifier
    from ldta_lightning.nn.columns import add_topic_features
    from ldta_lightning.nn.features import TopicFeatures
    from ldta_lightning.prior.distribution import DirichletTree
    from ldta_lightning.prior.tree import Tree
    from ldta_lightning.selection.choosing import search_num_topics
    from ldta_lightning.study.analyze import analyze
    from ldta_lightning.study.study import Study
    from ldta_lightning.topic_model import TopicModel

__all__ = [
    "LDTA",
    "Batch",
    "DirichletTree",
    "LDTADataModule",
    "LDTAError",
    "LDTAModule",
    "PredictionWriter",
    "Study",
    "TopicClassifier",
    "TopicFeatures",
    "TopicModel",
    "Tree",
    "add_topic_features",
    "analyze",
    "search_num_topics",
    "state_of_the_union",
]

_HOMES = {
    "LDTA": "estimator",
    "Batch": "data.batching.batch",
    "DirichletTree": "prior.distribution",
    "LDTADataModule": "lightning.datamodule",
    "LDTAError": "common.errors",
    "LDTAModule": "lightning.module",
    "PredictionWriter": "lightning.writer",
    "Study": "study.study",
    "TopicClassifier": "nn.classifier",
    "TopicFeatures": "nn.features",
    "TopicModel": "topic_model",
    "Tree": "prior.tree",
    "add_topic_features": "nn.columns",
    "analyze": "study.analyze",
    "search_num_topics": "selection.choosing",
    "state_of_the_union": "data.readers.addresses",
}

_moved.keep_old_module_names()


def __getattr__(name: str) -> object:
    """Import on first use, so that ``Tree`` does not wait for Lightning, nor a fit for scikit-learn."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importing.imported(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
