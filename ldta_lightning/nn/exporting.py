"""Inference in a fixed number of plain tensor operations, which ``torch.export`` and ONNX can hold."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.inference import sites
from ldta_lightning.inference.records import Method
from ldta_lightning.prior.distribution import DirichletTree

# Each iteration is written out in the graph. Few documents move after these, and they move little.
_MOST_ITERATIONS = {"cvb0": 30, "vi": 60}
_SHIFT_OF_DIGAMMA = 4
_SMALLEST_WEIGHT = 1e-15
_SMALLEST_FEATURE = 1e-37


class ExportableFeatures(nn.Module):
    """From dense ``(B, V)`` counts to topic features. Only the N nonzeros are worked on, as ``(N, K)`` tensors.

    The names follow ``inference/cavity.py`` and ``inference/vi.py``, whose updates these are.
    """

    topics: Tensor
    leaf_prior: Tensor
    path_prior: Tensor
    under: Tensor
    signs: Tensor
    members: Tensor

    def __init__(
        self,
        topics: Tensor,
        prior: DirichletTree,
        method: Method,
        count_unit: float,
        has_groups: bool,
        output: Callable[[Tensor], Tensor],
    ) -> None:
        super().__init__()
        if method.inference not in _MOST_ITERATIONS:
            raise LDTAError(
                f"inference={method.inference!r} cannot be exported, since it solves equations in each iteration. Use "
                "TopicFeatures(model, inference='cvb0')."
            )
        self._method = method
        self._iterations = min(method.max_iter, _MOST_ITERATIONS[method.inference])
        self._count_unit = count_unit
        self._output = output

        leaf_prior, paths = prior.sweeps.paths(prior.concentration)
        self._is_flat = paths is None
        self._has_groups = has_groups and not self._is_flat
        buffers = {"topics": topics, "leaf_prior": leaf_prior}
        if paths is not None:
            buffers |= {"path_prior": paths.prior, "under": paths.under, "signs": paths.signs}
            buffers["members"] = prior.sweeps.members.T
        for name, tensor in buffers.items():
            self.register_buffer(name, tensor.detach().to("cpu", torch.float32).contiguous().clone())

    def forward(self, counts: Tensor) -> Tensor:
        counts = counts.to(self.topics.dtype) / self._count_unit
        places = counts.nonzero()
        documents = places[:, 0]
        words = places[:, 1]
        uses = counts.flatten().index_select(0, documents * counts.shape[1] + words).unsqueeze(1)
        if self._method.inference == "cvb0":
            infer = self._cvb0
        else:
            infer = self._vi
        topic_counts = infer(documents, uses, self.topics.index_select(0, words), counts.sum(1, keepdim=True))

        features = _normalised(self._mean_weights(topic_counts))
        if self._has_groups:
            features = torch.cat([features, features @ self.members], 1)
        return self._output(features.clamp(min=_SMALLEST_FEATURE))

    def _mean_weights(self, topic_counts: Tensor) -> Tensor:
        """Return E[θ] under the prior plus some counts, up to a factor for each row."""
        weights = topic_counts + self.leaf_prior
        if self._is_flat:
            return weights
        return weights * ((topic_counts @ self.under + self.path_prior).log() @ self.signs).exp()

    def _cvb0(self, documents: Tensor, uses: Tensor, topics: Tensor, tokens: Tensor) -> Tensor:
        num_topics = topics.shape[1]
        site = torch.ones_like(topics) / num_topics
        counts = (tokens / num_topics).expand(-1, num_topics)
        last_move = torch.zeros_like(counts)
        step = torch.ones_like(tokens)
        is_active = tokens > 0
        for _ in range(self._iterations):
            others = (counts.index_select(0, documents) - uses.clamp(max=1) * site).relu()
            proposal = _normalised(self._mean_weights(others) * topics)
            site = site + (step * is_active).index_select(0, documents) * (proposal - site)
            new_counts = _summed(uses * site, documents, counts)

            move = new_counts - counts
            is_active = is_active & (move.abs().sum(1, keepdim=True) >= step * self._method.tol * tokens)
            swings_back = (last_move * (move + last_move / 2)).sum(1, keepdim=True) < 0
            step = torch.where(swings_back, step / 2, step).clamp(min=sites.MIN_STEP)
            counts = new_counts
            last_move = move
        return counts

    def _vi(self, documents: Tensor, uses: Tensor, topics: Tensor, tokens: Tensor) -> Tensor:
        num_topics = topics.shape[1]
        counts = (tokens / num_topics).clamp(min=self._method.min_initial_count).expand(-1, num_topics)
        is_active = tokens >= 0
        for _ in range(self._iterations):
            logs = _digamma(counts + self.leaf_prior)
            if not self._is_flat:
                logs = logs + _digamma(counts @ self.under + self.path_prior) @ self.signs
            weights = logs.softmax(1).clamp(min=_SMALLEST_WEIGHT).index_select(0, documents)
            new_counts = torch.where(
                is_active, _summed(uses * _normalised(weights * topics), documents, counts), counts
            )
            is_active = is_active & ((new_counts - counts).abs().sum(1, keepdim=True) >= self._method.tol * tokens)
            counts = new_counts
        return counts


def _normalised(weights: Tensor) -> Tensor:
    return weights / weights.sum(1, keepdim=True).clamp(min=sites.TINY)


def _summed(values: Tensor, documents: Tensor, like: Tensor) -> Tensor:
    """Add up ``(N, K)`` values by document. ``index_add`` would become an operator whose threads can lose updates."""
    return torch.zeros_like(like).scatter_add(0, documents.unsqueeze(1).expand_as(values), values)


def _digamma(values: Tensor) -> Tensor:
    """ONNX has no digamma. This is ψ(x) = ψ(x + s) − Σ 1/(x + i), with the asymptotic series for the first term."""
    steps = torch.arange(_SHIFT_OF_DIGAMMA, dtype=values.dtype, device=values.device)
    shifted = values + _SHIFT_OF_DIGAMMA
    series = shifted.log() - (0.5 + 1 / (12 * shifted)) / shifted
    return series - (1 / (values.unsqueeze(2) + steps)).sum(2)
