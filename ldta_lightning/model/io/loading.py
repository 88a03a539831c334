"""The one loader. Every checkpoint and pickle passes through here, with or without Lightning.

A setting that the user gives with a stored model is applied or refused, and never ignored.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import torch
from torch import nn

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.limits import MAX_STORED_ITERATIONS
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.text.tokenizers import UNNAMED, Tokenizer, warn_if_named_by_file
from ldta_lightning.model.io import files, migrations, plain
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.parameters import Parameters, stored_tree, under
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import FROM_FILES, STORED_TREE, Settings
from ldta_lightning.prior.tree import Tree

Module = TypeVar("Module", bound=nn.Module)


class Kind(NamedTuple):
    """A kind of checkpoint.

    Attributes:
        admit: Takes a checkpoint and the names of a subclass's own arguments. It checks and migrates the checkpoint,
            and returns its settings.
    """

    name: str
    admit: Callable[[Stored, Collection[str]], dict[str, object]]


def load(
    cls: type[Module],
    kind: Kind,
    source: files.Source,
    changes: Mapping[str, object],
    map_location: files.MapLocation = "cpu",
    from_hparams_file: Mapping[str, object] | None = None,
    strict: bool | None = None,
    tokenizer: Tokenizer | None = None,
) -> Module:
    """Make a module from a checkpoint. Lightning's own way of doing so would build whatever class a file names.

    The module's ``on_load_checkpoint`` sizes it, as it does when a Trainer loads the file.
    """
    checkpoint = files.load(source, kind.name, map_location or _original_device)
    values = kind.admit(checkpoint, arguments_of(cls)) | dict(from_hparams_file or {})
    state = checkpoint["state_dict"]
    with plain.reporting_damage():
        if tokenizer is not None and (vectorizer := state["_extra_state"]["vectorizer"]):
            vectorizer["analyzer"]["tokenizer"] = UNNAMED  # The file's own is then never imported.
    module: Any = _build(cls, values, changes)
    if hasattr(module, "configure_model"):
        module.configure_model()
    module.on_load_checkpoint(checkpoint)
    try:
        keys = module.load_state_dict(state, getattr(module, "strict_loading", True) if strict is None else strict)
    except RuntimeError as error:
        raise LDTAError(f"the checkpoint does not fit these settings: {' '.join(str(error).split())}") from error
    if keys.missing_keys or keys.unexpected_keys:
        missing = first_few(keys.missing_keys)
        unused = first_few(keys.unexpected_keys)
        warn(f"the checkpoint lacks [{missing}], and its [{unused}] are not used.")
    if isinstance(map_location, torch.device | str | int):
        return module.to(map_location)
    return module.to(next(value.device for value in state.values() if isinstance(value, torch.Tensor)))


def arguments_of(cls: type) -> list[str]:
    """Return the names that a class and its bases take. A model's ``**settings`` stands for all of them."""
    signatures = [inspect.signature(vars(base)["__init__"]) for base in cls.__mro__[:-1] if "__init__" in vars(base)]
    parameters = [parameter for signature in signatures for parameter in list(signature.parameters.values())[1:]]
    names = [
        argument.name for argument in parameters if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    ]
    takes_settings = any(
        argument.kind == argument.VAR_KEYWORD and argument.name == "settings" for argument in parameters
    )
    if takes_settings:
        names += Settings.names()
    return list(dict.fromkeys(names))


def _build(cls: type[Module], stored: Mapping[str, object], changes: Mapping[str, object]) -> Module:
    signature = inspect.signature(cls.__init__).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.values())
    if takes_any:
        taken = arguments_of(cls)
    else:
        taken = list(signature)[1:]
    unknown = [name for name in changes if name not in taken]
    if unknown:
        raise LDTAError(f"{cls.__name__} has no setting {first_few(unknown)}. Its settings are: {first_few(taken)}.")
    changes = {name: value for name, value in changes.items() if name != "num_topics" or value is not None}
    return cls(**{name: value for name, value in {**stored, **changes}.items() if name in taken})


