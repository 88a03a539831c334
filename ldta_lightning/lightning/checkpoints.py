"""Checkpoints under Lightning: loading a module from one as data, writing them whole, and resuming from them."""

import inspect
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TypeVar

import torch
import yaml
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.core.saving import load_hparams_from_tags_csv
from lightning.pytorch.plugins.io import TorchCheckpointIO
from lightning.pytorch.plugins.io.wrapper import _WrappingCheckpointIO

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.common.files import PathLike, check_folder, check_writable, is_url, open_for_reading
from ldta_lightning.data.text.tokenizers import UNNAMED
from ldta_lightning.model import stored
from ldta_lightning.model.stored import MapLocation, Source, Stored

Module = TypeVar("Module", bound=LightningModule)


def arguments_of(kind: type) -> list[str]:
    """The names that a class and its bases take."""
    signatures = [inspect.signature(vars(base)["__init__"]) for base in kind.__mro__[:-1] if "__init__" in vars(base)]
    parameters = [parameter for signature in signatures for parameter in list(signature.parameters.values())[1:]]
    return [each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _where_it_was(storage: torch.UntypedStorage, location: str) -> torch.UntypedStorage | None:
    """A tensor goes back to its device if this machine has one, and else stays on the CPU."""
    is_absent = {"cuda": not torch.cuda.is_available(), "mps": not torch.backends.mps.is_available()}
    return storage if is_absent.get(location.partition(":")[0], False) else None


def load(source: Source, kind: str, map_location: MapLocation) -> Stored:
    return stored.load(source, kind, _where_it_was if map_location is None else map_location)


def read_hparams_file(path: PathLike, known: Collection[str]) -> dict[str, object]:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        return stored.admit(load_hparams_from_tags_csv(os.fspath(path)), known)
    if suffix not in (".yaml", ".yml"):
        raise LDTAError(f"hparams_file={path} must end in .yaml, .yml or .csv.")
    try:
        with open_for_reading(path) as file:
            return stored.admit(yaml.safe_load(file), known)
    except yaml.YAMLError as error:
        raise LDTAError(f"hparams_file={path} is not plain YAML: {error}") from error


def build(kind: type[Module], settings: Mapping[str, object], changes: Mapping[str, object]) -> Module:
    """A new module from admitted settings and the user's changes. Lightning's way would build what a file names."""
    signature = inspect.signature(kind.__init__).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.values())
    taken = arguments_of(kind) if takes_any else list(signature)[1:]
    if unknown := [name for name in changes if name not in taken]:
        raise LDTAError(f"{kind.__name__} has no setting {some(unknown)}. Its settings are: {some(taken)}.")
    return kind(**{name: value for name, value in {**settings, **changes}.items() if name in taken})


def fill(module: Module, checkpoint: Stored, strict: bool | None) -> Module:
    """Load a checkpoint into a module that ``build`` has made, on the device of the checkpoint's tensors."""
    module.configure_model()
    module.on_load_checkpoint(checkpoint)
    state = checkpoint["state_dict"]
    try:
        keys = module.load_state_dict(state, strict=module.strict_loading if strict is None else strict)
    except RuntimeError as error:
        raise LDTAError(f"the checkpoint does not fit these settings: {' '.join(str(error).split())}") from error
    if keys.missing_keys or keys.unexpected_keys:
        warn(f"the checkpoint lacks [{some(keys.missing_keys)}], and its [{some(keys.unexpected_keys)}] are not used.")
    return module.to(next(value.device for value in state.values() if isinstance(value, torch.Tensor)))


def forget_tokenizer(vectorizer: Stored | None) -> None:
    """The user has given one, so the file's is not even named."""
    if vectorizer is not None:
        vectorizer["analyzer"]["tokenizer"] = UNNAMED


class SafeCheckpointIO(TorchCheckpointIO):
    """Reads only data, whatever ``weights_only`` says, and writes a file whole.

    Lightning stages a checkpoint in the temporary folder, and a move from another disk can be cut in the middle.
    """

    def save_checkpoint(self, checkpoint: Stored, path: PathLike, storage_options: object = None) -> None:
        if storage_options is not None:
            raise LDTAError("storage_options cannot be applied. Configure the file system through fsspec instead.")
        stored.write(checkpoint, path)

    def load_checkpoint(  # type: ignore[override]
        self, path: PathLike, map_location: MapLocation = "cpu", weights_only: bool | None = None
    ) -> Stored:
        checkpoint = stored.read(path, map_location)
        # ddp_spawn hands a bare state dict to the parent through here.
        if not isinstance(checkpoint, dict) or not {"pytorch-lightning_version", "_extra_state"} & set(checkpoint):
            raise LDTAError(f"{path} is not an ldta-lightning checkpoint.")
        return checkpoint


def guard(trainer: Trainer) -> None:
    """Have a Trainer read and write through ``SafeCheckpointIO``, and find out now if it cannot write at all."""
    holder: object = trainer.strategy
    while isinstance(plugin := getattr(holder, "checkpoint_io"), _WrappingCheckpointIO):  # noqa: B009
        holder = plugin
    if type(plugin) is TorchCheckpointIO:
        setattr(holder, "_checkpoint_io", SafeCheckpointIO())  # noqa: B010
    if trainer.state.fn != "fit" or not trainer.is_global_zero:
        return
    for saver in savers(trainer):
        if saver.dirpath and is_url(saver.dirpath):
            check_writable(saver.dirpath)
        elif saver.dirpath:
            check_folder(saver.dirpath)
            for remains in Path(saver.dirpath).glob(".*.ckpt.*.part"):  # Of a save that was killed.
                remains.unlink(missing_ok=True)


def savers(trainer: Trainer) -> list[ModelCheckpoint]:
    return [callback for callback in trainer.checkpoint_callbacks if isinstance(callback, ModelCheckpoint)]


def save_the_end(trainer: Trainer, has_converged: bool) -> None:
    """Have the last pass saved, where no callback was due then. Lightning has no public way to ask for that.

    A callback that watches a score is left to itself, as is one that saves seldom if the passes merely ran out.
    """
    for saver in savers(trainer):
        is_wanted = saver.every_n_epochs == 1 or (has_converged and (saver.every_n_epochs or _saves_by_steps(saver)))
        if is_wanted and saver.monitor is None and not saver._should_skip_saving_checkpoint(trainer):
            candidates = saver._monitor_candidates(trainer)
            candidates["epoch"] = torch.tensor(trainer.current_epoch - 1)
            saver._save_topk_checkpoint(trainer, candidates)
            saver._save_last_checkpoint(trainer, candidates)


def _saves_by_steps(saver: ModelCheckpoint) -> bool:
    return bool(saver._every_n_train_steps or saver._train_time_interval)


def rewind_loops(checkpoint: Stored, epochs_done: int) -> None:
    """Make Lightning resume at the first batch of an epoch.

    Left alone it would restart the loader at batch 0 and run only as many batches as were left. This way the whole
    pass comes again, and the fit skips the documents that it has counted.
    """
    loop = checkpoint["loops"]["fit_loop"]
    for counters in loop["epoch_progress"].values():
        counters.update(dict.fromkeys(counters, epochs_done))
    for name in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
        progress = loop[name]
        progress["total"] = dict.fromkeys(progress["total"], progress["total"]["processed"])
        progress["current"] = dict.fromkeys(progress["current"], 0)
        progress["is_last_batch"] = False
