"""Sharing the work of reading: among a process's threads, and among the ranks. The order is always the source's."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 16
_READ_AHEAD = 256 * 2**20
"""Bytes of encoded rows that a rank holds before its turn has come."""


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map`` on as many cores as Arrow uses, with one item in hand for each."""
    threads, remaining = min(pa.cpu_count(), _MOST_THREADS), iter(items)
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
    """``map``, with the next result made on another thread while the caller has this one."""
    if len(items) < 2 or pa.cpu_count() == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(1) as pool:
        result = work(items[0])
        for item in items[1:]:
            coming = pool.submit(work, item)
            yield result
            result = coming.result()
        yield result


class Team(NamedTuple):
    """This process among the ranks that read together. Every rank must make the same calls.

    Attributes:
        broadcast: takes a message and a rank, and gives that rank's message.
    """

    rank: int = 0
    size: int = 1
    broadcast: Callable[[bytes | None, int], bytes | None] = lambda message, rank: message

    def in_turns(self, shards: Sequence[Callable[[], Iterable[Result]]]) -> Iterator[Result]:
        """Every shard's results on every rank, though each shard is read by one rank alone.

        The ranks take a shard each, and read ahead side by side. Then each in turn hands out what it has.
        """
        for first in range(0, len(shards), self.size):
            owners = range(min(self.size, len(shards) - first))
            own = _read_ahead(_messages(shards[first + self.rank])) if self.rank in owners else iter(())
            for owner in owners:
                while message := self.broadcast(next(own, None) if owner == self.rank else None, owner):
                    result = pickle.loads(message)
                    if isinstance(result, LDTAError):
                        raise result
                    yield result

    def agree(self, value: Result | None) -> Result | None:
        """The first value that any rank has."""
        for rank in range(self.size if self.size > 1 else 0):
            if message := self.broadcast(pickle.dumps(value) if value is not None else None, rank):
                return pickle.loads(message)  # type: ignore[no-any-return]
        return value


ALONE = Team()


def _messages(shard: Callable[[], Iterable[object]]) -> Iterator[bytes]:
    """Bad input is handed out too, so that every rank names it, and none is left waiting."""
    try:
        yield from map(pickle.dumps, shard())
    except LDTAError as error:
        yield pickle.dumps(LDTAError(*error.args))


def _read_ahead(messages: Iterator[bytes]) -> Iterator[bytes]:
    held, size = [], 0
    for message in messages:
        held.append(message)
        size += len(message)
        if size > _READ_AHEAD:
            break
    return chain(held, messages)
