"""Fit 100 thousand and a million generated documents from a Parquet file, each in a process of its own."""

import itertools
import string
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.common import Stopwatch, fit, machine, show
from benchmarks.memory import watch
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree

TOPICS, WORDS, LENGTH, BLOCK = 50, 10_000, 50, 10_000


def generate(path: Path, size: int) -> None:
    words = pa.array(
        ["w" + "".join(x) for x in itertools.islice(itertools.product(string.ascii_lowercase, repeat=4), WORDS)]
    )
    topics = np.random.default_rng(0).dirichlet(np.full(WORDS, 0.02), TOPICS)
    truth = LDTAModule.from_parameters(topics, DirichletTree.symmetric(Tree.dirichlet(TOPICS), 0.05))
    with pq.ParquetWriter(path, pa.schema({"text": pa.string()})) as writer:
        for seed in range(size // BLOCK):
            counts = truth.sample(BLOCK, LENGTH, seed).counts
            tokens = pa.ListArray.from_arrays(
                np.arange(BLOCK + 1) * LENGTH, words.take(np.repeat(counts.indices, counts.data))
            )
            writer.write_table(pa.table({"text": pc.binary_join(tokens, " ")}))


def job(path: Path) -> None:
    fit(LDTAModule(TOPICS), LDTADataModule(path, cache_dir=path.parent), stopwatch := Stopwatch(), epochs=4)
    path.with_suffix(".seconds").write_text(str(stopwatch.a_pass()), "utf-8")


if __name__ == "__main__" and sys.argv[1:]:
    job(Path(sys.argv[1]))
elif __name__ == "__main__":
    print(machine())
    show("Documents", "Seconds an epoch", "Peak MiB, encoding included")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (100_000, 1_000_000):
            generate(path := Path(folder, f"{size}.parquet"), size)
            peak = watch([sys.executable, "-m", "benchmarks.scale", path]).peak_mib
            results.append((float(path.with_suffix(".seconds").read_text("utf-8")), peak))
            show(f"{size:,}", f"{results[-1][0]:.2f}", f"{peak:.0f}")
    show("Ratio", *(f"{ratio:.2f}" for ratio in np.divide(*results[::-1])))
