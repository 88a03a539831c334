"""Moment matching: the concentration whose E[u] is given."""

import torch
from torch import Tensor

from ldta_lightning.prior.sweeps import Sweeps

MAX_STEPS = 100


def newton_step(sweeps: Sweeps, residual: Tensor, slope: Tensor, node_slope: Tensor) -> Tensor:
    """Return J⁻¹·residual, where J = diag(slope) − node_slope·11ᵀ at each node, by Sherman-Morrison.

    ``residual`` and ``slope`` are ``(..., D)``; ``node_slope`` is ``(..., S)``.
    """
    weight = 1 / slope
    gap = sweeps.nodes(weight) - 1 / node_slope
    # The gap is negative, but zero for a lone topic and lost to rounding where one branch dwarfs its siblings.
    gap = torch.minimum(gap, -torch.finfo(gap.dtype).eps / node_slope)
    return (residual - sweeps.spread(sweeps.nodes(weight * residual) / gap)) * weight


def keep_positive(value: Tensor, step: Tensor) -> Tensor:
    """Return the amount to subtract from ``value``: a step down is taken in 1/value, in which ψ is linear near zero."""
    return step / (1 + step.clamp(min=0) / value)


def match_moments(sweeps: Sweeps, target: Tensor, start: Tensor | None = None) -> Tensor:
    """Solve ψ(ξ_t|s) − ψ(ξ_*|s) = target_t at every node. All are ``(..., D)``, float64 for full accuracy."""
    value = _guess(sweeps, target) if start is None else start
    for _ in range(MAX_STEPS):
        totals = sweeps.nodes(value)
        residual = value.digamma() - sweeps.spread(totals.digamma()) - target
        step = newton_step(sweeps, residual, value.polygamma(1), totals.polygamma(1))
        value = value - keep_positive(value, step)
        if bool((step.abs() <= 1e-7 * value).all()):
            break
    return value


def _guess(sweeps: Sweeps, target: Tensor) -> Tensor:
    """Guess each node's total as if it were large, and then its branches by an approximate inverse of ψ."""
    shortfall = (1 - sweeps.nodes(target.exp())).clamp(min=1e-12)
    totals = (sweeps.nodes(torch.ones_like(target)) - 1).clamp(min=1) / (2 * shortfall)
    y = target + sweeps.spread(totals.digamma())
    return torch.where(y > -2.22, y.exp() + 0.5, -1 / (y + 0.5772))
