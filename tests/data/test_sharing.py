"""Ranks that read a stream together, here as threads. tests/lightning/test_distributed.py has real processes."""

import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import datasets
import pytest

from ldta_lightning import LDTADataModule, LDTAError
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.loaders import Needs, loader_for
from ldta_lightning.data.readers.splits import TRAIN

SIZES = [3, 0, 1500, 7, 40]
READS = Counter()


def stream(broken=None):
    def read(shards):
        for shard in shards:
            for row in range(SIZES[shard]):
                READS[threading.current_thread().name, shard] += 1
                if shard == broken and READS[threading.current_thread().name, shard] > SIZES[shard]:
                    raise LDTAError("a bad row")
                yield {"text": f"shard{'abcde'[shard]} " * (1 + row % 3)}

    features = datasets.Features(text=datasets.Value("string"))
    return datasets.IterableDataset.from_generator(read, features, gen_kwargs={"shards": list(range(len(SIZES)))})


def on_ranks(size, work):
    barrier, board = threading.Barrier(size, timeout=60), {}

    def run(rank):
        def broadcast(message, source):
            if rank == source:
                board["message"] = message
            barrier.wait()
            message = board["message"]
            barrier.wait()
            return message

        threading.current_thread().name = rank
        return work(ProcessGroup(rank, size, broadcast=broadcast))

    with ThreadPoolExecutor(size) as pool:
        return [pool.submit(run, rank) for rank in range(size)]


def one_pass(source, group):
    loader = loader_for(LDTADataModule(source, val_fraction=0.1).pipeline(), TRAIN, Needs(), 100, group)
    return [
        (int(row), counts.indices.tolist(), counts.sum())
        for b in loader
        for row, counts in zip(b.rows, b.to_scipy(), strict=True)
    ]


@pytest.mark.parametrize("read_ahead", [0, 2**20])
@pytest.mark.parametrize("ranks", [2, 3])
def test_each_shard_is_read_by_one_rank_and_the_pass_is_the_same(ranks, read_ahead, monkeypatch):
    monkeypatch.setattr("ldta_lightning.common.processes._READ_AHEAD", read_ahead)
    expected = one_pass(stream(), ProcessGroup())
    READS.clear()
    shares = on_ranks(ranks, lambda group: one_pass(stream(), group))
    assert [share.result() for share in shares] == [expected[rank::ranks] for rank in range(ranks)]
    # Every rank takes a sample, to find the language. The owner also chooses the words and makes the pass.
    reads = [READS[str(rank), 4] / SIZES[4] for rank in range(ranks)]
    assert reads == [3 if rank == 4 % ranks else 1 for rank in range(ranks)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [lambda s: s.take(20), lambda s: s.skip(1490), lambda s: s.shuffle(1, buffer_size=9)]
)
def test_a_stream_that_sharding_would_change_is_read_whole(change):
    expected = one_pass(change(stream()), ProcessGroup())
    shares = on_ranks(2, lambda group: one_pass(change(stream()), group))
    assert [share.result() for share in shares] == [expected[::2], expected[1::2]]


def test_a_bad_row_is_named_on_every_rank():
    READS.clear()
    assert [str(share.exception()) for share in on_ranks(2, lambda group: one_pass(stream(4), group))] == [
        "a bad row"
    ] * 2
