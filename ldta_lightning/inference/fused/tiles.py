# mypy: disable-error-code="no-untyped-def"
"""Reading a document's words a tile at a time, and adding up their expected counts.

A ``document`` is the tuple (its words, its counts, its length). ``topics`` is the tuple (the table of φ, the width of
its rows, each slot's topic, whether the slot has one).
"""

import triton
import triton.language as tl


@triton.jit
def load_tile(document, topics, start, TILE: tl.constexpr):
    """Return some words' places in the table, their counts and their φ. Past the document's end the counts are zero."""
    words, counts, length = document
    table, row_width, topic_of_slot, is_topic = topics
    places = start + tl.arange(0, TILE)[:, None]
    word = tl.load(words + places, places < length, 0).to(tl.int64)
    count = tl.load(counts + places, places < length, 0.0)
    cells = word * row_width + topic_of_slot
    return cells, count, tl.load(table + cells, tl.broadcast_to(is_topic, cells.shape), 0.0)


@triton.jit
def count_tokens(document, TILE: tl.constexpr):
    _, counts, length = document
    sums = tl.zeros((TILE,), tl.float32)
    for start in range(0, length, TILE):
        places = start + tl.arange(0, TILE)
        sums += tl.load(counts + places, places < length, 0.0)
    return tl.sum(sums)


@triton.jit
def add_expected_counts(sums, cells, expected):
    """They are added as whole multiples of a small unit, so the order in which the programs come does not matter."""
    table, scale = sums
    units = (expected * scale).to(tl.int64)
    tl.atomic_add(table + cells, units, units > 0, sem="relaxed")
