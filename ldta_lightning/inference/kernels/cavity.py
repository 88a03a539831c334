"""The EP and CVB0 E-steps, a document at a time, with its words across the lanes.

A *block* is one vector of words. It has a tile of φ and a tile of sites, each with one vector for every slot, so
that a sweep of the tree serves all its words at once. ``inference/cavity.py`` gives the equations.
"""

from typing import Any

from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    absolute,
    at,
    digamma_difference,
    digamma_difference_and_slope,
    exp,
    filled,
    largest,
    lgamma_difference,
    log,
    maximum,
    minimum,
    scalars,
    total,
    totals,
    transpose,
    vectors,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import (
    LAP,
    MAX_NEWTON_STEPS,
    MIN_STEP,
    first_rise,
    newton_tolerance,
    site_floor,
    sparse_rise,
)

_first_rise, _sparse_rise = lanewise(first_rise), lanewise(sparse_rise)
_tolerance = lanewise(lambda like: like.like(newton_tolerance(like)))
_floor = lanewise(lambda like: like.like(site_floor(like)))


def scratch_size(width: int, longest: int) -> int:
    """Scalars of working memory for documents of up to ``longest`` distinct words."""
    return (4 + 8 * LANES) * width + (2 * width + 1) * (longest + LANES)


@lanewise
def _load_tile(tile: Traced, topics: Traced, starts: Traced) -> None:
    for k, column in enumerate(transpose([topics[starts[i]] for i in range(LANES)])):
        tile[k] = column


@lanewise
def _add_tile(expected: Traced, tile: Traced, counts: Traced, starts: Traced) -> None:
    for i, row in enumerate(transpose([tile[k] * counts for k in range(LANES)])):
        expected[starts[i]] += row


@lanewise
def _tile_totals(tile: Traced) -> Traced:
    return totals([tile[k] for k in range(LANES)])


@inlined
def _tilt(
    r: Any, cavity: Any, work: Any, tile: Any, site: Any, share: Any, n: Any, prior: Any, table: Any, sizes: Any
) -> Any:
    """Fill ``cavity``, and ``r`` with φ_k E_cavity[θ_k]. Gives the sum of ``r``."""
    topics, groups, _ = sizes
    inner, nodes = vectors_for(topics) * LANES, vectors_for(groups + 1) * LANES
    parent = table_row(table, PARENT)
    root = inner + nodes + groups
    cavity[root] = prior[root] + maximum(n[root] - share, 0)
    # For each node: its mean mass over its total, by which a child's concentration gives the child's mean mass.
    work[groups] = 1 / cavity[root]
    for slot in range(inner + groups - 1, inner - 1, -1):
        rest = maximum(n[slot] - share * site[slot], 0)
        branch, node = prior[slot] + rest, prior[slot + nodes] + rest
        cavity[slot], cavity[slot + nodes] = branch, node
        work[slot - inner] = maximum(branch / node * work[parent[slot]], 1e-30)
    z = filled(share, 0)
    for k in range(topics):
        leaf = prior[k] + maximum(n[k] - share * site[k], 0)
        weight = tile[k] * leaf * work[parent[k]]
        cavity[k], r[k] = leaf, weight
        z += weight
    return maximum(z, 1e-36)


