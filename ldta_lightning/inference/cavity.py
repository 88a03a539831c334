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


def tilted_shift(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """E_tilted[u] − E_cavity[u] = R_t/c_t − R_s/c_*|s, from ``(..., D)`` and ``(..., K)``."""
    under = sweeps.up(responsibilities)
    return under / cavity - sweeps.spread(sweeps.nodes(under) / sweeps.nodes(cavity))


def project(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """EP's sites, by Newton's method on the rise d over the cavity, which stays accurate where c is large."""
    target, slots = tilted_shift(cavity, responsibilities, sweeps), torch.cat([cavity, sweeps.nodes(cavity)], -1)
    rise = sites.first_rise(cavity, sweeps.up(responsibilities))
    for done in range(1, sites.MAX_NEWTON_STEPS + 1):
        both = digamma_difference_and_slope(slots, torch.cat([rise, sweeps.nodes(rise)], -1))
        (value, node_value), (slope, node_slope) = (x.tensor_split([cavity.shape[-1]], -1) for x in both)
        step, now = newton_step(sweeps, value - sweeps.spread(node_value) - target, slope, node_slope), cavity + rise
        rise = rise - keep_positive(now, step)
        if done % 3 == 0 and bool((step.abs() <= sites.newton_tolerance(step) * now).all()):
            break
    site = rise[..., : responsibilities.shape[-1]].clamp(min=0) + sites.site_floor(rise) * responsibilities
    return site / site.sum(-1, keepdim=True).clamp(min=1e-36)


def infer(topics: Tensor, counts: Tensor, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics``: ``(B, L, K)`` rows of φ; ``counts``: ``(B, L)``; ``prior``: ``(D,)``."""
    share, counts = counts.clamp(max=1)[..., None], counts[:, None, :]
    tokens = counts.sum(-1, keepdim=True)
    site = torch.full_like(topics, 1 / topics.shape[-1])
    n = torch.bmm(counts, site)
    pace, last_move = torch.ones_like(tokens), torch.zeros_like(n)
    lap_start = n
    lap: list[Tensor] = []

    def tilt() -> tuple[Tensor, Tensor, Tensor]:
        cavity = prior + sweeps.up(torch.addcmul(n, share, site, value=-1).clamp(min=0))
        weights = topics * sweeps.mean(cavity)
        z = weights.sum(-1, keepdim=True).clamp(min=1e-36)
        return cavity, weights / z, z

    def step(active: Tensor) -> Tensor:
        nonlocal site, n, pace, last_move, lap_start
        cavity, responsibilities, _ = tilt()
        proposal = project(cavity, responsibilities, sweeps) if method.inference == "ep" else responsibilities
        site = torch.lerp(site, proposal, pace * active)
        previous, n = n, torch.bmm(counts, site)
        move = n - previous
        change = torch.linalg.vector_norm(move, 1, -1, keepdim=True)
        oscillates = torch.bmm(last_move, torch.add(move, last_move, alpha=0.5).mT) < 0
        lap.append(change)
        if len(lap) == sites.LAP:
            gained = torch.linalg.vector_norm(n - lap_start, 1, -1, keepdim=True)
            oscillates, lap_start = oscillates | (gained < torch.stack(lap).sum(0) / 2), n
            lap.clear()
        change = change / pace
        pace, last_move = torch.where(oscillates, (pace / 2).clamp(min=sites.MIN_STEP), pace), move
        return change

    capped = iterate(step, tokens, method)
    cavity, responsibilities, z = tilt()

    def normalizer_rise(base: Tensor, added: Tensor) -> Tensor:
        """log g(base ⊕ added) − log g(base)."""
        branches = sweeps.up(added)
        nodes = lgamma_difference(sweeps.nodes(base), sweeps.nodes(branches))
        return lgamma_difference(base, branches).sum(-1, keepdim=True) - nodes.sum(-1, keepdim=True)

    # Σ counts·log s_v + log g(ζ) − log g(ξ), with the synchronisation coefficients s_v = z_v g(c) / g(ζ).
    powers = counts.clamp(min=1)
    evidence = counts @ z.log() - powers @ normalizer_rise(cavity, share * site) + normalizer_rise(prior, n)

    def statistics() -> tuple[Tensor, Tensor]:
        under, size, totals = sweeps.up(responsibilities), topics.shape[-1], sweeps.nodes(prior)
        mean, presence = counts @ under, -(powers @ (-(share * under).clamp(max=1 - 1e-6)).log1p()).expm1()
        branches = sites.sparse_rise(prior, mean, presence)
        nodes = sites.sparse_rise(totals[:-1], mean[..., size:], presence[..., size:])
        return counts.mT * responsibilities, torch.cat([branches, nodes, digamma_difference(totals[-1:], tokens)], -1)

    return Outcome(n, evidence, capped, statistics)
