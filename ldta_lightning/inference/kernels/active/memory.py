"""One thread's working memory, and the document that is in it."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.vectors import Memory, at, scalars, vectors
from ldta_lightning.inference.records import LANES, padded


class Words(NamedTuple):
    """A document's words, padded to whole vectors by words that have no count."""

    length: int
    tokens: float
    starts: Memory
    """Each topic's row of φ starts here, counted in vectors."""
    counts: Memory
    """These and the next are vectors of words."""
    rests: Memory


class Whole(NamedTuple):
    """Scalars for each slot of the whole tree."""

    prior: Memory
    n: Memory
    weights: Memory
    sums: Memory
    factors: Memory
    places: Memory
    """Each inner node has its number among the active ones here."""


class Active(NamedTuple):
    """The active topics, then the inner nodes above them in post-order, then the root: an item for each."""

    slots: Memory
    parents: Memory
    """The parents are given as places in this order."""
    prior: Memory
    totals: Memory
    """This is ξ of a node's own branches together."""
    n: Memory
    moves: Memory
    weights: Memory
    """These and the next are vectors of words."""
    sums: Memory
    tiles: Memory
    """See ``tiles_of``."""


def sizes(width: int, longest: int) -> tuple[int, int]:
    """Return the numbers and the integers that a thread needs for documents of up to ``longest`` distinct words."""
    length = padded(longest) + LANES
    return (8 + 2 * LANES) * width + 2 * length + 3 * width * length, 3 * width + length


@inlined
def lay_out(
    numbers: np.ndarray, integers: np.ndarray, prior: Memory, width: int, length: int
) -> tuple[Memory, Memory, Memory, Whole, Active]:
    """This also returns the words' starts, counts and rests. ``length`` is a multiple of the vectors' length."""
    memory = scalars(numbers)
    places = scalars(integers)
    whole = Whole(prior, memory, at(memory, width), at(memory, 2 * width), at(memory, 3 * width), places)
    own = at(memory, 4 * width)
    rows = vectors(at(memory, 8 * width))
    counts = at(rows, 2 * width)
    rests = at(counts, length // LANES)
    active = Active(
        slots=at(places, width),
        parents=at(places, 2 * width),
        prior=own,
        totals=at(own, width),
        n=at(own, 2 * width),
        moves=at(own, 3 * width),
        weights=rows,
        sums=at(rows, width),
        tiles=at(rests, length // LANES),
    )
    return at(places, 3 * width), counts, rests, whole, active


@inlined
def tiles_of(active: Active, block: int, size: int, root: int) -> tuple[Memory, Memory, Memory]:
    """Return, for a vector of words, φ of the ``size`` topics, that times the factors of the nodes above, and all
    the sites.
    """
    if root == size:
        tile = at(active.tiles, block * (2 * size + 1))
        return tile, tile, at(tile, size)
    tile = at(active.tiles, block * (2 * size + root + 1))
    return tile, at(tile, size), at(tile, 2 * size)
