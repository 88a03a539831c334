"""The modules that pickles and saved configs of earlier releases name, and where their contents are now."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "batch": {"Batch": "data.batching.batch"},
    "classifier": {"TopicClassifier": "nn.classifier", "Prediction": "nn.classifier"},
    "data.batch": {"Batch": "data.batching.batch"},
    "data.labels": {"Classes": "data.columns.labels"},
    "data.tokenizers": {"Imported": "data.text.tokenizers"},
    "data.vectorizer": {"Vectorizer": "data.corpus.vectorizer"},
    "data.datamodule": {"LDTADataModule": "lightning.datamodule"},
    "errors": {"LDTAError": "common.errors"},
    "features": {"TopicFeatures": "nn.features", "add_topic_features": "nn.columns"},
    "inference.parameters": {"Parameters": "model.io.format_1"},
    "inference.sampling": {"Sample": "model.sampling"},
    "inference.schedule": {"Settings": "model.io.format_1", "Progress": "model.io.format_1"},
    "inference.state": {"Method": "inference.records", "Posterior": "model.posterior"},
    "lightning.classifier": {"TopicClassifier": "nn.classifier", "Prediction": "nn.classifier"},
    "model.topic_model": {"Posterior": "model.posterior"},
    "module": {"LDTAModule": "lightning.module"},
    "networks": {"BagOfEmbeddings": "nn.networks"},
    "outputs": {"PredictionWriter": "lightning.writer"},
}
"""For each old module, this says where each of its names is now."""
_PREFIX = "ldta_lightning."


def new_home(module: str, name: str) -> str:
    """Return the module that has a name now."""
    if module.startswith(_PREFIX):
        moved = _MOVED.get(module.removeprefix(_PREFIX), {})
    else:
        moved = {}
    if name not in moved:
        return module
    return _PREFIX + moved[name]


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_old = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MOVED
        if not is_old:
            return None
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        for name in _MOVED[module.__name__.removeprefix(_PREFIX)]:
            setattr(module, name, getattr(import_module(new_home(module.__name__, name)), name))


def keep_old_module_names() -> None:
    sys.meta_path.append(_OldModules())
