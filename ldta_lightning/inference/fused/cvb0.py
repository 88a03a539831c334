# mypy: disable-error-code="no-untyped-def"
"""CVB0 for one document, as in ``inference/cavity.py``. Its sites are in the program's own scratch memory."""

import triton
import triton.language as tl

from ldta_lightning.inference import sites
from ldta_lightning.inference.fused.special import expm1, log1p, zero_inflated_digamma
from ldta_lightning.inference.fused.tiles import add_expected_counts, load_tile
from ldta_lightning.inference.fused.trees import add_counts, down, log_normalizer_difference, up

_ALMOST_SURE = tl.constexpr(sites.ALMOST_SURE)
_CYCLE = tl.constexpr(sites.CYCLE)
_MIN_STEP = tl.constexpr(sites.MIN_STEP)
_TINY = tl.constexpr(sites.TINY)


@triton.jit
def _sites_at(scratch, start, TILE: tl.constexpr, SLOTS: tl.constexpr):
    return scratch + (start + tl.arange(0, TILE)[:, None]).to(tl.int64) * SLOTS + tl.arange(0, SLOTS)[None, :]


@triton.jit
def _tilt(n, site, count, phi, prior, tree):
    """Return the other words' counts, the responsibilities, and z times the total of the cavity's root."""
    leaves, branches, totals, _ = prior
    others = tl.maximum(n - tl.minimum(count, 1.0) * site, 0.0)
    weights = (others + leaves) * phi
    if tree[1] > 0:
        under = up(others, tree)
        weights *= tl.exp(down(tl.log((branches + under) / (totals + under)), tree))
    z = tl.maximum(tl.sum(weights, 1, keep_dims=True), _TINY)
    return others, weights / z, z


@triton.jit
def iterate(document, topics, prior, tree, scratch, tokens, max_iter, tol, TILE: tl.constexpr, SLOTS: tl.constexpr):
    """Return the ``(1, SLOTS)`` topic counts, and whether the document was still moving at the last iteration."""
    length = document[2]
    is_topic = topics[3].to(tl.float32)
    even = is_topic / tl.sum(is_topic)
    for start in range(0, length, TILE):
        tl.store(_sites_at(scratch, start, TILE, SLOTS), tl.broadcast_to(even, (TILE, SLOTS)))
    tl.debug_barrier()

    n = tokens * even
    cycle_start = n
    last_move = tl.zeros_like(n)
    travelled = tl.zeros_like(tokens)
    step = travelled + 1
    iteration = 0
    is_active = tokens > 0
    while is_active & (iteration < max_iter):
        sums = tl.zeros((TILE, SLOTS), tl.float32)
        for start in range(0, length, TILE):
            _, count, phi = load_tile(document, topics, start, TILE)
            site = tl.load(_sites_at(scratch, start, TILE, SLOTS))
            site += step * (_tilt(n, site, count, phi, prior, tree)[1] - site)
            tl.store(_sites_at(scratch, start, TILE, SLOTS), site)
            sums += count * site
        tl.debug_barrier()
        previous = n
        n = tl.sum(sums, 0, keep_dims=True)
        iteration += 1

        # The step is halved when the counts swing back, or circle.
        move = n - previous
        change = tl.sum(tl.abs(move))
        is_active = change >= step * tol * tokens
        oscillates = tl.sum(last_move * (move + last_move / 2)) < 0
        last_move = move
        travelled += change
        if iteration % _CYCLE == 0:
            oscillates |= tl.sum(tl.abs(n - cycle_start)) < travelled / 2
            cycle_start = n
            travelled = tl.zeros_like(tokens)
        step = tl.where(oscillates, tl.maximum(step / 2, _MIN_STEP), step)
    return n, is_active


@triton.jit
def finish(document, topics, prior, tree, scratch, n, tokens, sums, has_sums, TILE: tl.constexpr, SLOTS: tl.constexpr):
    """Add the expected counts. Return Σ counts·log z, and the digammas in the form of a prior."""
    leaves, branches, totals, root = prior
    of_words = tl.zeros((TILE, 1), tl.float32)
    means = tl.zeros((1, SLOTS), tl.float32)
    # These are the log probabilities that a topic, or a group, has no token at all.
    topic_absence = tl.zeros_like(means)
    group_absence = tl.zeros_like(means)
    for start in range(0, document[2], TILE):
        cells, count, phi = load_tile(document, topics, start, TILE)
        others, responsibilities, z = _tilt(n, tl.load(_sites_at(scratch, start, TILE, SLOTS)), count, phi, prior, tree)
        of_words += count * tl.log(z / (root + tl.sum(others, 1, keep_dims=True)))
        if has_sums:
            add_expected_counts(sums, cells, count * responsibilities)
            means += tl.sum(count * responsibilities, 0, keep_dims=True)
            topic_absence += _log_absence(count, responsibilities)
            group_absence += _log_absence(count, up(responsibilities, tree))

    means_of_groups = up(means, tree)
    digammas = (
        zero_inflated_digamma(leaves, means, -expm1(topic_absence)),
        zero_inflated_digamma(branches, means_of_groups, -expm1(group_absence)),
        zero_inflated_digamma(totals, means_of_groups, -expm1(group_absence)),
        zero_inflated_digamma(root, tokens, 1.0),
    )
    return tl.sum(of_words), digammas


@triton.jit
def _log_absence(count, responsibilities):
    chances = tl.minimum(tl.minimum(count, 1.0) * responsibilities, _ALMOST_SURE)
    return tl.sum(tl.maximum(count, 1.0) * log1p(-chances), 0, keep_dims=True)


@triton.jit
def rest_of_the_evidence(document, topics, prior, tree, scratch, n, TILE: tl.constexpr, SLOTS: tl.constexpr):
    """Return what the evidence has beyond Σ counts·log z."""
    removed = tl.zeros((TILE, 1), tl.float32)
    for start in range(0, document[2], TILE):
        count = load_tile(document, topics, start, TILE)[1]
        left_out = tl.minimum(count, 1.0) * tl.load(_sites_at(scratch, start, TILE, SLOTS))
        cavity = add_counts(prior, tl.maximum(n - left_out, 0.0), tree)
        removed += tl.maximum(count, 1.0) * log_normalizer_difference(cavity, left_out, tree)
    return tl.sum(log_normalizer_difference(prior, n, tree)) - tl.sum(removed)
