"""A document's statistics, and adding up the expected counts of many."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.inference import sites
from ldta_lightning.inference.kernels import slots
from ldta_lightning.inference.kernels.active import iterating
from ldta_lightning.inference.kernels.active.memory import ActiveTree, DocumentWords, WholeTree
from ldta_lightning.inference.kernels.arguments import KernelBatch, KernelModel
from ldta_lightning.inference.kernels.compiling import inlined, kernel
from ldta_lightning.inference.kernels.simd import lanewise
from ldta_lightning.inference.kernels.slots import sections, vectors_for
from ldta_lightning.inference.kernels.vectors import (
    Memory,
    at,
    digamma_difference,
    exp,
    filled,
    floor,
    largest,
    log,
    log_complement,
    maximum,
    minimum,
    prefetch,
    scalars,
    total,
    vectors,
)
from ldta_lightning.inference.records import LANES

QUANTA = 64
"""A word's responsibilities are rounded at random to multiples of one over this, so few of them are above zero."""
_TOPIC_BITS = 16
_RARE_COUNT = 0.02
_GOLDEN_RATIO = 0.6180339887
_PREFETCH_DISTANCE = 32

_zero_inflated_digamma = lanewise(sites.zero_inflated_digamma)


class Lists(NamedTuple):
    """For each nonzero of a batch, a stretch of entries. An entry is a topic, with its quanta in the higher bits."""

    entries: np.ndarray
    stretches: np.ndarray  # (nonzeros, 2)


@inlined
def _round_to_quanta(block: int, size: int, active: ActiveTree, salt: float) -> None:
    """Replace the responsibilities in ``weights`` by whole numbers of quanta, by systematic sampling."""
    offsets = active.moves
    for lane in range(LANES):
        offset = salt + (block * LANES + lane) * _GOLDEN_RATIO
        offsets[lane] = offset - int(offset)
    r = active.weights
    running = vectors(offsets)[0]
    before = filled(running, 0)
    for k in range(size):
        running += r[k] * QUANTA
        quanta = floor(running)
        r[k] = quanta - before
        before = quanta


