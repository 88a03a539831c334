"""Expectation propagation and CVB0 in tensor operations.

Each word v has a site, K numbers that sum to one, and the posterior is ζ = ξ ⊕ Σ_v counts_v site_v. An iteration
updates all of a document's sites at once:

    cavity             c = ζ ⊖ min(counts_v, 1)·site_v
    responsibilities   r_k = φ_vk E_c[θ_k] / z_v
    CVB0               site_v = r
    EP                 site_v ∝ max(d, 0) at the leaves, where E_{c+d}[u] matches the tilted distribution's
"""

import torch
from torch import Tensor

from ldta_lightning.inference import sites
from ldta_lightning.inference.padding import Outcome, iterate
from ldta_lightning.inference.records import Method
from ldta_lightning.prior.newton import keep_positive, newton_step
from ldta_lightning.prior.special import digamma_difference, digamma_difference_and_slope, lgamma_difference
from ldta_lightning.prior.sweeps import Sweeps

_CHECK_NEWTON_EVERY = 3
"""Newton's method is checked for convergence after this many steps. Each check makes the host wait for the device."""


def tilted_shift(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """Return E_tilted[u] − E_cavity[u] = R_t/c_t − R_s/c_*|s, from ``(..., D)`` and ``(..., K)``."""
    under = sweeps.up(responsibilities)
    return under / cavity - sweeps.spread(sweeps.nodes(under) / sweeps.nodes(cavity))


def project(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """Return EP's sites, by Newton's method on the increment d over the cavity, which stays accurate where c is
    large.
    """
    target = tilted_shift(cavity, responsibilities, sweeps)
    cavity_and_totals = torch.cat([cavity, sweeps.nodes(cavity)], -1)
    increment = sites.first_increment(cavity, sweeps.up(responsibilities))
    for done in range(1, sites.MAX_NEWTON_STEPS + 1):
        increment_and_totals = torch.cat([increment, sweeps.nodes(increment)], -1)
        values, slopes = digamma_difference_and_slope(cavity_and_totals, increment_and_totals)
        value, node_value = values.tensor_split([cavity.shape[-1]], -1)
        slope, node_slope = slopes.tensor_split([cavity.shape[-1]], -1)
        step = newton_step(sweeps, value - sweeps.spread(node_value) - target, slope, node_slope)
        matched = cavity + increment
        increment = increment - keep_positive(matched, step)
        if done % _CHECK_NEWTON_EVERY == 0 and bool((step.abs() <= sites.newton_tolerance(step) * matched).all()):
            break
    site = increment[..., : responsibilities.shape[-1]].clamp(min=0) + sites.site_floor(increment) * responsibilities
    return site / site.sum(-1, keepdim=True).clamp(min=sites.TINY)


def _distance(first: Tensor, second: Tensor) -> Tensor:
    return torch.linalg.vector_norm(first - second, 1, -1, keepdim=True)


class _Damping:
    """Each document's step, which is halved when its ``(B, 1, K)`` topic counts swing or circle."""

    def __init__(self, n: Tensor) -> None:
        self.step = torch.ones_like(n[..., :1])
        self._last_move = torch.zeros_like(n)
        self._cycle_start = n
        self._changes: list[Tensor] = []

    def follow(self, previous: Tensor, n: Tensor) -> Tensor:
        """Note a move, and give the size that it would have had undamped."""
        move = n - previous
        change = torch.linalg.vector_norm(move, 1, -1, keepdim=True)
        oscillates = torch.bmm(self._last_move, torch.add(move, self._last_move, alpha=0.5).mT) < 0
        self._last_move = move
        self._changes.append(change)
        if len(self._changes) == sites.CYCLE:
            travelled = torch.stack(self._changes).sum(0)
            oscillates = oscillates | (_distance(n, self._cycle_start) < travelled / 2)
            self._cycle_start = n
            self._changes = []
        undamped = change / self.step
        self.step = torch.where(oscillates, (self.step / 2).clamp(min=sites.MIN_STEP), self.step)
        return undamped


def _log_normalizer_difference(base: Tensor, added: Tensor, sweeps: Sweeps) -> Tensor:
    """Return log g(base ⊕ added) − log g(base), from ``(..., D)`` and ``(..., K)``."""
    branches = sweeps.up(added)
    of_branches = lgamma_difference(base, branches)
    of_nodes = lgamma_difference(sweeps.nodes(base), sweeps.nodes(branches))
    return of_branches.sum(-1, keepdim=True) - of_nodes.sum(-1, keepdim=True)


def infer(topics: Tensor, counts: Tensor, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics`` are ``(B, L, K)`` rows of φ, ``counts`` are ``(B, L)``, and ``prior`` is ``(D,)`` or ``(B, 1, D)``."""
    num_topics = topics.shape[-1]
    share = counts.clamp(max=1)[..., None]
    counts = counts[:, None, :]
    tokens = counts.sum(-1, keepdim=True)
    site = torch.full_like(topics, 1 / num_topics)
    n = torch.bmm(counts, site)
    damping = _Damping(n)

    def tilt() -> tuple[Tensor, Tensor, Tensor]:
        others = torch.addcmul(n, share, site, value=-1).clamp(min=0)
        cavity = prior + sweeps.up(others)
        weights = topics * sweeps.mean(cavity)
        z = weights.sum(-1, keepdim=True).clamp(min=sites.TINY)
        return cavity, weights / z, z

    def step(active: Tensor) -> Tensor:
        nonlocal site, n
        cavity, responsibilities, _ = tilt()
        proposal = project(cavity, responsibilities, sweeps) if method.inference == "ep" else responsibilities
        site = torch.lerp(site, proposal, damping.step * active)
        previous = n
        n = torch.bmm(counts, site)
        return damping.follow(previous, n)

    capped = iterate(step, tokens, method)
    cavity, responsibilities, z = tilt()

    # The evidence is Σ counts·log s_v + log g(ζ) − log g(ξ), with s_v = z_v g(c) / g(ζ).
    powers = counts.clamp(min=1)
    log_evidence = counts @ z.log()
    if not method.leaves_one_out:
        removed = powers @ _log_normalizer_difference(cavity, share * site, sweeps)
        log_evidence = log_evidence - removed + _log_normalizer_difference(prior, n, sweeps)

    def statistics() -> tuple[Tensor, Tensor]:
        under = sweeps.up(responsibilities)
        totals = sweeps.nodes(prior)
        mean = counts @ under
        # A branch's count is zero with probability Π_v (1 − R_vt)^counts_v.
        log_absent = powers @ torch.log1p(-(share * under).clamp(max=sites.ALMOST_SURE))
        presence = -torch.expm1(log_absent)
        branches = sites.zero_inflated_digamma(prior, mean, presence)
        groups = sites.zero_inflated_digamma(totals[..., :-1], mean[..., num_topics:], presence[..., num_topics:])
        root = digamma_difference(totals[..., -1:], tokens)
        return counts.mT * responsibilities, torch.cat([branches, groups, root], -1)

    return Outcome(n, log_evidence, capped, statistics)
