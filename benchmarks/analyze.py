"""What ``ldta analyze`` takes against ``ldta fit``, and how often it states a finding where there is none."""

import argparse
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from benchmarks.memory import Run, watch
from benchmarks.waiting import LDTA
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.common.files import cache_home
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.results import Results

SHUFFLED = {"skytrax_reviews": 20, "poliblog": 20, "gadarian": 7, "airline_tweets": 20}


def false_findings(model: LDTAModule, table: pd.DataFrame, runs: int) -> int:
    """Count the reports that state a difference after the texts have been shuffled against all the other columns."""
    random, found = np.random.default_rng(0), 0
    for _ in range(runs):
        documents = Documents.read(model, model.open(table.assign(text=random.permutation(table.text))))
        found += any(finding.chart for finding in Results.estimate(model, documents, {}).findings[1:])
    return found


def shuffled(runs: int) -> None:
    show("Corpus", "Reports with a false finding")
    for name, size in SHUFFLED.items():
        table = pd.read_parquet(DATA / f"{name}.parquet").sample(frac=1, random_state=0)[:4000]
        model = fit(LDTAModule(size, "learned"), LDTADataModule(table[["text"]]), **QUIET)
        show(name, f"{false_findings(model, table, runs)} of {runs}")


def short_rows(path: Path) -> Path:
    """Write the first 25 words of 120,000 abstracts, with a date, their field, and a made-up rating and channel."""
    table = pd.read_parquet(DATA / "arxiv_120k.parquet")
    random = np.random.default_rng(0)
    table["text"] = table["text"].str.split().str[:25].str.join(" ")
    usual_rating = 3 + 0.7 * (table["field"].astype("category").cat.codes % 3 - 1)
    table["rating"] = (usual_rating + random.normal(size=len(table))).round().clip(1, 5).astype(int)
    table["channel"] = random.choice(["web", "app", "phone"], len(table))
    table.to_csv(path, index=False)
    return path


def job_and_fit(source: Path) -> tuple[Run, Run]:
    """Run ``analyze``, and then ``fit`` with its config. Neither finds the corpus cached."""
    kernels = os.environ.get("NUMBA_CACHE_DIR") or str(cache_home())
    commands = {
        "job": ["analyze", source, "--embedding_model=false", "--output=out"],
        "fit": ["fit", "--config=out/config.yaml"],
    }
    with tempfile.TemporaryDirectory() as folder:
        job, plain_fit = (
            watch(
                [*LDTA, *command],
                cwd=folder,
                env=os.environ | {"LDTA_CACHE": f"{folder}/{name}", "NUMBA_CACHE_DIR": kernels},
            )
            for name, command in commands.items()
        )
    return job, plain_fit


def seconds(turns: int) -> None:
    """Show medians. A first turn, which is not counted, compiles the kernels."""
    show("Corpus", "analyze (s)", "fit (s)", "Ratio", "Ratio of CPU time", "Ratio of memory")
    with tempfile.TemporaryDirectory() as folder:
        sources = {name: DATA.resolve() / f"{name}.parquet" for name in ("airline_tweets", "arxiv_fields")}
        sources["120,000 short rows"] = short_rows(Path(folder, "short.csv"))
        for name, source in sources.items():
            runs = [job_and_fit(source) for _ in range(turns + 1)][1:]
            job, plain_fit = (Run(*medians) for medians in np.median(runs, 0))
            ratios = (
                job.seconds / plain_fit.seconds,
                job.cpu_seconds / plain_fit.cpu_seconds,
                job.peak_mib / plain_fit.peak_mib,
            )
            show(name, f"{job.seconds:.1f}", f"{plain_fit.seconds:.1f}", *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["time", "shuffled"], default=["time", "shuffled"])
    parser.add_argument("--runs", type=int, default=120, help="shuffles of each corpus")
    parser.add_argument("--turns", type=int, default=3, help="timed runs of each corpus")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine() + "\n")
    if "time" in arguments.parts:
        seconds(arguments.turns)
    if "shuffled" in arguments.parts:
        shuffled(arguments.runs)
