"""Cutting a block of text at its spaces and counting the tokens, in one pass over its bytes.

Arrow's kernels for splitting and for finding distinct values take twice as long, as each makes a pass of its own.
"""

import secrets
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.inference.kernels.compiling import inlined, kernel

_SPACE = ord(" ")
_FULL_STOP = ord(".")
_BYTES_A_SLOT = 32
"""The hash table starts with a slot for this many bytes of text. Prose fills a quarter of them."""
_MULTIPLIER = np.uint64(secrets.randbits(64) | 1)
"""Random, so that no text can be made to collide. The result does not depend on it."""


class _Buffers(NamedTuple):
    """What the kernel fills in.

    Attributes:
        slots: the hash table: a token's number, or -1.
        content: the distinct tokens' bytes, one after another.
        edges: where each of them begins in ``content``.
        latest: for each, its latest entry in ``tokens`` and ``counts``.
        starts: with ``tokens`` and ``counts``, the CSR matrix of documents by tokens.
    """

    slots: np.ndarray
    content: np.ndarray
    edges: np.ndarray
    latest: np.ndarray
    starts: np.ndarray
    tokens: np.ndarray
    counts: np.ndarray


def count_tokens(texts: pa.LargeStringArray, table: bytes) -> tuple[csr_matrix, pa.LargeStringArray]:
    """Return documents by tokens, and the tokens.

    Each byte is translated by ``table``, and a token loses a last full stop.
    """
    _, edges, content = texts.buffers()
    if len(texts):
        offsets = np.frombuffer(edges, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    else:
        offsets = np.zeros(1, np.int64)
    size = int(offsets[-1] - offsets[0])
    most_entries = size // 2 + len(texts)
    inputs = np.frombuffer(content or b"", np.uint8), offsets.copy(), np.frombuffer(table, np.uint8)
    # Read-only or not is a type of its own, for which the kernel would be compiled anew.
    inputs[0].setflags(write=False)
    slots = 2 ** (size // _BYTES_A_SLOT + 64).bit_length()
    distinct = -1
    while distinct < 0:
        buffers = _Buffers(
            slots=np.full(slots, -1, np.int32),
            content=np.empty(size, np.uint8),
            edges=np.zeros(slots // 2 + 1, np.int64),
            latest=np.empty(slots // 2, np.int64),
            starts=np.zeros(len(texts) + 1, np.int64),
            tokens=np.empty(most_entries, np.int32),
            counts=np.empty(most_entries, np.float32),
        )
        distinct = _count(*inputs, _MULTIPLIER, buffers)
        slots *= 4
    entries = buffers.starts[-1]
    counts = csr_matrix((buffers.counts[:entries], buffers.tokens[:entries], buffers.starts), (len(texts), distinct))
    return counts, pa.LargeStringArray.from_buffers(
        distinct, pa.py_buffer(buffers.edges), pa.py_buffer(buffers.content)
    )


@inlined
def _is_token(content: np.ndarray, edges: np.ndarray, token: int, start: int, stop: int) -> bool:
    known = edges[token]
    if edges[token + 1] - known != stop - start:
        return False
    differing = 0
    for step in range(stop - start):
        differing |= content[np.uint64(known + step)] ^ content[np.uint64(start + step)]
    return not differing


@kernel
def _count(text: np.ndarray, offsets: np.ndarray, table: np.ndarray, multiplier: np.uint64, buffers: _Buffers) -> int:
    """Return the number of distinct tokens, or -1 if the hash table is too small. An unsigned index is quicker."""
    slots, content, edges, latest, starts, tokens, counts = buffers
    distinct = 0
    entries = 0
    for document in range(len(offsets) - 1):
        place = offsets[document]
        end = offsets[document + 1]
        while place < end:
            # The token is copied to where it will stay if it is new.
            start = edges[distinct]
            stop = start
            digest = np.uint64(0)
            shorter_digest = np.uint64(0)
            while place < end:
                byte = table[text[np.uint64(place)]]
                place += 1
                if byte == _SPACE:
                    break
                content[np.uint64(stop)] = byte
                stop += 1
                shorter_digest = digest
                digest = (digest + byte) * multiplier
            if stop > start and content[stop - 1] == _FULL_STOP:
                stop = stop - 1
                digest = shorter_digest
            if stop == start:
                continue

            slot = np.int64(digest >> np.uint64(33)) & (len(slots) - 1)
            while slots[slot] >= 0 and not _is_token(content, edges, slots[slot], start, stop):
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0:
                if distinct == len(latest):
                    return -1
                slots[slot] = distinct
                latest[distinct] = -1
                edges[distinct + 1] = stop
                distinct += 1

            token = slots[slot]
            if latest[token] >= starts[document]:
                counts[latest[token]] += 1
            else:
                latest[token] = entries
                tokens[entries] = token
                counts[entries] = 1
                entries += 1
        starts[document + 1] = entries
    return distinct
