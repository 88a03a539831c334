"""EP's projection, for a vector of words at once. ``inference/cavity.py`` gives the equations."""

import numpy as np

from ldta_lightning.inference import sites
from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.simd import lanewise
from ldta_lightning.inference.kernels.slots import PARENT, Sizes, sum_up, table_row, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Lanes,
    Memory,
    absolute,
    at,
    digamma_difference_and_slope,
    filled,
    largest,
    maximum,
    minimum,
)
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import MAX_NEWTON_STEPS, TINY

_first_increment = lanewise(sites.first_increment)
_tolerance = lanewise(lambda like: like.like(sites.newton_tolerance(like)))
_floor = lanewise(lambda like: like.like(sites.site_floor(like)))

# Sherman-Morrison's gap is lost to rounding where one branch dwarfs its siblings.
_MIN_RELATIVE_GAP = 1e-7


@inlined
def project(r: Memory, cavity: Memory, work: Memory, width: int, table: np.ndarray, sizes: Sizes) -> Lanes:
    """Replace the responsibilities ``r`` by EP's clamped leaf sites, and give their sum.

    ``work`` has three rows of slots. Each holds a value for every branch, and then one for every inner node.
    """
    topics, groups, steps = sizes
    inner = vectors_for(topics) * LANES
    totals = inner + vectors_for(groups + 1) * LANES
    parent = table_row(table, PARENT)
    increment = work
    residual = at(work, width)
    weight = at(work, 2 * width)
    node_increment = at(increment, totals)
    node_residual = at(residual, totals)
    gap = at(weight, totals)
    zero = filled(r[0], 0)
    sum_up(r, table, steps)
    r[inner + groups] = zero + 1

    # The branches are taken in one run: the leaves, then past the padding the inner nodes.
    branches = topics + groups
    padding = inner - topics
    for s in range(groups + 1):
        node_increment[s] = zero
    for t in range(branches):
        slot = t if t < topics else t + padding
        increment[slot] = _first_increment(cavity[slot], r[slot])
        node_increment[parent[slot]] += increment[slot]

    for _ in range(MAX_NEWTON_STEPS):
        for s in range(groups + 1):
            value, slope = digamma_difference_and_slope(cavity[totals + s], node_increment[s])
            # Until the step is taken, this holds the node's own part of its branches' residuals.
            node_increment[s] = value - r[inner + s] / cavity[totals + s]
            node_residual[s] = zero
            gap[s] = -1 / slope
        for t in range(branches):
            slot = t if t < topics else t + padding
            s = parent[slot]
            value, slope = digamma_difference_and_slope(cavity[slot], increment[slot])
            residual[slot] = value - r[slot] / cavity[slot] - node_increment[s]
            weight[slot] = 1 / slope
            node_residual[s] += residual[slot] * weight[slot]
            gap[s] += weight[slot]
        for s in range(groups + 1):
            node_increment[s] = zero
            node_residual[s] /= minimum(gap[s], cavity[totals + s] * -_MIN_RELATIVE_GAP)
        moved = zero
        for t in range(branches):
            slot = t if t < topics else t + padding
            step = (residual[slot] - node_residual[parent[slot]]) * weight[slot]
            matched = cavity[slot] + increment[slot]
            increment[slot] -= step * matched / (matched + maximum(step, 0))
            node_increment[parent[slot]] += increment[slot]
            moved = maximum(moved, absolute(step) / matched)
        if largest(moved - _tolerance(zero)) <= 0:
            break

    mass = zero
    for k in range(topics):
        r[k] = maximum(increment[k], 0) + _floor(zero) * r[k]
        mass += r[k]
    return maximum(mass, TINY)
