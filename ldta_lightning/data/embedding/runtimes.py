"""Fetching a pretrained encoder and running it, without any code that its files may name."""

import json
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError, require

Embed = Callable[[list[str]], np.ndarray]
ONNX, TORCH = "onnx", "torch"
_EXTRA = "embeddings"
_ONNX_FILE = "onnx/model_quantized.onnx"
_MAX_TOKENS = 256


def fetch(name: str, file: str, revision: str | None) -> Path:
    """Return a file of a model in a folder or on the hub. The network is used only if the file is not cached."""
    if os.path.isdir(name):
        if not Path(name, file).is_file():
            raise LDTAError(f"the folder {name} has no {file}, so it is not a sentence-transformers model.")
        return Path(name, file)
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    try:
        cached = try_to_load_from_cache(name, file, revision=revision)
        return Path(cached if isinstance(cached, str) else hf_hub_download(name, file, revision=revision))
    except Exception as error:  # The hub's client raises its own errors, and those of whichever HTTP library it uses.
        raise _unavailable(name, error) from error


def _unavailable(name: str, error: Exception) -> LDTAError:
    return LDTAError(
        f"the embedding model {name[:200]!r} is neither a folder nor cached, and could not be downloaded "
        f"({type(error).__name__}). Check its name and the network, or copy the model to a folder and give that as "
        "embedding_model. A fitted model reads from words alone with use_embeddings=False."
    )


def revision_of(name: str) -> str | None:
    """Return the commit of a model on the hub. The hub's cache names a folder after it."""
    folder = fetch(name, "config.json", None).parent
    return None if os.path.isdir(name) else folder.name


@lru_cache(maxsize=2)
def load(name: str, revision: str | None, runtime: str) -> Embed:
    return _with_onnx(name, revision) if runtime == ONNX else _with_torch(name, revision)


def _with_onnx(name: str, revision: str | None) -> Embed:
    """Run an int8 model with mean pooling, on one text in each thread.

    The model scales a whole batch to int8 at once. Batches would be quicker, but a text's proportions would then move
    by 0.07 or more with its neighbours in the file.
    """
    onnxruntime, tokenizers = require("onnxruntime", _EXTRA), require("tokenizers", _EXTRA)
    tokenizer = tokenizers.Tokenizer.from_file(str(fetch(name, "tokenizer.json", revision)))
    tokenizer.no_padding()
    tokenizer.enable_truncation(_MAX_TOKENS)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(
        fetch(name, _ONNX_FILE, revision).read_bytes(), options, ["CPUExecutionProvider"]
    )

    def pooled(text: str) -> np.ndarray:
        ids = np.array([tokenizer.encode(text).ids], np.int64)
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return np.asarray(session.run(None, inputs)[0][0].mean(0))

    def embed(texts: list[str]) -> np.ndarray:
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            return np.stack(list(pool.map(pooled, texts)))

    return embed


def _with_torch(name: str, revision: str | None) -> Embed:
    """sentence-transformers takes a GPU if there is one."""
    library = require("sentence_transformers", _EXTRA)
    _check_modules(name, revision)
    options = {"revision": revision, "trust_remote_code": False}
    try:
        try:
            model = library.SentenceTransformer(name, local_files_only=True, **options)
        except (OSError, ValueError):
            model = library.SentenceTransformer(name, **options)
    except OSError as error:
        raise _unavailable(name, error) from error
    except ValueError as error:
        raise LDTAError(f"the embedding model {name!r} cannot be loaded: {error} {_GIVE_AN_OBJECT}") from error
    return lambda texts: model.encode(texts, show_progress_bar=False)  # type: ignore[no-any-return]


_GIVE_AN_OBJECT = "If you trust it, load it yourself, and give the object as embedding_model."
_PLAIN_MODULES = ("Transformer", "Pooling", "Normalize", "Dense", "LayerNorm", "StaticEmbedding")


def _check_modules(name: str, revision: str | None) -> None:
    """sentence-transformers imports the classes that a model's files name. Only its own and torch's are allowed."""
    for module in json.loads(fetch(name, "modules.json", revision).read_text("utf-8")):
        named, kind = str(module["type"]), str(module["type"]).rpartition(".")[2]
        is_allowed = named.startswith("sentence_transformers.") and kind in _PLAIN_MODULES
        if is_allowed and kind == "Dense":
            config = json.loads(fetch(name, f"{module['path']}/config.json", revision).read_text("utf-8"))
            named = str(config.get("activation_function"))
            is_allowed = named.rpartition(".")[0] in ("torch.nn.modules.activation", "torch.nn.modules.linear")
        if not is_allowed:
            raise LDTAError(f"the embedding model {name!r} would run {named[:200]!r}. {_GIVE_AN_OBJECT}")
