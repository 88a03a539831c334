"""The EP and CVB0 E-steps, a document at a time, with its words across the lanes.

A *block* is one vector of words. It has a tile of φ and a tile of sites, each with one vector for every slot, so
that a sweep of the tree serves all its words at once. ``inference/cavity.py`` gives the equations.
"""

from typing import NamedTuple

import numpy as np

from ldta_lightning.inference import sites
from ldta_lightning.inference.kernels.arguments import KernelBatch, KernelMethod, KernelModel, KernelOutputs, Scratch
from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.projection import project
from ldta_lightning.inference.kernels.simd import Traced, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, Sizes, sections, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Lanes,
    Memory,
    absolute,
    at,
    digamma_difference,
    exp,
    filled,
    in_float64,
    largest,
    lgamma_difference,
    log,
    log_complement,
    maximum,
    minimum,
    row_stride,
    scalars,
    tile_totals,
    total,
    transpose,
    vectors,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import CYCLE, MIN_STEP, SMALLEST_MASS, TINY

_zero_inflated_digamma = lanewise(sites.zero_inflated_digamma)


class _Document(NamedTuple):
    """A document in working memory."""

    blocks: int
    tokens: float
    tiles: Memory  # For each block, its tile of φ and then its tile of sites
    counts: Memory  # A vector for each block
    starts: Memory  # Where each word's row of φ starts
    prior: Memory  # ξ: a scalar for each slot
    n: Memory  # The topic counts: a scalar for each slot


class _Workspace(NamedTuple):
    """Working memory that has a vector for each slot."""

    r: Memory
    cavity: Memory
    sums: Memory
    log_absent: Memory
    work: Memory  # Four rows


def scratch_sizes(width: int, longest: int) -> tuple[int, int]:
    """Return the numbers and the integers that a thread needs for documents of up to ``longest`` distinct words."""
    return (4 + 8 * LANES) * width + (2 * width + 1) * (longest + LANES), longest + LANES


@lanewise
def _load_tile(tile: Traced, topics: Traced, starts: Traced) -> None:
    for k, column in enumerate(transpose([topics[starts[i]] for i in range(LANES)])):
        tile[k] = column


@lanewise
def _add_tile(expected: Traced, tile: Traced, counts: Traced, starts: Traced) -> None:
    for i, row in enumerate(transpose([tile[k] * counts for k in range(LANES)])):
        expected[starts[i]] += row


@inlined
def _block_size(sizes: Sizes) -> int:
    """Return the vectors in a block's two tiles."""
    return int(2 * vectors_for(sizes[0]) * LANES + sizes[1])


@inlined
def _tiles_of(document: _Document, block: int, sizes: Sizes) -> tuple[Memory, Memory]:
    """Return a block's tile of φ and its tile of sites."""
    tile = at(document.tiles, block * _block_size(sizes))
    return tile, at(tile, vectors_for(sizes[0]) * LANES)


@inlined
def _tilt(rows: _Workspace, document: _Document, block: int, table: np.ndarray, sizes: Sizes) -> Lanes:
    """Fill ``cavity``, and ``r`` with φ_k E_cavity[θ_k]. Gives z, the sum of ``r``."""
    topics, groups, _ = sizes
    inner, nodes = sections(sizes)
    tile, site = _tiles_of(document, block, sizes)
    prior = document.prior
    n = document.n
    cavity = rows.cavity
    share = minimum(document.counts[block], 1)
    parent = table_row(table, PARENT)
    root = inner + nodes + groups
    cavity[root] = prior[root] + maximum(n[root] - share, 0)
    # For each node: its mean mass over its total, by which a child's concentration gives the child's mean mass.
    factors = rows.work
    factors[groups] = 1 / cavity[root]
    for slot in range(inner + groups - 1, inner - 1, -1):
        others = maximum(n[slot] - share * site[slot], 0)
        branch = prior[slot] + others
        node = prior[slot + nodes] + others
        cavity[slot] = branch
        cavity[slot + nodes] = node
        factors[slot - inner] = maximum(branch / node * factors[parent[slot]], SMALLEST_MASS)
    z = filled(share, 0)
    for k in range(topics):
        leaf = prior[k] + maximum(n[k] - share * site[k], 0)
        weight = tile[k] * leaf * factors[parent[k]]
        cavity[k] = leaf
        rows.r[k] = weight
        z += weight
    return maximum(z, TINY)


