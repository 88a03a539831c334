"""Threads for the kernels. A plain pool stays clear of torch's OpenMP runtime."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from typing import TypeVar

import torch

Result = TypeVar("Result")
_NUMBERS_FOR_A_THREAD = 300_000


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Each process has its own, since a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="ldta")


class _Share(threading.local):
    is_alone = False


_share = _Share()


def available() -> int:
    """Return how many threads this one may use, itself included."""
    if _share.is_alone:
        return 1
    return torch.get_num_threads()


def in_parallel(work: Callable[[int], Result], count: int) -> list[Result]:
    """Run ``work(0)`` on this thread and ``work(1)`` to ``work(count - 1)`` beside it."""
    if count == 1:
        return [work(0)]
    others = [_pool(os.getpid()).submit(work, index) for index in range(1, count)]
    try:
        first = work(0)
    finally:
        rest = [future.result() for future in others]
    return [first, *rest]


def in_runs(work: Callable[[int, int], None], size: int, numbers: int) -> None:
    """Share out ``range(size)`` as ``work(first, last)``, if it touches enough numbers to pay for a thread."""
    count = min(available(), size, numbers // _NUMBERS_FOR_A_THREAD)
    if count <= 1:
        work(0, size)
    else:
        in_parallel(lambda index: work(size * index // count, size * (index + 1) // count), count)


def in_turns(work: Callable[[int], Result], count: int) -> Iterator[Result]:
    """Apply ``map`` over ``range(count)``, with a few more in hand than there are threads. Each call works alone."""
    threads = min(available(), count)
    if threads <= 1:
        yield from map(work, range(count))
        return
    with ThreadPoolExecutor(threads, "ldta", partial(setattr, _share, "is_alone", True)) as pool:
        pending: deque[Future[Result]] = deque()
        for number in range(count):
            pending.append(pool.submit(work, number))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
