"""A checkpoint in another container: a folder as the Hugging Face hub holds it, with JSON and safetensors."""

import hashlib
import json
import os
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_regular_file
from ldta_lightning.model.io import archive, encoding
from ldta_lightning.model.io.plain import Stored

CONFIG = "config.json"
STATE = "state.json"
WEIGHTS = "model.safetensors"
LIBRARY = "ldta-lightning"
_LARGEST_JSON = 128 * 2**20
_NAME_ON_THE_HUB = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_ENDINGS_OF_FILES = (".ckpt", ".pt", ".pth", ".bin", ".safetensors", ".json", ".yaml")


def write(header: Stored, settings: Stored, state: Stored, folder: Path) -> None:
    """The weights know the digest of the state that they belong to."""
    from safetensors.torch import save

    tensors: dict[str, Tensor] = {}
    config = {"library_name": LIBRARY, **header, "settings": encoding.encode(settings, tensors)}
    text = json.dumps(encoding.encode(state, tensors)).encode()
    (folder / WEIGHTS).write_bytes(save(tensors, {"format": "pt", "state": hashlib.sha256(text).hexdigest()}))
    (folder / STATE).write_bytes(text)
    (folder / CONFIG).write_text(json.dumps(config, indent=2) + "\n", "utf-8")


def read(folder: Path, key: str) -> Stored:
    """Return what a checkpoint of the same model would hold, with its header under ``key``."""
    from safetensors import SafetensorError, safe_open

    try:
        length = sum(check_regular_file(folder / name, _LARGEST_JSON) for name in (CONFIG, STATE))
        length += check_regular_file(folder / WEIGHTS)
    except LDTAError as error:
        raise LDTAError(f"{folder} is not a folder of save_pretrained. {error}") from error

    try:
        config = encoding.decode((folder / CONFIG).read_bytes(), {})
        text = (folder / STATE).read_bytes()
        digest = hashlib.sha256(text).hexdigest()
        with safe_open(folder / WEIGHTS, "pt") as file:
            if (file.metadata() or {}).get("state", digest) != digest:
                raise ValueError(f"its {STATE} and its {WEIGHTS} do not belong together")
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        checkpoint = as_checkpoint(key, config, config["settings"], encoding.decode(text, tensors))
        archive.check_content(checkpoint, max_values=length, length=length)
    except (SafetensorError, OSError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise LDTAError(f"{folder} is damaged, or is not from {LIBRARY}: {str(error)[:200]}.") from error
    return checkpoint


def as_checkpoint(key: str, header: Stored, settings: Stored, state: Stored) -> Stored:
    return {
        key: {"format": header["format"], "kind": header["kind"]},
        "hyper_parameters": settings,
        "state_dict": state,
        # A Trainer asks for these, to go on from a checkpoint.
        "pytorch-lightning_version": version("lightning"),
        "optimizer_states": [],
        "lr_schedulers": [],
    }


def is_name_on_the_hub(source: object) -> bool:
    """Return whether a source is written as "owner/name", and cannot be meant for something on the disk."""
    if not isinstance(source, str) or not _NAME_ON_THE_HUB.fullmatch(source) or source.endswith(_ENDINGS_OF_FILES):
        return False
    return not os.path.exists(os.path.dirname(source))


def download(name: str, **options: Any) -> Path:
    """Fetch only the model's own files, and return their folder in the hub's cache."""
    from huggingface_hub import hf_hub_download

    try:
        folder = Path(hf_hub_download(name, CONFIG, **options)).parent
        # The cache names the folder after the commit, which keeps a push in the meantime out of it.
        options["revision"] = folder.name
        for file in (STATE, WEIGHTS):
            hf_hub_download(name, file, **options)
    except Exception as error:  # The hub's client raises its own errors, and those of whichever HTTP library it uses.
        raise LDTAError(
            f"{name!r:.200} is not a file or a folder, and no such model of {LIBRARY} could be had from the Hugging "
            f"Face hub ({type(error).__name__}). Check the name and the network, and your token if it is private."
        ) from error
    return folder