def _original_device(storage: torch.UntypedStorage, location: str) -> torch.UntypedStorage | None:
    """A tensor goes back to its device if this machine has that one, and otherwise stays on the CPU."""
    kind, _, number = location.partition(":")
    if kind == "cuda":
        is_absent = not torch.cuda.is_available() or int(number or 0) >= torch.cuda.device_count()
    else:
        is_absent = kind == "mps" and not torch.backends.mps.is_available()
    if is_absent:
        return storage
    return None


def admit(checkpoint: Stored, own_names: Collection[str] = ()) -> dict[str, object]:
    """Bring a checkpoint up to date, and give its settings. ``own_names`` are those that a subclass adds."""
    with plain.reporting_damage():
        checkpoint["hyper_parameters"] = plain.admit(checkpoint["hyper_parameters"], [*Settings.names(), *own_names])
        _check_size(checkpoint)
        migrations.checkpoint(checkpoint)
        for name in FROM_FILES:
            if isinstance(checkpoint["hyper_parameters"].get(name), str):
                raise LDTAError(
                    f"the checkpoint names a file for its {name}. A checkpoint is only data, so it is not loaded."
                )
    return dict(checkpoint["hyper_parameters"])


def _check_size(checkpoint: Stored) -> None:
    """The model is built from its settings, so those must not ask for more topics than the file has."""
    stated = checkpoint["hyper_parameters"].get("num_topics")
    stored = checkpoint["state_dict"]["core.word_topics"].shape[1]
    if stated not in (None, stored):
        raise LDTAError(f"the checkpoint is damaged: it has {stored} topics, but its settings say {stated}.")


def check_iterations(max_inner_iter: object, way_out: str) -> None:
    """With a tolerance of zero, a file could otherwise keep every document iterating for hours."""
    if isinstance(max_inner_iter, int | float) and max_inner_iter > MAX_STORED_ITERATIONS:
        raise LDTAError(
            f"the checkpoint has max_inner_iter={max_inner_iter:,.0f}, and the limit for a stored model is "
            f"{MAX_STORED_ITERATIONS:,}. {way_out}"
        )


TOPIC_MODEL = Kind(files.TOPIC_MODEL, admit)


class ModelParts(NamedTuple):
    """The parts of a model. A pickle holds them in a checkpoint's versioned form, with any tokenizer or encoder."""

    settings: Settings
    parameters: Parameters
    record: Record
    vectorizer: Vectorizer | None

    def pickled(self) -> Stored:
        encoder = None
        if self.vectorizer and self.vectorizer.landmarks:
            encoder = self.vectorizer.landmarks.encoder
        return {
            "format": files.FORMAT,
            "settings": self.settings.plain(),
            "core": self.parameters.pickled(),
            "extra": extra_state(self.record, self.vectorizer),
            "tokenizer": self.vectorizer and self.vectorizer.analyzer.tokenizer,
            "encoder": encoder if encoder and encoder.given is not None else None,
        }

    @classmethod
    def unpickled(cls, state: Stored, backend: str | None = None) -> "ModelParts":
        files.check_format(state, "the pickle")
        settings = Settings.of(state["settings"])
        parameters = Parameters.from_state(state["core"], backend or settings.backend)
        if settings.tree == STORED_TREE:
            settings = settings.changed({"tree": parameters.tree})
        # Earlier formats gave the pickle of a TopicFeatures a vectorizer alone.
        if "extra" in state:
            extra = migrations.extra_state(state["extra"])
        else:
            extra = state | {"record": {}}
        vectorizer = None
        if extra["vectorizer"]:
            vectorizer = Vectorizer.from_state(extra["vectorizer"])
            vectorizer = vectorizer.with_tokenizer(state["tokenizer"]).with_encoder(state.get("encoder"))
        return cls(settings, parameters, Record.from_state(extra["record"]), vectorizer)


