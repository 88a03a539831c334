"""What ``ldta analyze`` takes against an import of torch, and how often it states a finding where there is none."""

import argparse
import os
import statistics
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from benchmarks.memory import watch
from benchmarks.waiting import LDTA
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.common.files import cache_home
from ldta_lightning.report.columns import Wishes
from ldta_lightning.report.evidence import gather
from ldta_lightning.report.findings import findings

SHUFFLED = {"skytrax_reviews": 20, "poliblog": 20, "gadarian": 7, "airline_tweets": 20}


def false_findings(model: LDTAModule, table: pd.DataFrame, runs: int) -> int:
    """Count the reports that state a difference after the texts have been shuffled against all the other columns."""
    random, found = np.random.default_rng(0), 0
    for _ in range(runs):
        documents = model.open(table.assign(text=random.permutation(table.text)))
        found += any(finding.chart for finding in findings(model.tree, gather(model, documents, Wishes()))[1:])
    return found


def shuffled(runs: int) -> None:
    show("Corpus", "Reports with a false finding")
    for name, size in SHUFFLED.items():
        table = pd.read_parquet(DATA / f"{name}.parquet").sample(frac=1, random_state=0)[:4000]
        model = fit(LDTAModule(size, "learned"), LDTADataModule(table[["text"]]), **QUIET)
        show(name, f"{false_findings(model, table, runs)} of {runs}")


def seconds() -> None:
    """Medians of five turns, each with no corpus cached. An earlier turn has compiled the kernels."""
    command, turns = [*LDTA, "analyze", DATA.resolve() / "skytrax_reviews.parquet", "--embedding_model=false"], []
    kernels = os.environ.get("NUMBA_CACHE_DIR") or str(cache_home())
    for _ in range(6):
        with tempfile.TemporaryDirectory() as folder:
            own = watch(command, cwd=folder, env=os.environ | {"LDTA_CACHE": folder, "NUMBA_CACHE_DIR": kernels})
        turns.append((own.seconds, watch([sys.executable, "-c", "import torch"]).seconds))
    job, torch = map(statistics.median, zip(*turns[1:], strict=True))
    print(f"skytrax_reviews takes {job:.1f} s without embeddings, or {job / torch:.1f} imports of torch.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["time", "shuffled"], default=["time", "shuffled"])
    parser.add_argument("--runs", type=int, default=120, help="shuffles of each corpus")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine() + "\n")
    if "time" in arguments.parts:
        seconds()
    if "shuffled" in arguments.parts:
        shuffled(arguments.runs)
