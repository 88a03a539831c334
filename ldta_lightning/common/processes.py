"""The processes that read and fit together."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, TypeVar

from ldta_lightning.common.errors import LDTAError

if TYPE_CHECKING:
    from torch import Tensor

Result = TypeVar("Result")
_READ_AHEAD = 256 * 2**20
"""A rank holds at most this many bytes of encoded rows while it waits for its turn."""


@dataclass(frozen=True)
class ProcessGroup:
    """This process's place among the ranks, and their collective operations. Every rank must make the same calls.

    In each step, rank r has every ``size``-th document, beginning with the r-th.

    Attributes:
        all_reduce: Sums a tensor over the ranks, and may overwrite it.
        broadcast: Takes a message and a rank, and returns that rank's message. It is None while the other ranks are
            not running, as when a loader is made outside a Trainer's loop.
    """

    rank: int = 0
    size: int = 1
    all_reduce: Callable[["Tensor"], "Tensor"] | None = None
    broadcast: Callable[[bytes | None, int], bytes | None] | None = None

    @property
    def is_main(self) -> bool:
        """Rank 0 makes the initialisation and each new tree, so that rounding cannot give the ranks different ones."""
        return self.rank == 0

    def local_count(self, documents: int) -> int:
        """Return how many of a step's first ``documents`` belong to this rank."""
        return len(range(self.rank, documents, self.size))

    def sum(self, tensor: "Tensor") -> "Tensor":
        if self.size == 1:
            return tensor
        assert self.all_reduce is not None
        return self.all_reduce(tensor.contiguous().clone())

    def from_main(self, tensor: "Tensor") -> "Tensor":
        """Return rank 0's tensor on every rank."""
        return self.sum(tensor if self.is_main else tensor.new_zeros(tensor.shape))

    def any(self, value: bool) -> bool:
        """Return whether a condition holds on any rank."""
        assert self.broadcast is not None
        return any(self.broadcast(b"yes" if value else None, rank) for rank in range(self.size))

    def read_shards(self, shards: Sequence[Callable[[], Iterable[Result]]]) -> Iterator[Result]:
        """Yield every shard's results on every rank, although each shard is read by one rank alone.

        The ranks take a shard each, and read ahead in parallel. Then each in turn broadcasts what it has.
        """
        assert self.broadcast is not None
        for first in range(0, len(shards), self.size):
            owners = range(min(self.size, len(shards) - first))
            if self.rank in owners:
                outgoing = _read_ahead(_messages(shards[first + self.rank]))
            else:
                outgoing = iter(())
            for owner in owners:
                while message := self.broadcast(next(outgoing, None) if owner == self.rank else None, owner):
                    result = pickle.loads(message)
                    if isinstance(result, LDTAError):
                        raise result
                    yield result


SINGLE_PROCESS = ProcessGroup()


def _messages(shard: Callable[[], Iterable[object]]) -> Iterator[bytes]:
    """An error is broadcast too, so that every rank reports it and none is left waiting."""
    try:
        yield from map(pickle.dumps, shard())
    except LDTAError as error:
        yield pickle.dumps(LDTAError(*error.args))


def _read_ahead(messages: Iterator[bytes]) -> Iterator[bytes]:
    held = []
    size = 0
    for message in messages:
        held.append(message)
        size += len(message)
        if size > _READ_AHEAD:
            break
    return chain(held, messages)
