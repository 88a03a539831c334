"""From a file to counts: the speed beside scikit-learn's, and how time and memory grow with the file."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks.common import machine, show, timed
from benchmarks.corpora import DATA
from benchmarks.memory import watch
from ldta_lightning import LDTADataModule

ABSTRACTS = DATA / "arxiv_120k.parquet"
HOSTILE = ["<", "&", "a", "<a ", "&amp;", "\\a", "$", "a.", "a-", "a@", "<!--", "www.", "中"]
"""Each is repeated to make one document."""


def encode(source: object, **settings: object) -> None:
    """Into a cache of its own."""
    with tempfile.TemporaryDirectory() as cache:
        LDTADataModule(source, cache_dir=cache, **settings).setup()


def speed() -> None:
    """The least of three turns each."""

    def theirs() -> None:
        texts = pd.read_parquet(ABSTRACTS, columns=["text"]).text
        CountVectorizer(stop_words="english", min_df=5, max_df=0.5).fit_transform(texts)

    works = theirs, partial(encode, ABSTRACTS), partial(encode, ABSTRACTS, clean=False)
    reference, *ours = np.min([[timed(work) for work in works] for _ in range(3)], axis=0)
    for name, seconds in zip(("", ", `clean=False`"), ours, strict=True):
        figures = f"{reference:.1f} s and {seconds:.1f} s"
        show(f"`CountVectorizer`'s time over ours, 120,000 abstracts{name}", f"{reference / seconds:.1f}", figures)


def memory(folder: Path) -> None:
    table = pq.read_table(ABSTRACTS)
    with pq.ParquetWriter(folder / "tenfold.parquet", table.schema) as writer:
        for _ in range(10):
            writer.write_table(table, row_group_size=10_000)
    paths = folder / "tenfold.parquet", ABSTRACTS
    large, small = (watch([sys.executable, "-m", "benchmarks.reading", path]).peak_mib for path in paths)
    show("Peak memory with those abstracts ten times over", f"{large / small:.2f}", f"{large:.0f} and {small:.0f} MiB")


def wide_table(folder: Path) -> None:
    seconds = {}
    for rows, columns in ((500, 5000), (500, 20_000), (2000, 20_000)):
        counts = np.random.default_rng(0).poisson(0.1, (rows, columns))
        header = ",".join(f"w{column}" for column in range(columns))
        np.savetxt(folder / "wide.csv", counts, "%d", ",", header=header, comments="")
        seconds[rows, columns] = timed(partial(encode, folder / "wide.csv"))
    narrow, wide, long = seconds.values()
    show(
        "A CSV file of counts with 20,000 columns against 5,000",
        f"{wide / narrow:.1f}",
        f"{wide:.1f} s and {narrow:.1f} s",
    )
    show("The same with 2,000 rows against 500", f"{long / wide:.1f}", f"{long:.1f} s and {wide:.1f} s")


def hostile_text() -> None:
    def seconds(unit: str, size: int) -> float:
        return min(timed(partial(encode, [unit * (size // len(unit)), "fig plum"])) for _ in range(2))

    times = {unit: (seconds(unit, 4_000_000), seconds(unit, 1_000_000)) for unit in HOSTILE}
    worst, slowest = max(large / small for large, small in times.values()), max(small for _, small in times.values())
    figures = f"a megabyte takes at most {slowest:.1f} s"
    show(f"Four times as much hostile text, the worst of {len(HOSTILE)} kinds", f"{worst:.1f}", figures)


if __name__ == "__main__" and sys.argv[1:]:
    encode(sys.argv[1])
elif __name__ == "__main__":
    print(machine() + "\n")
    show("Measure", "Ratio", "From")
    show(*["---"] * 3)
    speed()
    with tempfile.TemporaryDirectory() as scratch:
        memory(Path(scratch))
        wide_table(Path(scratch))
    hostile_text()
