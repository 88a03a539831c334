"""A classifier's settings, and what it stores of its topic model."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, fields

import torch

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.model.io import files, loading, migrations, plain
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.settings import WITHOUT_THEMES, Settings
from ldta_lightning.nn.features import OUTPUTS, TopicFeatures
from ldta_lightning.nn.pretrained import count_parameters
from ldta_lightning.prior.tree import Tree
from ldta_lightning.topic_model import TopicModel

OWN = "custom"
"""This stands in the settings for a module of the user's, which is in the state."""
BAG = "bag"
EMBEDDINGS = "embeddings"
RIDGE = "ridge"
ENCODER_LEARNING_RATE = 5e-5
NEVER_STORED = ("topic_model", "optimizer", "lr_scheduler")


@dataclass(frozen=True, kw_only=True)
class ClassifierSettings:
    """``TopicClassifier`` describes these."""

    encoder: str | None
    head: str | None
    trainable: bool
    output: str | None
    groups: bool
    max_inner_iter: int
    embedding_size: int
    dropout: float
    learning_rate: float
    topic_learning_rate: float
    weight_decay: float
    encoder_learning_rate: float = ENCODER_LEARNING_RATE
    class_descriptions: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.encoder is not None and not isinstance(self.encoder, str):
            raise LDTAError(f"encoder must be a module or a name, not {self.encoder!r:.60}.")
        if self.head not in (None, OWN, RIDGE):
            raise LDTAError(f"head must be a module or {RIDGE!r}, not {self.head!r}.")
        if self.head == RIDGE and (self.trainable or self.encoder in (BAG, OWN)):
            raise LDTAError("head='ridge' has no gradients, so it cannot train the topics, a bag or a module.")
        self._check_descriptions()
        if self.output is not None:
            check_choice("output", self.output, OUTPUTS)
        elif self.encoder is None and self.head != RIDGE:
            raise LDTAError("with output=None and no encoder there are no features. Set one of them.")
        check_number("max_inner_iter", self.max_inner_iter, 1)
        check_number("embedding_size", self.embedding_size, 1)
        check_number("dropout", self.dropout, 0, 0.99)
        for name in ("learning_rate", "topic_learning_rate", "encoder_learning_rate", "weight_decay"):
            check_number(name, getattr(self, name), 0)

    def _check_descriptions(self) -> None:
        given = self.class_descriptions
        if given is None:
            return
        if not isinstance(given, Mapping) or not all(isinstance(text, str) for text in given.values()):
            raise LDTAError("class_descriptions must be a mapping from a class to a text.")
        if self.head != RIDGE:
            raise LDTAError("class_descriptions cannot be applied: only head='ridge' reads them.")

    def plain(self) -> dict[str, object]:
        """Return the settings as builtins."""
        values: dict[str, object] = {}
        for setting in fields(self):
            value = getattr(self, setting.name)
            if isinstance(value, Mapping):
                values[setting.name] = {str(name): str(text) for name, text in value.items()}
            elif value is None:
                values[setting.name] = None
            elif isinstance(setting.type, type):
                values[setting.name] = setting.type(value)
            else:
                values[setting.name] = str(value)
        return values


def is_pretrained(encoder: object) -> bool:
    """Return whether the setting names a model."""
    return encoder not in (None, OWN, BAG, EMBEDDINGS)


def check_name_of_encoder(encoder: object) -> None:
    """A bare word is more likely a slip than the name of a model."""
    if is_pretrained(encoder) and not re.search(r"[/\\.-]", str(encoder)) and not os.path.isdir(str(encoder)):
        raise LDTAError(
            f"encoder must be {BAG!r}, {EMBEDDINGS!r}, a module, or a model's name or folder, not {encoder!r}."
        )


def admit(checkpoint: Stored, own_names: Collection[str] = ()) -> dict[str, object]:
    """Return a file's settings, checked. ``own_names`` are those that a subclass adds. None may name a further file."""
    ours = [setting.name for setting in fields(ClassifierSettings)]
    admitted = plain.admit(checkpoint.get("hyper_parameters"), {*ours, *own_names} - set(NEVER_STORED))
    # An earlier release lacks the settings that have been added since.
    added = {field.name: field.default for field in fields(ClassifierSettings) if field.default is not MISSING}
    admitted = added | admitted
    with plain.reporting_damage():
        loading.check_iterations(admitted["max_inner_iter"], "It is not loaded.")
        _check_sizes(checkpoint["state_dict"], admitted)
        _check_holds_its_encoder(checkpoint["state_dict"]["_extra_state"], admitted["encoder"])
        return admitted | ClassifierSettings(**{name: admitted[name] for name in ours}).plain()  # type: ignore[arg-type]