@inlined
def _tilt_flat(rows: _Workspace, document: _Document, block: int, sizes: Sizes) -> Lanes:
    """Do the same for a tree with no groups, up to a common factor, and without ``cavity``."""
    tile, site = _tiles_of(document, block, sizes)
    share = minimum(document.counts[block], 1)
    # Two sums take turns, so that an addition need not wait for the one before.
    z = filled(share, TINY)
    other = filled(share, 0)
    for k in range(sizes[0]):
        weight = tile[k] * (maximum(document.n[k] - share * site[k], 0) + document.prior[k])
        rows.r[k] = weight
        z, other = other + weight, z
    return z + other


@inlined
def _begin(rows: _Workspace, document: _Document, model: KernelModel) -> None:
    """Gather the rows of φ, and spread each word evenly over the topics."""
    num_topics, groups, steps = model.sizes
    inner, nodes = sections(model.sizes)
    topics = vectors(model.topics)
    zero = filled(topics[0], 0)
    for block in range(document.blocks):
        tile, site = _tiles_of(document, block, model.sizes)
        for j in range(vectors_for(num_topics)):
            _load_tile(at(tile, j * LANES), at(topics, j), at(document.starts, block * LANES))
        for k in range(num_topics):
            site[k] = zero + 1 / num_topics
        sum_up(site, model.table, steps)
    for j in range((inner + 2 * nodes) // LANES):
        vectors(document.n)[j] = zero
    for k in range(num_topics):
        document.n[k] = document.tokens / num_topics
    for padding in range(num_topics, inner):
        rows.r[padding] = zero
        rows.sums[padding] = zero
    document.n[inner + nodes + groups] = document.tokens
    sum_up(document.n, model.table, steps)


@inlined
def _update_sites(rows: _Workspace, document: _Document, model: KernelModel, projects: bool, damping: float) -> None:
    """Move every site part of the way to its new value, and add the sites up in ``sums``."""
    num_topics, groups, steps = model.sizes
    r = rows.r
    for block in range(document.blocks):
        _, site = _tiles_of(document, block, model.sizes)
        count = document.counts[block]
        if groups or projects:
            z = _tilt(rows, document, block, model.table, model.sizes)
        else:
            z = _tilt_flat(rows, document, block, model.sizes)
        if projects:
            inverse = 1 / z
            for k in range(num_topics):
                r[k] *= inverse
            z = project(r, rows.cavity, rows.work, model.prior.shape[1], model.table, model.sizes)
        taken = damping / z
        kept = filled(z, 1 - damping)
        for k in range(num_topics):
            updated = kept * site[k] + taken * r[k]
            site[k] = updated
            if block:
                rows.sums[k] += count * updated
            else:
                rows.sums[k] = count * updated
        sum_up(site, model.table, steps)


@inlined
def _converge(
    rows: _Workspace, document: _Document, model: KernelModel, rules: KernelMethod, moves: Memory, cycle_start: Memory
) -> bool:
    """Iterate, with the damping that ``sites`` describes. Gives whether the document stopped before the cap."""
    num_topics, _, steps = model.sizes
    leaves = vectors_for(num_topics)
    n = vectors(document.n)
    zero = filled(n[0], 0)
    damping = 1.0
    travelled = 0.0
    for j in range(leaves):
        cycle_start[j] = n[j]
        moves[j] = zero
    for iteration in range(1, rules.max_iter + 1):
        _update_sites(rows, document, model, rules.projects, damping)
        change = zero
        turn = zero
        for j in range(leaves):
            updated = tile_totals(at(rows.sums, j * LANES))
            move = updated - n[j]
            change += absolute(move)
            turn += moves[j] * (move + 0.5 * moves[j])
            n[j] = updated
            moves[j] = move
        sum_up(document.n, model.table, steps)
        if total(change) < rules.tol * document.tokens * damping:
            return True

        travelled += total(change)
        oscillates = total(turn) < 0
        if iteration % CYCLE == 0:
            gained = zero
            for j in range(leaves):
                gained += absolute(n[j] - cycle_start[j])
                cycle_start[j] = n[j]
            oscillates = oscillates or total(gained) < travelled / 2
            travelled = 0.0
        if oscillates:
            damping = max(damping / 2, MIN_STEP)
    return False


@inlined
def _log_coefficients(rows: _Workspace, document: _Document, block: int, z: Lanes, sizes: Sizes) -> Lanes:
    """Return counts·log s_v for a block that has just been tilted, with s_v = z_v g(c) / g(ζ)."""
    num_topics, groups, _ = sizes
    inner, nodes = sections(sizes)
    _, site = _tiles_of(document, block, sizes)
    count = document.counts[block]
    cavity = rows.cavity
    share = minimum(count, 1)
    log_ratio = 0 - lgamma_difference(cavity[inner + nodes + groups], share)
    for k in range(num_topics):
        log_ratio += lgamma_difference(cavity[k], share * site[k])
    for slot in range(inner, inner + groups):
        removed = share * site[slot]
        log_ratio += lgamma_difference(cavity[slot], removed) - lgamma_difference(cavity[slot + nodes], removed)
    return count * log(z) - maximum(count, 1) * log_ratio


@inlined
def _count_block(
    rows: _Workspace, document: _Document, block: int, z: Lanes, model: KernelModel, expected: Memory
) -> None:
    """Add a block that has just been tilted to the expected counts. It leaves the responsibilities in ``r``."""
    inverse = 1 / z
    for k in range(model.sizes[0]):
        rows.r[k] *= inverse
    for j in range(vectors_for(model.sizes[0])):
        _add_tile(at(expected, j), at(rows.r, j * LANES), document.counts[block], at(document.starts, block * LANES))


@inlined
def _note_presence(rows: _Workspace, document: _Document, block: int, model: KernelModel) -> None:
    """Add a block that has just been counted to ``sums`` and ``log_absent``."""
    num_topics, groups, steps = model.sizes
    inner, _ = sections(model.sizes)
    count = document.counts[block]
    r = rows.r
    share = minimum(count, 1)
    sum_up(r, model.table, steps)
    for t in range(num_topics + groups):
        slot = t if t < num_topics else t + inner - num_topics
        rows.sums[slot] += count * r[slot]
        rows.log_absent[slot] += maximum(count, 1) * log_complement(share * r[slot])


@inlined
def _add_digammas(
    rows: _Workspace, document: _Document, sizes: Sizes, lowest: float, values: Memory, digammas: Memory
) -> None:
    inner, nodes = sections(sizes)
    width = inner + 2 * nodes
    root = inner + nodes + sizes[1]
    prior = vectors(document.prior)
    means = rows.work
    presences = at(rows.work, width)
    branches = inner // LANES + vectors_for(sizes[1])
    for j in range(branches):
        means[j] = tile_totals(at(rows.sums, j * LANES))
        presences[j] = 1 - exp(maximum(tile_totals(at(rows.log_absent, j * LANES)), lowest))
    for j in range(branches, width // LANES):
        values[j] = filled(prior[0], 0)
    for j in range(branches):
        values[j] = _zero_inflated_digamma(prior[j], means[j], presences[j])
    # An inner node's total has the counts of the branch that ends in it.
    for j in range(inner // LANES, branches):
        values[j + nodes // LANES] = _zero_inflated_digamma(prior[j + nodes // LANES], means[j], presences[j])
    at_root = digamma_difference(filled(values[0], document.prior[root]), filled(values[0], document.tokens))
    scalars(values)[root] = largest(at_root)
    for j in range(width // LANES):
        vectors(digammas)[j] += in_float64(values[j])


@kernel
def e_step(
    documents: KernelBatch,
    model: KernelModel,
    rules: KernelMethod,
    scratch: Scratch,
    results: KernelOutputs,
    first: int,
    last: int,
) -> int:
    """Infer documents ``first`` to ``last``, and give how many of them hit the cap."""
    sizes = model.sizes
    inner, nodes = sections(sizes)
    leaves = inner // LANES
    width = inner + 2 * nodes
    starts = scalars(scratch.row_starts)
    n = scalars(scratch.numbers)
    moves = vectors(at(n, width))
    values = vectors(at(n, 2 * width))
    cycle_start = vectors(at(n, 3 * width))
    r = vectors(at(n, 4 * width))
    rows = _Workspace(r, at(r, width), at(r, 2 * width), at(r, 3 * width), at(r, 4 * width))
    tiles = at(r, 8 * width)
    zero = filled(vectors(model.topics)[0], 0)
    capped = 0

    for number in range(first, last):
        begin = documents.offsets[number]
        length = documents.offsets[number + 1] - begin
        blocks = vectors_for(length)
        counts = at(tiles, blocks * _block_size(sizes))
        tokens = 0.0
        for i in range(length):
            starts[i] = scalars(documents.words)[begin + i] * leaves
            scalars(counts)[i] = scalars(documents.counts)[begin + i]
            tokens += scalars(counts)[i]
        if tokens == 0:
            continue
        # Whole vectors of words: a padding word has no count.
        for i in range(length, blocks * LANES):
            starts[i] = starts[0]
            scalars(counts)[i] = 0
        prior = at(vectors(model.prior), number * row_stride(model.prior))
        document = _Document(blocks, tokens, tiles, counts, starts, scalars(prior), n)

        _begin(rows, document, model)
        if not _converge(rows, document, model, rules, moves, cycle_start):
            capped += 1
        for j in range(leaves if len(results.topic_counts) else 0):
            vectors(results.topic_counts)[number * leaves + j] = vectors(n)[j]

        if not rules.wants_scores:
            for block in range(blocks if len(results.expected_counts) else 0):
                z = _tilt(rows, document, block, model.table, sizes)
                _count_block(rows, document, block, z, model, vectors(results.expected_counts))
            continue

        # The evidence is Σ counts·log s_v + log g(ζ) − log g(ξ).
        log_evidence = zero
        for slot in range(inner + nodes):
            rows.sums[slot] = zero
            rows.log_absent[slot] = zero
        for block in range(blocks):
            z = _tilt(rows, document, block, model.table, sizes)
            if rules.leaves_one_out:
                log_evidence += counts[block] * log(z)
            else:
                log_evidence += _log_coefficients(rows, document, block, z, sizes)
            if len(results.expected_counts):
                _count_block(rows, document, block, z, model, vectors(results.expected_counts))
                _note_presence(rows, document, block, model)
        for s in range(sizes[1]):
            n[inner + nodes + s] = n[inner + s]
        for j in range(0 if rules.leaves_one_out else width // LANES):
            difference = lgamma_difference(prior[j], vectors(n)[j])
            log_evidence += difference if j * LANES < inner + nodes else zero - difference
        results.log_evidence[number] = total(log_evidence)

        if len(results.expected_counts):
            _add_digammas(rows, document, sizes, rules.lowest_log_weight, values, scalars(results.digammas))
        for j in range(width // LANES if len(results.document_digammas) else 0):
            vectors(results.document_digammas)[number * (width // LANES) + j] = values[j]
    return capped
