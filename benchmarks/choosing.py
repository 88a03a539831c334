"""Whether the search finds a planted number of topics, and how well a reduced model matches coarse labels."""

import argparse

import numpy as np
import pandas as pd
from sklearn.metrics import normalized_mutual_info_score

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree, search_num_topics

PLANTED = (5, 8, 11, 14, 18, 22, 26, 31, 36, 40)
DOCUMENTS, WORDS, LENGTH = 2000, 1000, 80


def planted() -> None:
    found = []
    for size in PLANTED:
        topics = np.random.default_rng(size).dirichlet(np.full(WORDS, 0.05), size)
        truth = LDTAModule.from_parameters(topics, DirichletTree.symmetric(Tree.dirichlet(size), 0.1))
        table = search_num_topics(truth.sample(DOCUMENTS, LENGTH, seed=size).counts)
        found.append(table["num_topics"][table["suggested"]].item())
    show("Planted", *PLANTED)
    show(*["---"] * (1 + len(PLANTED)))
    show("Suggested", *found)


def reduced(seeds: int) -> None:
    data, fields = LDTADataModule(DATA / "arxiv_fields.parquet"), pd.read_parquet(DATA / "arxiv_fields.parquet").field
    counts = data.to_scipy()
    show("Six topics of arxiv_fields", "NMI with the field", "Lowest of the seeds")
    show(*["---"] * 3)
    for name, size, tree in (
        ("fitted", 6, "dirichlet"),
        ("reduced from 60", 60, "dirichlet"),
        ("reduced from 60 on a learned tree", 60, "learned"),
    ):
        models = [fit(LDTAModule(size, tree, seed=seed), data, **QUIET).reduce(6) for seed in range(seeds)]
        scores = [normalized_mutual_info_score(fields, model.transform(counts).argmax(1)) for model in models]
        show(name, f"{np.mean(scores):.3f}", f"{min(scores):.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    print(machine() + "\n")
    planted()
    print()
    reduced(parser.parse_args().seeds)
