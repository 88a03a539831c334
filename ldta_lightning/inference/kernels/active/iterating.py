"""CVB0 on a document's active topics, with its words across the lanes. ``inference/cavity.py`` gives the equations."""

from ldta_lightning.inference.kernels.active.memory import ActiveTree, DocumentWords, tiles_of
from ldta_lightning.inference.kernels.arguments import KernelMethod
from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.slots import vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Lanes,
    Memory,
    absolute,
    at,
    filled,
    maximum,
    minimum,
    tile_totals,
    total,
    vectors,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import MIN_STEP, SMALLEST_MASS, TINY

_REFRESH_EVERY = 3
"""After the first two iterations, the inner nodes' factors are refreshed this often. They cost more than the topics
do."""
_OVER_RELAXATION = 1.4
"""The step after the first iteration. The counts creep towards their limit, so a longer step gets there sooner."""


@inlined
def sum_up(values: Memory, size: int, root: int, active: ActiveTree) -> None:
    """Fill the places of the inner nodes and the root from the topics', be they scalars or vectors."""
    zero = values[0] * 0
    for place in range(size, root + 1):
        values[place] = zero
    for place in range(root):
        values[active.parents[place]] += values[place]


@inlined
def refresh_factors(size: int, root: int, words: DocumentWords, active: ActiveTree) -> None:
    """Multiply each word's φ by its cavity's mean mass of the node above each topic, over that node's total."""
    factors = active.weights
    n = active.n
    sum_up(n, size, root, active)
    for block in range(vectors_for(words.length)):
        tile, scaled, site = tiles_of(active, block, size, root)
        share = minimum(words.counts[block], 1)
        sum_up(site, size, root, active)
        factors[root] = filled(share, 1)
        for node in range(root - 1, size - 1, -1):
            others = maximum(n[node] - share * site[node], 0)
            ratio = (others + active.prior[node]) / (others + active.totals[node])
            factors[node] = maximum(ratio * factors[active.parents[node]], SMALLEST_MASS)
        for k in range(size):
            scaled[k] = tile[k] * factors[active.parents[k]]


@inlined
def tilt(block: int, size: int, root: int, words: DocumentWords, active: ActiveTree) -> Lanes:
    """Fill ``weights`` with φ_k E_cavity[θ_k], but for the root's total, and give their sum with the rest."""
    _, scaled, site = tiles_of(active, block, size, root)
    share = minimum(words.counts[block], 1)
    # Two sums take turns, so that an addition need not wait for the one before.
    z = words.rests[block]
    other = filled(share, TINY)
    for k in range(size):
        weight = scaled[k] * (maximum(active.n[k] - share * site[k], 0) + active.prior[k])
        active.weights[k] = weight
        z, other = other + weight, z
    return z + other


@inlined
def converge(size: int, root: int, words: DocumentWords, active: ActiveTree, rules: KernelMethod) -> bool:
    """Return whether the document stopped before the cap. The step is halved when its counts swing back."""
    n = vectors(active.n)
    moves = vectors(active.moves)
    sums = active.sums
    zero = filled(n[0], 0)
    step = 1.0
    for j in range(vectors_for(size)):
        moves[j] = zero
    for iteration in range(rules.max_iter):
        if iteration == 1:
            step = _OVER_RELAXATION
        if root > size and (not iteration or iteration % _REFRESH_EVERY == 1):
            refresh_factors(size, root, words, active)
        for k in range(vectors_for(size) * LANES):
            sums[k] = zero
        for block in range(vectors_for(words.length)):
            taken = step / tilt(block, size, root, words, active)
            kept = filled(zero, 1 - step)
            site = tiles_of(active, block, size, root)[2]
            count = words.counts[block]
            for k in range(size):
                updated = kept * site[k] + taken * active.weights[k]
                site[k] = updated
                sums[k] += count * updated

        for k in range(size, vectors_for(size) * LANES):
            active.n[k] = 0
        change = zero
        turn = zero
        for j in range(vectors_for(size)):
            updated = tile_totals(at(sums, j * LANES))
            move = updated - n[j]
            change += absolute(move)
            turn += moves[j] * (move + 0.5 * moves[j])
            n[j] = updated
            moves[j] = move
        if iteration and total(change) < rules.tol * words.tokens * step:
            return True
        if iteration > 1 and total(turn) < 0:
            step = max(step / 2, MIN_STEP)
    return False