def _check_holds_its_encoder(state: Stored, encoder: object) -> None:
    if is_pretrained(encoder) and not state.get("pretrained") and not state.get("embedder"):
        raise LDTAError(f"the checkpoint's encoder must be {BAG}, {EMBEDDINGS} or one that it holds, not {encoder!r}.")


def _check_sizes(state_dict: Stored, settings: Stored) -> None:
    """The parts are built before their weights are read, so none may be larger than the weights in the file."""
    state = state_dict["_extra_state"]
    largest = max(value.numel() for value in state_dict.values() if isinstance(value, torch.Tensor))
    words = len(Vectorizer.from_state(state["vectorizer"]).words)
    topics = Tree.from_parents(state["parents"], {}).num_topics
    sizes = [words * topics]
    if settings["encoder"] == BAG:
        sizes.append(words * settings["embedding_size"])
    if state["classes"] and settings["head"] is None:
        sizes.append(state["width"] * len(state["classes"][0]))
    stored = sum(value.numel() for value in state_dict.values() if isinstance(value, torch.Tensor))
    if max(sizes) > largest or (state.get("pretrained") and count_parameters(state["pretrained"]) > stored):
        raise LDTAError("the checkpoint is damaged: its settings ask for larger parts than it has weights for.")


KIND = loading.Kind(files.CLASSIFIER, admit)


def check_same_parts(given: Mapping[str, object], before: Mapping[str, object]) -> None:
    """Refuse settings under which the stored weights would mean something else."""
    names = ["trainable", "groups", "output"]
    if before["encoder"] == BAG:
        names.append("embedding_size")
    if OWN not in (given["encoder"], before["encoder"]):
        names.append("encoder")
    if RIDGE in (given["head"], before["head"]):
        names.append("head")
    for name in names:
        if given[name] != before[name]:
            raise LDTAError(
                f"{name}={given[name]!r} cannot be applied: the classifier was trained with {name}={before[name]!r}. "
                "Give that, or train a new classifier."
            )


def check_same_words(features: TopicFeatures, state: Stored) -> None:
    if features.vectorizer.state()["words"] != state["vectorizer"]["words"]:
        raise _another_model()


def check_same_topics(features: TopicFeatures, state_dict: Stored) -> None:
    """Fine-tuned topics have moved on from those that were given, so only frozen ones can be compared."""
    table = state_dict.get("features.core.word_topics")
    if features.trainable or not isinstance(table, torch.Tensor):
        return
    given = features.core.topics.T.cpu().float()
    table = table.cpu().float()
    if given.shape != table.shape or not torch.allclose(given, table, rtol=1e-4):
        raise _another_model()


def _another_model() -> LDTAError:
    return LDTAError(
        "topic_model cannot be applied: the classifier was trained on another one, which its checkpoint holds. "
        "Leave topic_model out."
    )


def of_features(features: TopicFeatures) -> Stored:
    return {
        "vectorizer": features.vectorizer.state(),
        "topic_model": features.settings.plain(),
        "parents": list(features.core.tree.parents),
    }


def blank_model(state: Stored) -> TopicModel:
    """Return a model of the size that ``of_features`` gave, for the state dict to fill."""
    tree = Tree.from_parents(state["parents"], {})
    values = {name: value for name, value in state["topic_model"].items() if name in Settings.names()}
    values = migrations.settings_of_format_1(plain.admit(values, Settings.names()), tree)
    model = TopicModel(**values | WITHOUT_THEMES | {"tree": tree, "concentration": None})
    vectorizer = loading.stored_vectorizer(state["vectorizer"])
    assert vectorizer is not None
    size = len(vectorizer.words)
    ones = torch.ones(tree.num_topics, device="cpu")
    landmarks = None
    if vectorizer.landmarks:
        landmarks = (ones[:, None].expand(-1, len(vectorizer.landmarks)), ones)
    model.core.set_topics(torch.full((tree.num_topics, size), 1 / size, device="cpu"), None, landmarks)
    model.vectorizer = vectorizer
    return model