def extra_state(record: Record, vectorizer: Vectorizer | None) -> Stored:
    """Return what a model's state dict holds beside its parameters."""
    return {"format": files.FORMAT, "vectorizer": vectorizer and vectorizer.state(), "record": record.state()}


def stored_vectorizer(state: Stored | None, present: Vectorizer | None = None) -> Vectorizer | None:
    """A vectorizer that is already there is kept if it is the stored one, since it may hold any tokenizer."""
    if present is not None and present.is_stored_as(state):
        return present
    if state is None:
        return None
    vectorizer = Vectorizer.from_state(state)
    warn_if_named_by_file(vectorizer.analyzer.tokenizer)
    return vectorizer


def check_landmarks(topics: object, record: Record, vectorizer: Vectorizer | None) -> None:
    """The stored topics over the landmarks, the clusters and the landmarks themselves must be of one size."""
    shape = getattr(topics, "shape", (0,))
    clusters = record.cluster_counts
    are_counts = clusters is None or (
        getattr(clusters, "shape", None) == shape and bool(((clusters >= 0) & clusters.isfinite()).all())
    )
    if shape[-1] != len((vectorizer and vectorizer.landmarks) or ()) or not are_counts:
        raise LDTAError("the stored model is damaged: its topics and its landmarks differ in size.")


def stored_settings(values: Mapping[str, object]) -> Settings:
    return Settings.of({name: value for name, value in values.items() if name in Settings.names()})


def check_tree(settings: Settings, tree: Tree) -> None:
    """Refuse settings that ask for another tree than the one that some topics were fitted on."""
    if settings.num_topics != tree.num_topics:
        raise LDTAError(f"the checkpoint has {tree.num_topics} topics, but num_topics={settings.num_topics}.")
    if not settings.allows(tree):
        raise LDTAError(
            f"the model's topics and prior are on {tree}, so it cannot take tree={settings.tree!r}. Leave tree out, "
            "or put the topics on the new tree: model.with_tree(tree)."
        )


def change(settings: Settings, state: Stored, changes: Mapping[str, object]) -> Settings:
    """Return new settings for a stored model. Those that bear on its parameters are written into its state dict."""
    tree = stored_tree(under("core.", state))
    if changes.get("num_topics") not in (None, tree.num_topics):
        raise LDTAError(f"the checkpoint has {tree.num_topics} topics, but num_topics={changes['num_topics']}.")
    new = settings.changed({**changes, "num_topics": tree.num_topics})
    is_fitted = len(state["core.word_topics"]) > 0
    if new.all_themes != settings.all_themes and is_fitted:
        raise LDTAError(
            f"other {'themes' if new.themes != settings.themes else 'keywords'} cannot be applied: this model has "
            "been fitted. Leave them out, or fit a new one."
        )
    if settings.covariates and new.covariates not in (None, settings.covariates) and is_fitted:
        raise LDTAError(
            f"other covariates cannot be applied: this model has {settings.covariates}. Leave them out, drop them all "
            "by covariates=None, or fit a new model. effects takes any terms."
        )
    if settings.content and new.content not in (None, settings.content) and is_fitted:
        raise LDTAError(
            f"content={new.content!r} cannot be applied: this model has {settings.content!r}. Leave it out, drop it by "
            "content=None, or fit a new model."
        )
    check_tree(new, tree)
    if new.restarts not in (None, settings.restarts) and is_fitted:
        raise LDTAError(
            f"restarts={new.restarts} cannot be applied: this model has already been initialised. "
            "Leave it out, or fit a new model."
        )
    if "tree" in changes and isinstance(new.tree, Tree):
        state["core.names"] = dict(new.tree.names)
    if new.concentration not in (None, settings.concentration):
        if settings.covariates and new.covariates and is_fitted:
            raise LDTAError("concentration cannot be applied: the covariates give each document's. Leave it out.")
        state["core.concentration"] = new.prior_on(tree).concentration
    return new
