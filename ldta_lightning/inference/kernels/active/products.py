"""The rows of φ of one vector of words times a vector, either way round, with the topics across the lanes.

Rows are read in order from end to end, two vectors at a time, and stay in the nearest cache between the two products.
"""

from ldta_lightning.inference.kernels.simd import Traced, Vector, lanewise
from ldta_lightning.inference.kernels.vectors import totals
from ldta_lightning.inference.records import LANES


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
        for row, own in zip(rows, sums, strict=True):
            own[0] += _doubled(row)[j] * weight
    halves = [_halves_added(own[0]).register() for own in sums]
    for _ in odd.steps(1):
        for row, own in zip(rows, halves, strict=True):
            own[0] += row.at(pairs)[pairs] * weights.at(pairs)[pairs]
    return totals([own[0] for own in halves])


@lanewise
def add_rows(sums: Traced, topics: Traced, starts: Traced, ratios: Traced, pairs: Traced, odd: Traced) -> None:
    """Compute sums_k += Σ_v φ_vk ratio_v."""
    terms = [(topics.at(starts[i]), ratios.lane(i)) for i in range(LANES)]
    for j in pairs.steps(1):
        _doubled(sums)[j] = sum((_doubled(row)[j] * ratio for row, ratio in terms), _doubled(sums)[j])
    for _ in odd.steps(1):
        last = sums.at(pairs).at(pairs)
        last[0] = sum((row.at(pairs)[pairs] * ratio for row, ratio in terms), last[0])
