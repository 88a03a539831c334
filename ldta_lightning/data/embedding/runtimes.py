"""Fetching a pretrained encoder and running it, without any code that its files may name."""

import json
import math
import os
import textwrap
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, require

Embed = Callable[[list[str]], np.ndarray]
ONNX = "onnx"
TORCH = "torch"
_EXTRA = "embeddings"
_ONNX_FILE = "onnx/model_quantized.onnx"
_MAX_TOKENS = 256
_MARGIN_OF_A_WINDOW = 1.25
_MODULES_FILE = "modules.json"
_FILES = ["*.json", "*.txt", "*.model", "*.safetensors"]
_OTHER_RUNTIMES = ["onnx/*", "openvino/*", "coreml/*"]
_FILES_OF_MODULES = {
    "Transformer": ("config.json", "sentence_bert_config.json", "tokenizer_config.json"),
    "Pooling": ("config.json",),
    "Dense": ("config.json",),
}


def fetch(name: str, file: str, revision: str | None) -> Path:
    """Return a file of a model in a folder or on the hub. The network is used only if the file is not cached."""
    if os.path.isdir(name):
        if not Path(name, file).is_file():
            raise LDTAError(f"the folder {name} has no {file}, so it is not an encoder, or not a whole copy of one.")
        return Path(name, file)
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    try:
        cached = try_to_load_from_cache(name, file, revision=revision)
        return Path(cached if isinstance(cached, str) else hf_hub_download(name, file, revision=revision))
    except Exception as error:  # The hub's client raises its own errors, and those of whichever HTTP library it uses.
        raise _unavailable(name, error) from error


def _fetch_if_there(name: str, file: str, revision: str | None) -> Path | None:
    try:
        return fetch(name, file, revision)
    except LDTAError:
        return None


def _unavailable(name: str, error: Exception) -> LDTAError:
    return LDTAError(
        f"the embedding model {name[:200]!r} is neither a folder nor cached, and could not be downloaded "
        f"({type(error).__name__}). Check its name and the network, or copy the model to a folder and give that as "
        "embedding_model. A fitted model reads from words alone with use_embeddings=False."
    )


def revision_of(name: str) -> str | None:
    """Return the commit of a model on the hub, which the hub's cache names a folder after. Refuse what is no model."""
    # A static model has no config of a transformer, and a plain transformer has no list of modules.
    path = _fetch_if_there(name, "config.json", None) or _fetch_if_there(name, _MODULES_FILE, None)
    path = path or fetch(name, "config.json", None)
    if os.path.isdir(name):
        return None
    return path.parent.name


def model_folder(path: str) -> str:
    """A model that was copied from the hub's cache has its files further down."""
    snapshots = sorted(Path(path).glob("snapshots/*"), key=os.path.getmtime)
    return os.path.abspath(snapshots[-1] if snapshots else path)


def runtime_of_folder(folder: str) -> str:
    """A copy of the default encoder has an ONNX graph, and no weights for torch."""
    has_weights = any(any(Path(folder).rglob(pattern)) for pattern in ("*.safetensors", "*.bin"))
    if Path(folder, _ONNX_FILE).is_file() and not has_weights:
        return ONNX
    return TORCH


@lru_cache(maxsize=2)
def load(name: str, revision: str | None, runtime: str) -> Embed:
    if runtime == ONNX:
        return _with_onnx(name, revision)
    return _with_torch(name, revision)


