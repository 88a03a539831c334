"""Collapsed Gibbs sampling of a document's topics under fixed φ, with a chain in each lane. It is float32 only.

A token of word v takes topic k with probability ∝ φ_vk E[θ_k | the other tokens' topics].
"""

from typing import NamedTuple

import numpy as np
from numba import types

from ldta_lightning.inference.kernels.arguments import KernelModel
from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, sections, sum_up, table_row
from ldta_lightning.inference.kernels.vectors import (
    Lanes,
    Memory,
    at,
    digamma_difference,
    filled,
    if_above,
    if_equal,
    maximum,
    scalars,
    total,
    vectors,
)
from ldta_lightning.inference.records import LANES

_SMALLEST_FACTOR = 1e-16
"""With the floors of φ and ξ, it keeps a token's weights from all being zero deep in a tree."""
_MOST_TO_SCAN = 200
"""Up to this many topics are scanned. Bisection takes fewer operations, but its stores stall the vector loads that
follow."""


class Tokens(NamedTuple):
    """Document i has tokens ``offsets[i]`` up to ``offsets[i + 1]``, and row ``priors[i]`` of the model's prior."""

    offsets: np.ndarray
    words: np.ndarray
    topics: np.ndarray  # (tokens, LANES) int16: the chains' states
    priors: np.ndarray


class Visit(NamedTuple):
    """One call of the sampler: how far the chains move, and where the results go."""

    sweeps: int
    counted: int  # The results are a mean over this many of the last sweeps.
    seeds: np.ndarray  # (M, LANES) random bits
    start: np.ndarray  # (M, K) proportions from which the first states are drawn, or empty to continue
    means: np.ndarray  # (M, 2, slots): the results of _summarise
    chains: np.ndarray  # (last − first, 2, slots, LANES): those of each chain's last state, or empty


def scratch_size(width: int) -> int:
    return LANES * 5 * width


@lanewise
def _advance(state: Traced) -> Traced:
    """Advance a linear congruential generator in each lane's bits."""
    return state.bits("mul", 747_796_405).bits("add", 1_442_695_041)


@lanewise
def _uniform(state: Traced) -> Traced:
    """Return a number in [0, 1), from the high bits of a scrambled state."""
    mixed = state.bits("xor", state.bits("lshr", 16)).bits("mul", 0x7FEB352D)
    return mixed.bits("lshr", 9).bits("or_", 0x3F800000) - 1


@lanewise
def _as_floats(topics: Traced) -> Traced:
    return topics.to(types.float32)


@lanewise
def _as_shorts(topics: Traced) -> Traced:
    return topics.to(types.int16)


@inlined
def _draw(topics: Memory, cumulative: Memory, n: Memory, num_topics: int, uniform: Lanes, frees_next: bool) -> None:
    """Draw each chain's topic from its cumulative weights, and count it in ``n``.

    ``frees_next`` also takes the next token's topics out of ``n``.
    """
    points = uniform * cumulative[num_topics - 1]
    if num_topics <= _MOST_TO_SCAN:
        if frees_next:
            leaving = _as_floats(vectors(topics)[1])
        else:
            leaving = filled(points, -1)
        vectors(topics)[0] = _as_shorts(_scan(cumulative, n, num_topics, points, leaving))
    else:
        _bisect(topics, cumulative, num_topics, points)
        _count(n, topics, 1)
        if frees_next:
            _count(n, at(topics, LANES), -1)


@inlined
def _scan(cumulative: Memory, n: Memory, num_topics: int, points: Lanes, leaving: Lanes) -> Lanes:
    """Return the topics at these points, which enter ``n`` as ``leaving`` leave it."""
    cumulative[num_topics - 1] = filled(points, np.inf)
    drawn = filled(points, num_topics)
    was_past = filled(points, 0)
    topic = filled(points, 0)
    for k in range(num_topics):
        is_past = if_above(cumulative[k], points, 1, 0)
        n[k] += is_past - was_past - if_equal(leaving, topic, 1, 0)
        drawn = drawn - is_past
        was_past = is_past
        topic = topic + 1
    return drawn


@inlined
def _bisect(topics: Memory, cumulative: Memory, num_topics: int, points: Lanes) -> None:
    cumulative[num_topics] = points  # A spare slot, from which single lanes can be read.
    for lane in range(LANES):
        of_lane = at(scalars(cumulative), lane)
        topic = 0
        left = num_topics
        point = of_lane[num_topics * LANES]
        while left > 1:
            half = left >> 1
            topic += half * (of_lane[(topic + half - 1) * LANES] <= point)
            left -= half
        topics[lane] = topic


