"""A pretrained transformer with its own tokenizer, as a classifier's encoder.

A checkpoint holds its config, its tokenizer and its weights, so loading fetches nothing. Only the architectures that
come with transformers are built, and no code that a config names is run.
"""

import json
from typing import Any

import torch
from torch import Tensor, nn

from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.embedding import encoders, runtimes
from ldta_lightning.model.io.plain import Stored

_EXTRA = "embeddings"
_MOST_TOKENS = 256
_MOST_LAYERS = 200
# The vectors have this length. At length one, a head would need very large weights to be sure of anything.
_LENGTH = 4.0
# Texts of like length are run together, in runs of about this many tokens, so that little is padding.
_TOKENS_AT_ONCE = {"cpu": 256}
_TOKENS_AT_ONCE_ON_A_GPU = 16_384
_NOT_FROM_A_FILE = (
    "auto_map",
    "custom_pipelines",
    "quantization_config",
    "attn_implementation",
    "transformers_version",
)


class PretrainedEncoder(nn.Module):
    """From the texts of a batch to ``(M, E)`` pooled vectors."""

    def __init__(self, network: nn.Module, tokenizer: str, most_tokens: int, uses_first_token: bool) -> None:
        super().__init__()
        self.network = network.float().train()
        self._stored_tokenizer = tokenizer
        self._most_tokens = most_tokens
        self._uses_first_token = uses_first_token
        self._tokenizer = require("tokenizers", _EXTRA).Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.enable_truncation(most_tokens)

    @classmethod
    def named(cls, name: str) -> "PretrainedEncoder":
        """Load a Hugging Face or sentence-transformers model, by its name or from a folder."""
        chosen = encoders.choose(name, list)
        model = runtimes.load_sentence_transformer(str(chosen.name), chosen.revision).cpu()
        if not hasattr(model[0], "auto_model") or not hasattr(model.tokenizer, "backend_tokenizer"):
            raise LDTAError(
                f"the encoder {name!r} is not a transformer with a fast tokenizer, so it cannot be fine-tuned. Give it "
                "as the data's embedding_model, with encoder='embeddings'."
            )
        poolings = [module.get_config_dict() for module in model if type(module).__name__ == "Pooling"]
        uses_first_token = any(
            pooling.get("pooling_mode_cls_token") or pooling.get("pooling_mode") == "cls" for pooling in poolings
        )
        most_tokens = min(_MOST_TOKENS, model.max_seq_length or _MOST_TOKENS)
        return cls(model[0].auto_model, model.tokenizer.backend_tokenizer.to_str(), most_tokens, uses_first_token)

    def forward(self, batch: Batch) -> Tensor:
        if batch.texts is None:
            raise LDTAError("this classifier's encoder reads text, and these documents have none.")
        tokens = [encoding.ids or [0] for encoding in self._tokenizer.encode_batch(batch.texts)]
        order = sorted(range(len(tokens)), key=lambda place: len(tokens[place]))
        budget = _TOKENS_AT_ONCE.get(batch.words.device.type, _TOKENS_AT_ONCE_ON_A_GPU)
        runs: list[list[int]] = []
        for place in order:
            if not runs or (len(runs[-1]) + 1) * len(tokens[place]) > budget:
                runs.append([])
            runs[-1].append(place)
        vectors = torch.cat([self._pooled([tokens[place] for place in run]) for run in runs])
        places = torch.tensor(order, device=vectors.device).argsort()
        return _LENGTH * nn.functional.normalize(vectors[places])

    def _pooled(self, tokens: list[list[int]]) -> Tensor:
        device = next(self.network.parameters()).device
        width = max(map(len, tokens))
        padding = getattr(self.network.config, "pad_token_id", None) or 0
        ids = torch.tensor([text + [padding] * (width - len(text)) for text in tokens], device=device)
        mask = torch.tensor([[1] * len(text) + [0] * (width - len(text)) for text in tokens], device=device)
        states: Tensor = self.network(input_ids=ids, attention_mask=mask).last_hidden_state
        if self._uses_first_token:
            return states[:, 0]
        return (states * mask[:, :, None]).sum(1) / mask.sum(1, keepdim=True)

    def blueprint(self) -> Stored:
        """Return all but the weights, as builtins."""
        config = json.loads(self.network.config.to_json_string(use_diff=False))  # type: ignore[union-attr, operator]
        return {
            "config": json.dumps(_plain_config(config)),
            "tokenizer": self._stored_tokenizer,
            "most_tokens": self._most_tokens,
            "uses_first_token": self._uses_first_token,
        }

    @classmethod
    def from_blueprint(cls, state: Stored) -> "PretrainedEncoder":
        """Return it with random weights, for a state dict to fill."""
        try:
            return cls(_network(state), state["tokenizer"], int(state["most_tokens"]), bool(state["uses_first_token"]))
        except LDTAError:
            raise
        except Exception as error:  # The tokenizer's library raises plain exceptions.
            raise LDTAError(f"the checkpoint's encoder cannot be built: {str(error)[:200]}") from error


def count_parameters(blueprint: Stored) -> int:
    """Return the size of the network that a file describes, without making it."""
    with torch.device("meta"):
        network = _network(blueprint)
    return sum(tensor.numel() for tensor in network.parameters())


def _plain_config(config: dict[str, Any]) -> dict[str, Any]:
    """Leave out the local path, and whatever could name code."""
    return {
        name: _plain_config(value) if isinstance(value, dict) else value
        for name, value in config.items()
        if not name.startswith("_") and name not in _NOT_FROM_A_FILE
    }


def _network(blueprint: Stored) -> nn.Module:
    transformers = require("transformers", _EXTRA)
    values = _plain_config(json.loads(blueprint["config"]))
    counts = [value for name, value in values.items() if isinstance(value, int) and name.endswith(("layers", "labels"))]
    if max(counts, default=0) > _MOST_LAYERS:
        raise LDTAError("the checkpoint is damaged: its encoder has more layers than any real one.")
    config = transformers.AutoConfig.for_model(**values)
    network: nn.Module = transformers.AutoModel.from_config(config, trust_remote_code=False)
    return network
