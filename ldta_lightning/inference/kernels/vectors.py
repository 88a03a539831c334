"""The vocabulary that kernels are written in: pointers, reductions, transposes and special functions."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ldta_lightning.inference.kernels import elementary
from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.simd import Traced, Vector, lanewise
from ldta_lightning.inference.records import LANES
from ldta_lightning.inference.sites import ALMOST_SURE
from ldta_lightning.prior import special

# These two exist only as numba's types, inside a compiled kernel.
Memory: TypeAlias = Any
"""An unchecked pointer to scalars or to vectors."""
Lanes: TypeAlias = Any
"""One vector."""

exp = lanewise(elementary.exp)
log = lanewise(elementary.log)
digamma_parts = lanewise(special.digamma_parts)
digamma_difference = lanewise(special.digamma_difference)
digamma_difference_and_slope = lanewise(special.digamma_difference_and_slope)
lgamma_difference = lanewise(special.lgamma_difference)
maximum = lanewise(Traced.maximum)
minimum = lanewise(Traced.minimum)
absolute = lanewise(Traced.abs)
floor = lanewise(Traced.floor)
in_float64 = lanewise(Traced.double)
if_above = lanewise(Traced.if_above)
if_equal = lanewise(Traced.if_equal)
filled = lanewise(Traced.like)
at = lanewise(Traced.at)
prefetch = lanewise(Traced.prefetch)
take_a_number = lanewise(Traced.take_a_number)

_STRIDES = [1 << bit for bit in range(LANES.bit_length() - 1)]


@lanewise
def scalars(memory: Traced) -> Traced:
    """Return an array, or a pointer to vectors, as a pointer to scalars."""
    item = memory.kind.item
    return memory.pointer_to(item.dtype if isinstance(item, Vector) else item)


@lanewise
def vectors(memory: Traced) -> Traced:
    """Return an array, or a pointer to scalars, as a pointer to vectors."""
    return memory.pointer_to(Vector(memory.kind.item))


@inlined
def row_stride(rows: np.ndarray) -> int:
    """Return the vectors from one row to the next, or none where a single row serves for all."""
    if len(rows) > 1:
        return int(rows.shape[1] // LANES)
    return 0


def _fold(x: Traced, combine: Callable[[Traced, Traced], Traced]) -> Traced:
    for stride in reversed(_STRIDES):
        x = combine(x, x.shuffle(x, [lane ^ stride for lane in range(LANES)]))
    return x


@lanewise
def total(x: Traced) -> Traced:
    return _fold(x, Traced.__add__).lane(0)


@lanewise
def largest(x: Traced) -> Traced:
    return _fold(x, Traced.maximum).lane(0)


@lanewise
def totals(rows: list[Traced]) -> Traced:
    """Return a vector whose lane i is the sum of vector i: far cheaper than one ``total`` for each."""
    for stride in reversed(_STRIDES):
        kept = [lane + LANES * bool(lane & stride) for lane in range(LANES)]
        crossed = [(lane ^ stride) + LANES * bool(lane & stride) for lane in range(LANES)]
        rows = [a.shuffle(b, kept) + a.shuffle(b, crossed) for a, b in zip(rows[:stride], rows[stride:], strict=True)]
    return rows[0]


def transpose(rows: list[Traced]) -> list[Traced]:
    """Transpose a tile, by transposing the 2×2 blocks of lanes one, two and four apart."""
    rows = list(rows)
    for stride in _STRIDES:
        low = [LANES + lane - stride if lane & stride else lane for lane in range(LANES)]
        high = [LANES + lane if lane & stride else lane + stride for lane in range(LANES)]
        for i in (i for i in range(LANES) if not i & stride):
            rows[i], rows[i + stride] = rows[i].shuffle(rows[i + stride], low), rows[i].shuffle(rows[i + stride], high)
    return rows


@lanewise
def tile_totals(tile: Traced) -> Traced:
    return totals([tile[k] for k in range(LANES)])


@lanewise
def log_complement(probability: Traced) -> Traced:
    return (0 - probability.minimum(ALMOST_SURE)).log1p()