@inlined
def _project(r: Any, cavity: Any, work: Any, width: int, table: Any, sizes: Any) -> Any:
    """Replace the responsibilities ``r`` by EP's clamped leaf sites, and give their sum."""
    topics, groups, steps = sizes
    inner, nodes = vectors_for(topics) * LANES, vectors_for(groups + 1) * LANES
    parent = table_row(table, PARENT)
    rise, residual, weight = work, at(work, width), at(work, 2 * width)
    zero = filled(r[0], 0)
    sum_up(r, table, steps)
    r[inner + groups] = zero + 1
    # The branches, in one run: the leaves, then past the padding the inner nodes.
    branches, gap = topics + groups, inner - topics
    node_rise, pull, spread = at(rise, inner + nodes), at(residual, inner + nodes), at(weight, inner + nodes)
    for s in range(groups + 1):
        node_rise[s] = zero
    for t in range(branches):
        slot = t if t < topics else t + gap
        rise[slot] = _first_rise(cavity[slot], r[slot])
        node_rise[parent[slot]] += rise[slot]

    for _ in range(MAX_NEWTON_STEPS):
        for s in range(groups + 1):
            node = cavity[inner + nodes + s]
            value, slope = digamma_difference_and_slope(node, node_rise[s])
            node_rise[s], pull[s], spread[s] = value - r[inner + s] / node, zero, -1 / slope
        for t in range(branches):
            slot = t if t < topics else t + gap
            s = parent[slot]
            value, slope = digamma_difference_and_slope(cavity[slot], rise[slot])
            residual[slot], weight[slot] = value - r[slot] / cavity[slot] - node_rise[s], 1 / slope
            pull[s] += residual[slot] * weight[slot]
            spread[s] += weight[slot]
        for s in range(groups + 1):
            node_rise[s], pull[s] = zero, pull[s] / minimum(spread[s], cavity[inner + nodes + s] * -1e-7)
        moved = zero
        for t in range(branches):
            slot = t if t < topics else t + gap
            step, now = (residual[slot] - pull[parent[slot]]) * weight[slot], cavity[slot] + rise[slot]
            rise[slot] -= step * now / (now + maximum(step, 0))
            node_rise[parent[slot]] += rise[slot]
            moved = maximum(moved, absolute(step) / now)
        if largest(moved - _tolerance(zero)) <= 0:
            break

    mass = zero
    for k in range(topics):
        r[k] = maximum(rise[k], 0) + _floor(zero) * r[k]
        mass += r[k]
    return maximum(mass, 1e-36)


