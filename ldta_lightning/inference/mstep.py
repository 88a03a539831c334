"""The M-step: topics in closed form, the prior by Newton's method."""

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.records import Blend, smallest_probability
from ldta_lightning.prior.grow import LARGEST, SMALLEST
from ldta_lightning.prior.newton import match_moments
from ldta_lightning.prior.sweeps import Sweeps


def update_topics(
    word_topics: Tensor, masses: Tensor, parts: Tensor, size: int, blend: Blend, total: Tensor | None = None
) -> None:
    """φ ∝ (1 − step)·masses·φ + step·(scale·counts + smoothing), in place.

    The counts are the sum of ``parts``. They are added to ``total`` if there is one, and the parts are left zero.
    """
    step, scale, smoothing = blend
    counts = parts[0] if len(parts) == 1 else parts.sum(0)
    if total is not None:
        total += counts
    # The floor gives a topic with no counts at all something to normalise.
    floor = smallest_probability(counts.dtype)
    counts = counts.mul_(step * scale).addcmul_(word_topics, masses, value=1 - step)[:, :size]
    masses[:size] = counts.add_(step * smoothing + floor).sum(0)
    word_topics[:, :size] = counts.div_(masses[:size]).clamp_(min=floor)
    parts.zero_()


def log_topic_prior(word_topics: Tensor, size: int, smoothing: float) -> float:
    """The term of the objective that smoothing maximises, counted from uniform topics."""
    return smoothing * float((word_topics[:, :size] * len(word_topics)).log_().sum(0).cpu().double().sum())


def match_prior(sweeps: Sweeps, concentration: Tensor, rises: np.ndarray) -> Tensor:
    """The ξ whose E[u] is the documents' mean. ``rises``: ``(D + S,)`` means; all else float64 on the CPU."""
    branches, nodes = torch.from_numpy(rises).split([len(concentration), len(sweeps.members) + 1])
    target = sweeps.expected_log_shares(concentration) + branches - sweeps.spread(nodes)
    # Estimated statistics can lie outside what any Dirichlet has. Such a node keeps its values.
    feasible = sweeps.spread(sweeps.nodes(target.exp()) < 1)
    target = torch.where(feasible, target, sweeps.expected_log_shares(concentration))
    return match_moments(sweeps, target, concentration).clamp(SMALLEST, LARGEST)


def nudge_prior(parents: np.ndarray, concentration: np.ndarray, rises: np.ndarray, step: float) -> np.ndarray:
    """Part of a step of Minka's fixed point, which ends where ``match_prior`` does and is far quicker for small ξ."""
    branches, nodes = np.split(rises + 1e-12, [len(concentration)])
    return np.clip(concentration * np.clip(branches / nodes[parents], 0.25, 4) ** min(step, 0.3), SMALLEST, LARGEST)
