"""Finding a document's active topics, and gathering what CVB0 needs of them."""

from ldta_lightning.inference.kernels.active.memory import ActiveTree, DocumentWords, WholeTree, tiles_of
from ldta_lightning.inference.kernels.arguments import KernelModel
from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.simd import Traced, Vector, lanewise
from ldta_lightning.inference.kernels.slots import PARENT, sections, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Memory,
    at,
    filled,
    if_above,
    largest,
    maximum,
    scalars,
    total,
    totals,
    vectors,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import SMALLEST_MASS, TINY

_DENSE_ITERATIONS = 2
_OWN_COUNT = 0.5
"""A topic's count loses about this much when a word is left out of it."""
_MIN_ACTIVE_COUNT = 0.02
_MIN_ACTIVE_SHARE_OF_TOKENS = 0.0005
# More active topics predict no better, and among hundreds far worse: they spread a document too thin.
_MAX_ACTIVE_TOPICS = 12
_WORDS_PER_FURTHER_TOPIC = 20


@inlined
def _set_factors(whole: WholeTree, model: KernelModel) -> None:
    """Set each inner node's mean mass over its total, given ``whole.n``, apart from the root's total."""
    _, groups, steps = model.sizes
    inner, nodes = sections(model.sizes)
    parent = table_row(model.table, PARENT)
    n = whole.n
    prior = whole.prior
    sum_up(n, model.table, steps)
    whole.factors[groups] = 1
    for slot in range(inner + groups - 1, inner - 1, -1):
        ratio = (prior[slot] + n[slot]) / (prior[slot + nodes] + n[slot])
        whole.factors[slot - inner] = max(ratio * whole.factors[parent[slot]], SMALLEST_MASS)


@inlined
def _times_factors(whole: WholeTree, model: KernelModel) -> None:
    if model.sizes[1]:
        _set_factors(whole, model)
        parent = table_row(model.table, PARENT)
        for k in range(model.sizes[0]):
            whole.weights[k] *= whole.factors[parent[k]]


