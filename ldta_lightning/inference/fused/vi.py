# mypy: disable-error-code="no-untyped-def"
"""Mean-field variational inference for one document, as in ``inference/vi.py``."""

import math

import torch
import triton
import triton.language as tl

from ldta_lightning.inference.fused.special import digamma, digamma_difference
from ldta_lightning.inference.fused.tiles import add_expected_counts, load_tile
from ldta_lightning.inference.fused.trees import down, log_normalizer_difference, up
from ldta_lightning.inference.records import lowest_log_weight
from ldta_lightning.inference.sites import TINY

_SMALLEST_WEIGHT = tl.constexpr(math.exp(lowest_log_weight(torch.float32)))
_TINY = tl.constexpr(TINY)


@triton.jit
def _softmax(logs, is_topic):
    logs = tl.where(is_topic, logs, float("-inf"))
    powers = tl.exp(logs - tl.max(logs))
    return powers / tl.sum(powers)


@triton.jit
def _weights(n, is_topic, prior, tree):
    """Return exp E[log θ], scaled to sum to one."""
    leaves, branches, totals, _ = prior
    logs = digamma(leaves + n)
    if tree[1] > 0:
        under = up(n, tree)
        logs += down(digamma(branches + under) - digamma(totals + under), tree)
    return tl.maximum(_softmax(logs, is_topic), _SMALLEST_WEIGHT)


@triton.jit
def iterate(document, topics, prior, tree, tokens, method, TILE: tl.constexpr, SLOTS: tl.constexpr):
    """Return the ``(1, SLOTS)`` topic counts, the weights that gave them, and whether the document was still moving."""
    max_iter, tol, least, sharpness = method
    is_topic = topics[3]
    is_active = tokens > 0
    even = tl.maximum(tokens / tl.sum(is_topic.to(tl.float32)), least)
    n = tl.where(is_topic, tl.where(is_active, even, 0.0), 0.0)
    weights = tl.zeros_like(n) + 1
    iteration = 0
    while is_active & (iteration < max_iter):
        if (iteration == 1) & (sharpness != 1):
            n = tokens * _softmax(sharpness * tl.log(tl.maximum(n, _TINY)), is_topic)
        weights = _weights(n, is_topic, prior, tree)
        sums = tl.zeros((TILE, SLOTS), tl.float32)
        for start in range(0, document[2], TILE):
            _, count, phi = load_tile(document, topics, start, TILE)
            sums += count / tl.sum(phi * weights, 1, keep_dims=True) * phi
        previous = n
        n = weights * tl.sum(sums, 0, keep_dims=True)
        is_active = tl.sum(tl.abs(n - previous)) >= tol * tokens
        iteration += 1
    return n, weights, is_active


@triton.jit
def finish(document, topics, prior, tree, n, weights, sums, has_sums, TILE: tl.constexpr):
    """Add the expected counts. Return the bound on the evidence, and the digammas in the form of a prior."""
    of_words = tl.zeros((TILE, 1), tl.float32)
    for start in range(0, document[2], TILE):
        cells, count, phi = load_tile(document, topics, start, TILE)
        z = tl.sum(phi * weights, 1, keep_dims=True)
        of_words += count * tl.log(z)
        if has_sums:
            add_expected_counts(sums, cells, count * (phi * weights / z))
    bound = tl.sum(of_words) - tl.sum(n * tl.log(weights)) + tl.sum(log_normalizer_difference(prior, n, tree))

    leaves, branches, totals, root = prior
    under = up(n, tree)
    digammas = (
        digamma_difference(leaves, n),
        digamma_difference(branches, under),
        digamma_difference(totals, under),
        digamma_difference(root, tl.sum(n)),
    )
    return bound, digammas
