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
from ldta_lightning.inference.records import Method
from ldta_lightning.inference.tiles import Outcome, Tiles, iterate
from ldta_lightning.prior.newton import keep_positive, newton_step
from ldta_lightning.prior.special import digamma_difference_and_slope
from ldta_lightning.prior.sweeps import Sweeps

_CHECK_NEWTON_EVERY = 3
"""Newton's method is checked for convergence after this many steps. Each check makes the host wait for the device."""


def tilted_shift(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """Return E_tilted[u] − E_cavity[u] = R_t/c_t − R_s/c_*|s, from ``(..., D)`` and ``(..., K)``."""
    under = sweeps.up(responsibilities)
    return under / cavity - sweeps.spread(sweeps.nodes(under) / sweeps.nodes(cavity))


def project(cavity: Tensor, responsibilities: Tensor, sweeps: Sweeps) -> Tensor:
    """Return EP's sites. Newton's method solves for the increment d over the cavity, which suits a large c."""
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
        oscillates = (self._last_move * torch.add(move, self._last_move, alpha=0.5)).sum(-1, keepdim=True) < 0
        self._last_move = move
        self._changes.append(change)
        if len(self._changes) == sites.CYCLE:
            travelled = torch.stack(self._changes).sum(0)
            oscillates = oscillates | (_distance(n, self._cycle_start) < travelled / 2)
            self._cycle_start = n
            self._changes = []
        undamped = change / self.step
        self.step = torch.addcmul(self.step, self.step, oscillates, value=-0.5).clamp(min=sites.MIN_STEP)
        return undamped


def infer(topics: Tensor, tiles: Tiles, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics`` are ``(T, W, K)`` rows of φ, and ``prior`` is ``(D,)`` or ``(B, 1, D)``."""
    num_topics = topics.shape[-1]
    counts = tiles.counts
    share = counts.clamp(max=1).mT
    tokens = tiles.total(counts.sum(-1, keepdim=True))
    of_tiles = tiles.spread(prior)
    leaf_prior, paths = sweeps.paths(of_tiles)
    site = torch.full_like(topics, 1 / num_topics)
    n = (tokens / num_topics).expand(-1, -1, num_topics)
    damping = _Damping(n)

    def tilt() -> tuple[Tensor, Tensor, Tensor]:
        """Return the other words' counts, the responsibilities, and z times the total of the cavity's root."""
        others = torch.addcmul(tiles.spread(n), share, site, value=-1).relu_()
        weights = (others + leaf_prior).mul_(topics)
        if paths:
            weights = weights * ((others @ paths.under).add_(paths.prior).log() @ paths.signs).exp_()
        z = weights.sum(-1, keepdim=True).clamp(min=sites.TINY)
        return others, weights / z, z

    def step(active: Tensor) -> Tensor:
        nonlocal site, n
        others, proposal, _ = tilt()
        if method.inference == "ep":
            proposal = project(of_tiles + sweeps.up(others), proposal, sweeps)
        site = torch.lerp(site, proposal, tiles.spread(damping.step * active))
        previous = n
        n = tiles.total(torch.bmm(counts, site))
        return damping.follow(previous, n)

    capped = iterate(step, tokens, method)
    others, responsibilities, z = tilt()
    totals = sweeps.nodes(prior)
    powers = counts.clamp(min=1)

    def log_evidence() -> Tensor:
        """It is Σ counts·log s_v + log g(ζ) − log g(ξ), with s_v = z_v g(c) / g(ζ)."""
        root = tiles.spread(totals[..., -1:]) + others.sum(-1, keepdim=True)
        of_words = torch.bmm(counts, (z / root).log())
        if method.leaves_one_out:
            return tiles.total(of_words)
        removed = torch.bmm(powers, sweeps.log_normalizer_difference(of_tiles + sweeps.up(others), share * site))
        return tiles.total(of_words - removed) + sweeps.log_normalizer_difference(prior, n)

    def digammas() -> Tensor:
        """A branch's count is zero with probability Π_v (1 − R_vt)^counts_v. A node has the count of its branch."""
        under = sweeps.up(responsibilities)
        mean = tiles.total(torch.bmm(counts, under))
        presence = -tiles.total(torch.bmm(powers, torch.log1p(-(share * under).clamp(max=sites.ALMOST_SURE)))).expm1()
        mean = torch.cat([mean, mean[..., num_topics:], tokens], -1)
        presence = torch.cat([presence, presence[..., num_topics:], torch.ones_like(tokens)], -1)
        return sites.zero_inflated_digamma(torch.cat([prior, totals], -1), mean, presence)

    return Outcome(n, capped, log_evidence, lambda: counts.mT * responsibilities, digammas)