@inlined
def estimate_counts(words: DocumentWords, whole: WholeTree, model: KernelModel) -> None:
    """Estimate the topic counts ``whole.n`` roughly, by EM from the prior's mean.

    This leaves Σ_v φ_vk counts_v / z_v in ``sums``.
    """
    leaves = vectors_for(model.sizes[0])
    topics = vectors(model.topics)
    n = vectors(whole.n)
    weights = vectors(whole.weights)
    sums = vectors(whole.sums)
    prior = vectors(whole.prior)
    zero = filled(topics[0], 0)
    for j in range(leaves):
        n[j] = zero
    for _ in range(_DENSE_ITERATIONS):
        for j in range(leaves):
            # A word must not vouch for itself, so a topic with next to no counts has none.
            n[j] = n[j] * n[j] / (n[j] + _OWN_COUNT)
            weights[j] = prior[j] + n[j]
            sums[j] = zero
        _times_factors(whole, model)
        for block in range(vectors_for(words.length)):
            starts = at(words.starts, block * LANES)
            z = maximum(dots(topics, starts, weights, leaves // 2, leaves % 2), TINY)
            add_rows(sums, topics, starts, words.counts[block] / z, leaves // 2, leaves % 2)
        for j in range(leaves):
            n[j] = weights[j] * sums[j]


@inlined
def choose_topics(words: DocumentWords, whole: WholeTree, active: ActiveTree, model: KernelModel) -> int:
    """List the topics with the most counts in ``active.slots``, and give their number."""
    n = whole.n
    slots = active.slots
    size = 0
    top = vectors(n)[0]
    for j in range(vectors_for(model.sizes[0])):
        top = maximum(top, vectors(n)[j])
    peak = largest(top)
    threshold = min(_MIN_ACTIVE_COUNT + _MIN_ACTIVE_SHARE_OF_TOKENS * words.tokens, peak / 8)
    for j in range(vectors_for(model.sizes[0])):
        if largest(vectors(n)[j]) > threshold:
            for k in range(j * LANES, (j + 1) * LANES):
                slots[size] = k
                size += n[k] > threshold

    # The candidates' counts are put side by side, so that those above a threshold are counted by whole vectors.
    candidates = active.n
    for place in range(size):
        candidates[place] = n[slots[place]]
    for place in range(size, vectors_for(size) * LANES):
        candidates[place] = 0
    most = _MAX_ACTIVE_TOPICS + words.length / _WORDS_PER_FURTHER_TOPIC
    while _count_above(vectors(candidates), size, threshold) > most and threshold < peak / 2:
        threshold *= 1.25
    chosen = 0
    for place in range(size):
        slots[chosen] = slots[place]
        chosen += candidates[place] > threshold
    return chosen


@inlined
def _count_above(values: Memory, size: int, threshold: float) -> float:
    counts = filled(values[0], 0)
    for j in range(vectors_for(size)):
        counts += if_above(values[j], threshold, 1, 0)
    return total(counts)


@inlined
def choose_nodes(size: int, whole: WholeTree, active: ActiveTree, model: KernelModel) -> int:
    """Add the inner nodes above the ``size`` topics to ``active``, and give the root's place there."""
    groups = model.sizes[1]
    inner, nodes = sections(model.sizes)
    parent = table_row(model.table, PARENT)
    places = whole.places
    for group in range(groups):
        places[group] = 0
    for place in range(size):
        places[parent[active.slots[place]]] = 1
    root = size
    for group in range(groups):
        is_active = places[group]
        places[parent[inner + group]] |= is_active
        places[group] = root
        active.slots[root] = inner + group
        root += is_active
    places[groups] = root
    for place in range(root):
        slot = active.slots[place]
        active.parents[place] = places[parent[slot]]
        active.prior[place] = whole.prior[slot]
        active.totals[place] = whole.prior[slot + nodes] if place >= size else 0
    return root


@inlined
def gather(
    size: int, root: int, words: DocumentWords, whole: WholeTree, active: ActiveTree, model: KernelModel
) -> None:
    """Fill the tiles and the rests. ``whole.weights`` is left with the weights of the topics that are not active."""
    leaves = vectors_for(model.sizes[0])
    topics = vectors(model.topics)
    weights = vectors(whole.weights)
    zero = filled(topics[0], 0)
    for j in range(leaves):
        weights[j] = vectors(whole.prior)[j]
    if model.sizes[1]:
        parent = table_row(model.table, PARENT)
        for k in range(model.sizes[0]):
            whole.weights[k] *= whole.factors[parent[k]]
    for place in range(size):
        whole.weights[active.slots[place]] = 0
        active.n[place] = whole.n[active.slots[place]]

    for block in range(vectors_for(words.length)):
        starts = at(words.starts, block * LANES)
        words.rests[block] = dots(topics, starts, weights, leaves // 2, leaves % 2)
        tile, _, site = tiles_of(active, block, size, root)
        for place in range(size):
            column = at(scalars(topics), active.slots[place])
            lanes = scalars(at(tile, place))
            for lane in range(LANES):
                lanes[lane] = column[starts[lane] * LANES]
        for place in range(size):
            site[place] = zero


def _doubled(memory: Traced) -> Traced:
    return memory.pointer_to(Vector(memory.kind.item.dtype, 2 * LANES))


def _halves_added(x: Traced) -> Traced:
    return x.shuffle(x, list(range(LANES))) + x.shuffle(x, list(range(LANES, 2 * LANES)))


@lanewise
def dots(topics: Traced, starts: Traced, weights: Traced, pairs: Traced, odd: Traced) -> Traced:
    """Return Σ_k φ_vk w_k for the rows at ``starts``, which are ``2·pairs + odd`` vectors long."""
    rows = [topics.at(starts[i]) for i in range(LANES)]
    sums = [_doubled(weights)[0].like(0).register() for _ in rows]
    for j in pairs.steps(1):
        weight = _doubled(weights)[j]
        for row, row_sum in zip(rows, sums, strict=True):
            row_sum[0] += _doubled(row)[j] * weight
    halves = [_halves_added(row_sum[0]).register() for row_sum in sums]
    for _ in odd.steps(1):
        for row, row_sum in zip(rows, halves, strict=True):
            row_sum[0] += row.at(pairs)[pairs] * weights.at(pairs)[pairs]
    return totals([row_sum[0] for row_sum in halves])


@lanewise
def add_rows(sums: Traced, topics: Traced, starts: Traced, ratios: Traced, pairs: Traced, odd: Traced) -> None:
    """Compute sums_k += Σ_v φ_vk ratio_v."""
    terms = [(topics.at(starts[i]), ratios.lane(i)) for i in range(LANES)]
    for j in pairs.steps(1):
        _doubled(sums)[j] = sum((_doubled(row)[j] * ratio for row, ratio in terms), _doubled(sums)[j])
    for _ in odd.steps(1):
        last = sums.at(pairs).at(pairs)
        last[0] = sum((row.at(pairs)[pairs] * ratio for row, ratio in terms), last[0])