@inlined
def _count(n: Memory, topics: Memory, amount: int) -> None:
    for lane in range(LANES):
        scalars(n)[topics[lane] * LANES + lane] += amount


@inlined
def _set_factors(factors: Memory, n: Memory, tokens: float, prior: Memory, model: KernelModel) -> None:
    """Set each inner node's posterior mean mass over its posterior total."""
    _, groups, steps = model.sizes
    inner, nodes = sections(model.sizes)
    parent = table_row(model.table, PARENT)
    sum_up(n, model.table, steps)
    factors[groups] = filled(n[0], 1 / (prior[inner + nodes + groups] + tokens))
    for slot in range(inner + groups - 1, inner - 1, -1):
        ratio = (n[slot] + prior[slot]) / (n[slot] + prior[slot + nodes])
        factors[slot - inner] = maximum(ratio * factors[parent[slot]], _SMALLEST_FACTOR)


@inlined
def _summarise(sums: Memory, factors: Memory, n: Memory, tokens: float, prior: Memory, model: KernelModel) -> None:
    """Return two rows of slots: what a branch's counts add to its posterior mean mass; and ξ·(ψ(ξ + n) − ψ(ξ))."""
    num_topics, groups, _ = model.sizes
    inner, nodes = sections(model.sizes)
    width = inner + 2 * nodes
    parent = table_row(model.table, PARENT)
    _set_factors(factors, n, tokens, prior, model)
    n[inner + groups] = filled(n[0], tokens)
    for t in range(num_topics + groups):
        slot = t if t < num_topics else t + inner - num_topics
        sums[slot] = factors[parent[slot]] * n[slot]
        sums[width + slot] = digamma_difference(filled(n[0], prior[slot]), n[slot]) * prior[slot]
    for slot in range(inner + nodes, inner + nodes + groups + 1):
        sums[width + slot] = digamma_difference(filled(n[0], prior[slot]), n[slot - nodes]) * prior[slot]


@kernel
def sample(tokens: Tokens, model: KernelModel, visit: Visit, scratch: np.ndarray, first: int, last: int) -> None:
    """Move the chains of documents ``first`` to ``last`` on."""
    num_topics = model.sizes[0]
    inner, nodes = sections(model.sizes)
    width = inner + 2 * nodes
    parent = table_row(model.table, PARENT)
    n = vectors(scratch)
    cumulative = at(n, width)
    factors = at(n, 2 * width)
    sums = at(n, 3 * width)
    zero = filled(vectors(model.topics)[0], 0)

    for document in range(first, last):
        begin = tokens.offsets[document]
        length = tokens.offsets[document + 1] - begin
        words = at(scalars(tokens.words), begin)
        topics = at(scalars(tokens.topics), begin * LANES)
        prior = at(scalars(model.prior), tokens.priors[document] * width)
        means = at(scalars(visit.means), 2 * document * width)
        random = vectors(visit.seeds)[document]
        for slot in range(5 * width):
            n[slot] = zero
        for i in range(length):
            if len(visit.start):
                row = at(scalars(model.topics), words[i] * inner)
                running = 0.0
                for k in range(num_topics):
                    running += row[k] * visit.start[document, k]
                    cumulative[k] = filled(zero, running)
                random = _advance(random)
                _draw(at(topics, i * LANES), cumulative, n, num_topics, _uniform(random), False)
            else:
                _count(n, at(topics, i * LANES), 1)

        for sweep in range(visit.sweeps):
            if length:
                _count(n, topics, -1)
            for i in range(length):
                _set_factors(factors, n, length - 1.0, prior, model)
                row = at(scalars(model.topics), words[i] * inner)
                weight = zero
                for k in range(num_topics):
                    weight += (n[k] + prior[k]) * factors[parent[k]] * row[k]
                    cumulative[k] = weight
                random = _advance(random)
                _draw(at(topics, i * LANES), cumulative, n, num_topics, _uniform(random), i + 1 < length)
            if sweep >= visit.sweeps - visit.counted:
                _summarise(sums, factors, n, float(length), prior, model)
                for slot in range(2 * width):
                    means[slot] += total(sums[slot]) / (LANES * visit.counted)

        for slot in range(2 * width if len(visit.chains) else 0):
            vectors(visit.chains)[(document - first) * 2 * width + slot] = sums[slot]
