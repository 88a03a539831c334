"""Sharing the work of reading among a process's threads. Results always keep the source's order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa

from ldta_lightning.common import machine

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 16


def _threads() -> int:
    return int(min(pa.cpu_count(), machine.cores(), _MOST_THREADS))


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Apply ``map`` on as many cores as Arrow uses, with one item in hand for each."""
    threads = _threads()
    remaining = iter(items)
    first = list(islice(remaining, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, remaining))
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in chain((first.pop(0) for _ in range(2)), remaining):
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def ahead(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Apply ``map``, with the next result made on another thread while the caller has this one."""
    if len(items) < 2 or _threads() == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(1) as pool:
        result = work(items[0])
        for item in items[1:]:
            coming = pool.submit(work, item)
            yield result
            result = coming.result()
        yield result
