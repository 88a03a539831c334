"""A sample of a source's documents, from which its languages are told."""

from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.corpus.source import BLOCKS_OF_A_STREAM, Source

_SAMPLE_SIZE = 1000
_MAX_LENGTH = 5000
_MAX_SHARDS = 16


def sample_of(source: Source) -> list[Any]:
    """Return documents from all over the first table. Of many shards, or a stream's, only some beginnings are read."""
    table = source.table
    shards = table.shards[:: -(-len(table.shards) // _MAX_SHARDS) or 1]
    if len(table.shards) >= _MAX_SHARDS // 2:
        most_blocks = 1
    elif source.settings.is_stream:
        most_blocks = BLOCKS_OF_A_STREAM
    else:
        most_blocks = None
    if source.keys is not None:
        shards = table.shards
        most_blocks = None
    # A deterministic bottom-k sample, by hashed row number.
    kept: list[tuple[int, Any]] = []
    start = 0
    for block in (block for shard in shards for block in islice(shard(source.mapping.content()), most_blocks)):
        numbers = np.arange(start, start + len(block))
        if source.keys is None:
            priorities = scramble(numbers)
        else:
            priorities = source.keys[numbers]
        places = np.argsort(priorities)[:_SAMPLE_SIZE]
        if len(kept) == _SAMPLE_SIZE:
            places = places[priorities[places] < kept[-1][0]]
        drawn = zip(priorities[places].tolist(), source.contents(block.take(places)).to_pylist(), strict=True)
        kept = sorted([*kept, *drawn], key=itemgetter(0))[:_SAMPLE_SIZE]
        kept = [(priority, item[:_MAX_LENGTH] if isinstance(item, str | list) else item) for priority, item in kept]
        start += len(block)
    return [document for _, document in kept]