@kernel
def e_step(
    offsets: Any,
    words: Any,
    word_counts: Any,
    word_topics: Any,
    prior_slots: Any,
    table: Any,
    sizes: Any,
    max_iter: int,
    tol: float,
    lowest: float,
    project: bool,
    scratch: Any,
    row_starts: Any,
    topic_counts: Any,
    log_evidence: Any,
    expected_counts: Any,
    rises: Any,
    first: int,
    last: int,
) -> int:
    """Infer documents ``first`` to ``last``; see ``KernelStep`` for the arguments. Gives how many hit the cap."""
    num_topics, groups, steps = sizes
    leaves, width = vectors_for(num_topics), len(prior_slots)
    inner, nodes = leaves * LANES, vectors_for(groups + 1) * LANES
    root, stride = inner + nodes + groups, 2 * inner + groups
    topics, prior, expected, starts = (
        vectors(word_topics),
        scalars(prior_slots),
        vectors(expected_counts),
        scalars(row_starts),
    )
    n = scalars(scratch)
    moves, means = vectors(at(n, width)), vectors(at(n, 2 * width))
    lap_start, r = vectors(at(n, 3 * width)), vectors(at(n, 4 * width))
    cavity, sums, absent, work, tiles = (
        at(r, width),
        at(r, 2 * width),
        at(r, 3 * width),
        at(r, 4 * width),
        at(r, 8 * width),
    )
    zero = filled(topics[0], 0)
    capped = 0

    for document in range(first, last):
        begin, length = offsets[document], offsets[document + 1] - offsets[document]
        blocks = vectors_for(length)
        counts = at(tiles, blocks * stride)
        tokens = 0.0
        for i in range(length):
            starts[i] = at(scalars(words), begin)[i] * leaves
            scalars(counts)[i] = at(scalars(word_counts), begin)[i]
            tokens += scalars(counts)[i]
        if tokens == 0:
            continue
        for i in range(length, blocks * LANES):
            starts[i], scalars(counts)[i] = starts[0], 0
        for block in range(blocks):
            tile, site = at(tiles, block * stride), at(tiles, block * stride + inner)
            for j in range(leaves):
                _load_tile(at(tile, j * LANES), at(topics, j), at(starts, block * LANES))
            for k in range(num_topics):
                site[k] = zero + 1 / num_topics
            sum_up(site, table, steps)
        for slot in range(width):
            n[slot], scalars(moves)[slot], r[slot], sums[slot] = (
                tokens / num_topics * (slot < num_topics),
                0,
                zero,
                zero,
            )
        n[root] = tokens
        sum_up(n, table, steps)

        capped += 1
        pace, travelled = 1.0, 0.0
        for j in range(leaves):
            lap_start[j] = vectors(n)[j]
        for iteration in range(1, max_iter + 1):
            for block in range(blocks):
                tile, site, count = at(tiles, block * stride), at(tiles, block * stride + inner), counts[block]
                z = _tilt(r, cavity, work, tile, site, minimum(count, 1), n, prior, table, sizes)
                if project:
                    inverse = 1 / z
                    for k in range(num_topics):
                        r[k] *= inverse
                    z = _project(r, cavity, work, width, table, sizes)
                taken, kept = pace / z, zero + (1 - pace)
                for k in range(num_topics):
                    updated = kept * site[k] + taken * r[k]
                    site[k] = updated
                    sums[k] += count * updated
                sum_up(site, table, steps)
            change, turn = zero, zero
            for j in range(leaves):
                updated = _tile_totals(at(sums, j * LANES))
                move = updated - vectors(n)[j]
                change += absolute(move)
                turn += moves[j] * (move + 0.5 * moves[j])
                vectors(n)[j], moves[j] = updated, move
            for k in range(num_topics):
                sums[k] = zero
            sum_up(n, table, steps)
            if total(change) < tol * tokens * pace:
                capped -= 1
                break
            travelled, oscillates = travelled + total(change), total(turn) < 0
            if iteration % LAP == 0:
                gained = zero
                for j in range(leaves):
                    gained += absolute(vectors(n)[j] - lap_start[j])
                    lap_start[j] = vectors(n)[j]
                travelled, oscillates = 0.0, oscillates or total(gained) < travelled / 2
            if oscillates:
                pace = max(pace / 2, MIN_STEP)

        evidence = zero
        for slot in range(inner + nodes):
            absent[slot] = zero
        for block in range(blocks):
            tile, site, count = at(tiles, block * stride), at(tiles, block * stride + inner), counts[block]
            share = minimum(count, 1)
            z = _tilt(r, cavity, work, tile, site, share, n, prior, table, sizes)
            regained = zero - lgamma_difference(cavity[root], share)
            for k in range(num_topics):
                regained += lgamma_difference(cavity[k], share * site[k])
            for slot in range(inner, inner + groups):
                removed = share * site[slot]
                regained += lgamma_difference(cavity[slot], removed) - lgamma_difference(cavity[slot + nodes], removed)
            evidence += count * log(z) - maximum(count, 1) * regained
            if len(expected_counts):
                inverse = 1 / z
                for k in range(num_topics):
                    r[k] *= inverse
                sum_up(r, table, steps)
                for j in range(leaves):
                    _add_tile(at(expected, j), at(r, j * LANES), count, at(starts, block * LANES))
                for t in range(num_topics + groups):
                    slot = t if t < num_topics else t + inner - num_topics
                    sums[slot] += count * r[slot]
                    absent[slot] += maximum(count, 1) * _log_complement(share * r[slot])

        for s in range(groups):
            n[inner + nodes + s] = n[inner + s]
        for j in range(width // LANES):
            rise = lgamma_difference(vectors(prior)[j], vectors(n)[j])
            evidence += rise if j * LANES < inner + nodes else zero - rise
        for j in range(leaves):
            vectors(topic_counts)[document * leaves + j] = vectors(n)[j]
        log_evidence[document] = total(evidence)

        if len(expected_counts):
            for j in range(width // LANES):
                source = j * LANES if j * LANES < inner + nodes else j * LANES - nodes
                presence = 1 - exp(maximum(_tile_totals(at(absent, source)), lowest))
                means[j] = _sparse_rise(vectors(prior)[j], _tile_totals(at(sums, source)), presence)
            scalars(means)[root] = largest(digamma_difference(zero + prior[root], zero + tokens))
            for slot in range(width):
                scalars(rises)[slot] += scalars(means)[slot]
    return capped


@lanewise
def _log_complement(probability: Traced) -> Traced:
    return (0 - probability.minimum(1 - 1e-6)).log1p()