@inlined
def _prefetch_rows(table: np.ndarray, starts: Memory) -> None:
    for lane in range(LANES):
        for j in range(0, table.shape[1] // LANES + 1, 2):
            prefetch(at(vectors(table), starts[lane] + j))


@inlined
def _add_block(block: int, size: int, words: DocumentWords, active: ActiveTree, table: np.ndarray) -> None:
    """Add the quanta in ``weights`` to a ``(V, padded K)`` table."""
    starts = at(words.starts, block * LANES)
    quantum = words.counts[block] * (1 / QUANTA)
    for k in range(size):
        active.weights[k] *= quantum
    for k in range(size):
        column = at(scalars(table), active.slots[k])
        lanes = scalars(at(active.weights, k))
        for lane in range(LANES):
            column[starts[lane] * LANES] += lanes[lane]


@inlined
def _list_block(
    block: int, size: int, words: DocumentWords, active: ActiveTree, lists: Lists, first: int, written: int
) -> int:
    """List the quanta in ``weights`` that are above zero, and return how many entries there are afterwards."""
    # An entry is a whole number that is small enough to be exact as a float.
    r = active.weights
    for k in range(size):
        r[k] = r[k] * 2**_TOPIC_BITS + active.slots[k]

    entries = scalars(lists.entries)
    stretches = scalars(lists.stretches)
    for word in range(block * LANES, min((block + 1) * LANES, words.length)):
        of_word = at(scalars(r), word - block * LANES)
        stretches[2 * (first + word)] = written
        for k in range(size):
            entry = int(of_word[k * LANES])
            entries[written] = entry
            written += entry >= 2**_TOPIC_BITS
        stretches[2 * (first + word) + 1] = written
    return written


@inlined
def count(
    size: int,
    root: int,
    words: DocumentWords,
    whole: WholeTree,
    active: ActiveTree,
    model: KernelModel,
    table: np.ndarray,
    lists: Lists,
    first: int,
    written: int,
) -> tuple[float, int]:
    """Add the responsibilities to the table, or list them if it is empty. Return Σ counts·log z, and ``written``.

    ``whole.n`` and ``whole.sums`` are left with each branch's expected count, and the log probability of none.
    """
    inner, nodes = sections(model.sizes)
    zero = filled(words.counts[0], 0)
    root_total = whole.prior[inner + nodes + model.sizes[1]] + words.tokens
    if root > size:
        iterating.refresh_factors(size, root, words, active)
    # The first block's tile is free once that block has been tilted.
    means = active.sums
    log_absent = active.tiles
    r = active.weights
    score = zero
    outside = zero
    for block in range(vectors_for(words.length)):
        if len(table):
            _prefetch_rows(table, at(words.starts, block * LANES))
        z = iterating.tilt(block, size, root, words, active)
        counts = words.counts[block]
        share = minimum(counts, 1)
        inverse = 1 / z
        score += counts * log(z / (root_total - share))
        outside += counts * words.rests[block] * inverse
        for k in range(size):
            r[k] *= inverse
        if root > size:
            iterating.sum_up(r, size, root, active)
        for place in range(0 if block else root):
            means[place] = zero
            log_absent[place] = zero
        for place in range(root):
            means[place] += counts * r[place]
            log_absent[place] += maximum(counts, 1) * log_complement(share * r[place])
        salt = (words.starts[0] + words.starts[words.length - 1] + words.tokens) * _GOLDEN_RATIO**2
        _round_to_quanta(block, size, active, salt)
        if len(table):
            _add_block(block, size, words, active, table)
        else:
            written = _list_block(block, size, words, active, lists, first, written)

    # What is outside the active topics is shared among the others as the rough counts were.
    n = vectors(whole.n)
    absent = vectors(whole.sums)
    rough = zero
    for j in range(inner // LANES):
        n[j] = vectors(whole.weights)[j] * absent[j]
        rough += n[j]
    scale = filled(zero, total(outside) / max(total(rough), sites.TINY))
    for j in range((inner + nodes) // LANES):
        n[j] = n[j] * scale if j * LANES < inner else zero
    slots.sum_up(whole.n, model.table, model.sizes[2])
    for j in range((inner + nodes) // LANES):
        absent[j] = zero - n[j]
    for place in range(root):
        whole.n[active.slots[place]] += total(means[place])
        whole.sums[active.slots[place]] += total(log_absent[place])
    return total(score), written


@inlined
def set_digammas(values: Memory, tokens: float, whole: WholeTree, model: KernelModel, lowest: float) -> None:
    """Set each slot's digamma difference, from what ``count`` has left."""
    inner, nodes = sections(model.sizes)
    n = vectors(whole.n)
    log_absent = vectors(whole.sums)
    prior = vectors(whole.prior)
    for j in range((inner + 2 * nodes) // LANES):
        # An inner node's total has the counts of the branch that ends in it.
        if j * LANES < inner + nodes:
            source = j
        else:
            source = j - nodes // LANES
        if largest(n[source]) < _RARE_COUNT:
            values[j] = n[source] / prior[j]  # Such a count is one or none.
        else:
            presence = maximum(1 - exp(maximum(log_absent[source], lowest)), minimum(n[source], _RARE_COUNT / 20))
            values[j] = _zero_inflated_digamma(prior[j], n[source], presence)
    root = inner + nodes + model.sizes[1]
    scalars(values)[root] = largest(digamma_difference(filled(n[0], whole.prior[root]), filled(n[0], tokens)))


@kernel
def add_up(
    documents: KernelBatch, lists: Lists, table: np.ndarray, owner: int, owners: int, picked: np.ndarray
) -> None:
    """Add the lists of the words that are this owner's to a ``(V, padded K)`` table.

    Neither a word's owner nor the length of its list can be foreseen, so nothing branches on them. The entries are
    first copied to ``picked``, a whole vector at a time, with their nonzero's number in the higher bits.
    """
    entries = scalars(lists.entries)
    stretches = scalars(lists.stretches)
    words = scalars(documents.words)
    size = 0
    for nonzero in range(len(documents.words)):
        is_own = _owner_of(words[nonzero], owners) == owner
        start = stretches[2 * nonzero]
        length = (stretches[2 * nonzero + 1] - start) * is_own
        for first in range(0, max(length, 1), LANES):
            for place in range(LANES):
                scalars(picked)[size + first + place] = nonzero << 32 | entries[start + first + place]
        size += length
        if size > len(picked) - 2 * QUANTA:
            _add_picked(documents, table, scalars(picked), size)
            size = 0
    _add_picked(documents, table, scalars(picked), size)


@inlined
def _cell_of(documents: KernelBatch, table: np.ndarray, entry: int) -> Memory:
    word = scalars(documents.words)[entry >> 32]
    return at(scalars(table), word * table.shape[1] + (entry & (1 << _TOPIC_BITS) - 1))


@inlined
def _add_picked(documents: KernelBatch, table: np.ndarray, picked: Memory, size: int) -> None:
    for place in range(size):
        prefetch(_cell_of(documents, table, picked[min(place + _PREFETCH_DISTANCE, size - 1)]))
        entry = picked[place]
        quanta = (entry & (1 << 32) - 1) >> _TOPIC_BITS
        _cell_of(documents, table, entry)[0] += scalars(documents.counts)[entry >> 32] / QUANTA * quanta


@inlined
def _owner_of(word: int, owners: int) -> int:
    """Runs of sixteen words are dealt out evenly."""
    return ((word >> 4) * 40503 & 0xFFFF) * owners >> 16
