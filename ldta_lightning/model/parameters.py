"""The model's state, in buffers that take whatever size and precision they are given."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.limits import check_memory
from ldta_lightning.inference.estep import EStep, e_step
from ldta_lightning.inference.records import padded, smallest_probability
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree


def check_precision(dtype: torch.dtype) -> None:
    if dtype not in (torch.float32, torch.float64):
        raise LDTAError(
            f"half precision ({dtype}) cannot hold word counts or probabilities. Use float32 or float64; "
            "precision='bf16-mixed' is fine, as the topic model stays out of autocast."
        )


def check_size(num_topics: int, num_words: int, dtype: torch.dtype) -> None:
    """Fitting holds the topics, statistics for each thread, and up to three more such tables."""
    size = num_words * padded(num_topics) * dtype.itemsize * (4 + torch.get_num_threads())
    check_memory(f"{num_topics:,} topics over {num_words:,} words", size, "Lower num_topics, or set max_words.")


class Parameters(nn.Module):
    """Topics and prior.

    Attributes:
        word_topics: ``(V, padded K)``: φ, word by word.
        masses: ``(padded K,)``: the smoothed counts behind each topic, with which online updates blend new ones.
    """

    word_topics: Tensor
    masses: Tensor
    concentration: Tensor
    parents: Tensor
    members: Tensor

    def __init__(self, tree: Tree) -> None:
        super().__init__()
        for name in ("word_topics", "masses", "concentration", "parents", "members"):
            self.register_buffer(name, torch.zeros(0, device="cpu"), persistent=False)
        self._step: tuple[str, EStep] | None = None
        self.set_prior(tree, torch.ones(tree.num_branches, device="cpu"))

    @property
    def num_words(self) -> int:
        return len(self.word_topics)

    @property
    def topics(self) -> Tensor:
        """``(K, V)``, a view."""
        return self.word_topics[:, : self.tree.num_topics].T

    @property
    def prior(self) -> DirichletTree:
        return DirichletTree(self.tree, self.concentration, False, sweeps=Sweeps(self.parents, self.members))

    def set_topics(self, topics: Tensor, masses: Tensor | None = None) -> None:
        """``topics``: ``(K, V)``, with rows that sum to one."""
        size, like = len(topics), self.concentration
        with torch.inference_mode(False):
            self.word_topics, self.masses = like.new_zeros(topics.shape[1], padded(size)), like.new_zeros(padded(size))
            self.word_topics[:, :size] = topics.detach().T.to(like).clamp(min=smallest_probability(like.dtype))
            self.masses[:size] = 0 if masses is None else masses
        self._step = None

    def exchange_topics(self, word_topics: Tensor, masses: Tensor) -> tuple[Tensor, Tensor]:
        """Take over two tensors like our own, without a copy, and give ours back."""
        previous = self.word_topics, self.masses
        self.word_topics, self.masses, self._step = word_topics, masses, None
        return previous

    def set_prior(self, tree: Tree, concentration: Tensor) -> None:
        with torch.inference_mode(False):
            self.concentration = concentration.detach().to(self.concentration, copy=True)
            if tree is not getattr(self, "tree", None):
                self.tree: Tree = tree
                self.parents, self.members = Sweeps.of(tree, self.concentration)
        self._step = None

    def e_step(self, backend: str) -> EStep:
        if self._step is None or self._step[0] != backend:
            self._step = backend, e_step(self.word_topics, self.prior, backend)
        return self._step[1]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        dtype = fn(self.concentration).dtype
        check_precision(dtype)
        self._step = None
        super()._apply(fn, recurse)
        if self.num_words:
            with torch.inference_mode():
                self.topics.clamp_(min=smallest_probability(dtype))
        return self

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_step": None}

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        size = self.tree.num_topics
        destination[f"{prefix}word_topics"] = self.word_topics.reshape(-1, padded(size))[:, :size]
        destination[f"{prefix}masses"] = self.masses[:size]
        destination[f"{prefix}concentration"] = self.concentration
        destination[f"{prefix}parents"] = self.parents + size
        destination[f"{prefix}names"] = dict(self.tree.names)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *arguments: Any) -> None:  # type: ignore[override]
        names = [prefix + name for name in ("word_topics", "masses", "concentration", "parents", "names")]
        if missing := [name for name in names if name not in state]:
            arguments[2].extend(missing)
            return
        word_topics, masses, concentration, parents, group_names = (state[name] for name in names)
        if word_topics.shape[1] != self.tree.num_topics:
            raise LDTAError(f"the checkpoint has {word_topics.shape[1]} topics, but num_topics={self.tree.num_topics}.")
        self.to(word_topics.dtype)
        self.set_prior(Tree.from_parents(parents.tolist(), group_names), concentration)
        if len(word_topics):
            self.set_topics(word_topics.T, masses)