def _with_onnx(name: str, revision: str | None) -> Embed:
    """Run an int8 model with mean pooling, on one text in each thread.

    The model scales a whole batch to int8 at once. Batches would be quicker, but a text's proportions would then move
    by 0.07 or more with its neighbours in the file.
    """
    onnxruntime = require("onnxruntime", _EXTRA)
    tokenizers = require("tokenizers", _EXTRA)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    vocabulary, graph = (fetch(name, file, revision) for file in ("tokenizer.json", _ONNX_FILE))
    try:
        tokenizer = tokenizers.Tokenizer.from_file(str(vocabulary))
        session = onnxruntime.InferenceSession(graph.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:  # Both libraries raise plain exceptions.
        raise LDTAError(
            f"the embedding model {name!r} is damaged ({str(error)[:200]}). Delete {vocabulary.parent}, and fetch it "
            "again."
        ) from error
    tokenizer.no_padding()
    tokenizer.enable_truncation(_MAX_TOKENS)

    def pooled(text: str) -> np.ndarray:
        ids = np.array([tokenizer.encode(text).ids], np.int64)
        inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return np.asarray(session.run(None, inputs)[0][0].mean(0))

    def embed(texts: list[str]) -> np.ndarray:
        with ThreadPoolExecutor(torch.get_num_threads()) as pool:
            return np.stack(list(pool.map(pooled, texts)))

    return embed


def _with_torch(name: str, revision: str | None) -> Embed:
    model = load_sentence_transformer(name, revision)

    def embed(texts: list[str]) -> np.ndarray:
        return np.asarray(model.encode(texts, show_progress_bar=False))

    if not callable(model.tokenizer):  # A static model takes a text of any length.
        return embed

    def count_tokens(texts: list[str]) -> list[int]:
        return list(map(len, model.tokenizer(texts, verbose=False)["input_ids"]))

    return partial(_in_windows, embed, count_tokens, model.max_seq_length)


def _in_windows(
    embed: Embed, count_tokens: Callable[[list[str]], list[int]], window: int, texts: list[str]
) -> np.ndarray:
    """Embed a text that passes the encoder's window in parts, and average those. Some languages need many tokens."""
    parts = []
    owners = []
    for owner, (text, tokens) in enumerate(zip(texts, count_tokens(texts), strict=True)):
        if tokens <= window:
            num_parts = 1
        else:
            num_parts = math.ceil(_MARGIN_OF_A_WINDOW * tokens / window)
        if num_parts == 1:
            pieces = [text]
        else:
            pieces = textwrap.wrap(text, math.ceil(len(text) / num_parts)) or [text]
        parts += pieces
        owners += [owner] * len(pieces)
    vectors = embed(parts)
    if len(parts) == len(texts):
        return vectors
    lengths = np.array([max(1, len(part)) for part in parts])
    weights = lengths / np.bincount(owners, lengths)[owners]
    return np.asarray(csr_matrix((weights, (owners, np.arange(len(parts))))) @ vectors, np.float32)


def load_sentence_transformer(name: str, revision: str | None) -> Any:
    """Load a sentence-transformers model, or a plain transformer with mean pooling. It takes a GPU if there is one."""
    library = require("sentence_transformers", _EXTRA)
    modules = _fetch_if_there(name, _MODULES_FILE, revision)
    if modules is not None:
        _check_modules(name, revision, modules)

    def load_from(folder: str) -> Any:
        if modules is None and Path(folder, _MODULES_FILE).exists():
            _check_modules(name, revision, Path(folder, _MODULES_FILE))
        return library.SentenceTransformer(folder, local_files_only=True, trust_remote_code=False)

    try:
        return load_from(name if os.path.isdir(name) else _whole_snapshot(name, revision))
    except LDTAError:
        raise
    except Exception as error:  # Damaged weights raise the errors of whichever library reads them.
        raise LDTAError(
            f"the embedding model {name!r} cannot be loaded: {str(error)[:300]} {_GIVE_AN_OBJECT}"
        ) from error


def _whole_snapshot(name: str, revision: str | None) -> str:
    """Return the folder of a model in the hub's cache. A download that stopped halfway is completed."""
    from huggingface_hub import snapshot_download

    first = _fetch_if_there(name, "config.json", revision) or fetch(name, _MODULES_FILE, revision)
    folder = first.parent
    if _is_whole(folder):
        return str(folder)
    try:
        snapshot_download(name, revision=revision, allow_patterns=_FILES, ignore_patterns=_OTHER_RUNTIMES)
        if not _is_whole(folder):
            snapshot_download(name, revision=revision, allow_patterns=["*pytorch_model.bin"])
    except Exception as error:
        raise _unavailable(name, error) from error
    return str(folder)


def _is_whole(folder: Path) -> bool:
    """Without its tokenizer's files, a model would load all the same, and read every word as unknown."""

    def has(*patterns: str) -> bool:
        return any(file.is_file() for pattern in patterns for file in folder.rglob(pattern))

    if not has("*.safetensors", "pytorch_model.bin") or not has("tokenizer.json", "vocab.*", "*.model"):
        return False
    if not (folder / _MODULES_FILE).exists():
        return has("tokenizer_config.json", "tokenizer.json")
    modules = json.loads((folder / _MODULES_FILE).read_text("utf-8"))
    needed = [Path(module["path"], file) for module in modules for file in _FILES_OF_MODULES.get(_kind_of(module), ())]
    return all((folder / file).is_file() for file in needed)


def _kind_of(module: dict[str, Any]) -> str:
    return str(module["type"]).rpartition(".")[2]


_GIVE_AN_OBJECT = "If you trust it, load it yourself, and give the object as embedding_model."
_PLAIN_MODULES = ("Transformer", "Pooling", "Normalize", "Dense", "LayerNorm", "StaticEmbedding")


def _check_modules(name: str, revision: str | None, modules: Path) -> None:
    """sentence-transformers imports the classes that a model's files name. Only its own and torch's are allowed."""
    for module in json.loads(modules.read_text("utf-8")):
        named = str(module["type"])
        kind = _kind_of(module)
        is_allowed = named.startswith("sentence_transformers.") and kind in _PLAIN_MODULES
        if is_allowed and kind == "Dense":
            config = json.loads(fetch(name, f"{module['path']}/config.json", revision).read_text("utf-8"))
            named = str(config.get("activation_function"))
            is_allowed = named.rpartition(".")[0] in ("torch.nn.modules.activation", "torch.nn.modules.linear")
        if not is_allowed:
            raise LDTAError(f"the embedding model {name!r} would run {named[:200]!r}. {_GIVE_AN_OBJECT}")
