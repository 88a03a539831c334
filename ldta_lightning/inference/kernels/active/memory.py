"""One thread's working memory, and the document that is in it."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.inference.kernels.compiling import inlined
from ldta_lightning.inference.kernels.vectors import Memory, at, scalars, vectors
from ldta_lightning.inference.records import LANES, padded


class DocumentWords(NamedTuple):
    """A document's words, padded to whole vectors by words that have no count."""

    length: int
    tokens: float
    starts: Memory  # Where each word's row of φ starts, counted in vectors
    counts: Memory  # Vectors of words
    rests: Memory  # Vectors of words: the inactive topics' term in each normaliser


class WholeTree(NamedTuple):
    """Scalars for each slot of the whole tree."""

    prior: Memory
    n: Memory
    weights: Memory
    sums: Memory
    factors: Memory
    places: Memory  # Each inner node's number among the active ones


class ActiveTree(NamedTuple):
    """The active topics, then the inner nodes above them in post-order, then the root: an item for each."""

    slots: Memory
    parents: Memory  # As places in this order
    prior: Memory
    totals: Memory  # The sum of ξ over a node's branches
    n: Memory
    moves: Memory
    weights: Memory  # Vectors of words
    sums: Memory  # Vectors of words
    tiles: Memory  # See tiles_of


def scratch_sizes(width: int, longest: int) -> tuple[int, int]:
    """Return the numbers and the integers that a thread needs for documents of up to ``longest`` distinct words."""
    length = padded(longest) + LANES
    return (8 + 2 * LANES) * width + 2 * length + 3 * width * length, 3 * width + length


@inlined
def lay_out(
    numbers: np.ndarray, integers: np.ndarray, prior: Memory, width: int, length: int
) -> tuple[Memory, Memory, Memory, WholeTree, ActiveTree]:
    """Return the words' starts, counts and rests, and the two trees. ``length`` is a multiple of ``LANES``."""
    memory = scalars(numbers)
    places = scalars(integers)
    whole = WholeTree(prior, memory, at(memory, width), at(memory, 2 * width), at(memory, 3 * width), places)
    active_scalars = at(memory, 4 * width)
    rows = vectors(at(memory, 8 * width))
    counts = at(rows, 2 * width)
    rests = at(counts, length // LANES)
    active = ActiveTree(
        slots=at(places, width),
        parents=at(places, 2 * width),
        prior=active_scalars,
        totals=at(active_scalars, width),
        n=at(active_scalars, 2 * width),
        moves=at(active_scalars, 3 * width),
        weights=rows,
        sums=at(rows, width),
        tiles=at(rests, length // LANES),
    )
    return at(places, 3 * width), counts, rests, whole, active


@inlined
def tiles_of(active: ActiveTree, block: int, size: int, root: int) -> tuple[Memory, Memory, Memory]:
    """Return three tiles for a vector of words: φ, φ times the factors of the nodes above, and the sites."""
    if root == size:
        tile = at(active.tiles, block * (2 * size + 1))
        return tile, tile, at(tile, size)
    tile = at(active.tiles, block * (2 * size + root + 1))
    return tile, at(tile, size), at(tile, 2 * size)
