"""Themes from three keywords each: how often the leading theme is the label, beside keyATM and SeededLDA."""

import argparse
import json
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, machine, show, timed
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule

LABELS = {"ag_news": "label", "arxiv_fields": "field", "20newsgroups": "label"}
MARKERS = {
    "B": ["MS4A1", "CD79A", "CD79B"],
    "NK": ["GNLY", "NKG7", "GZMB"],
    "Mono": ["LYZ", "CD14", "FCGR3A"],
    "T": ["CD3D", "CD3E", "IL7R"],
}


def keywords_of(name: str) -> dict[str, list[str]]:
    return json.loads((DATA / "keywords.json").read_text("utf-8"))[name]


def accuracy(model: LDTAModule, data: LDTADataModule, labels: pd.Series, themes: list[str] | None = None) -> float:
    leading = model.proportion_table(data, themes)["leading"].to_numpy()
    return float(np.mean((leading == labels.to_numpy())[labels.notna()]))


def whole_corpora(seeds: int) -> None:
    show("Corpus", "Themes", "Accuracy", "Lowest of the seeds")
    show(*["---"] * 4)

    def row(name: str, kind: str, scores: list[float]) -> None:
        show(name, kind, f"{np.mean(scores):.1%}", f"{min(scores):.1%}")

    def fits(data: LDTADataModule, keywords: dict) -> list[LDTAModule]:
        return [fit(LDTAModule(keywords=keywords, seed=seed), data, **QUIET) for seed in range(seeds)]

    for name, column in LABELS.items():
        data, labels = LDTADataModule(DATA / f"{name}.parquet"), pd.read_parquet(DATA / f"{name}.parquet")[column]
        row(name, str(labels.nunique()), [accuracy(model, data, labels) for model in fits(data, keywords_of(name))])

    nested: dict[str, dict[str, list[str]]] = {}
    for group, words in keywords_of("20newsgroups").items():
        nested.setdefault(group.partition(".")[0], {})[group] = words
    models, tops = fits(data, nested), labels.str.partition(".")[0]
    row("20newsgroups, nested", "20", [accuracy(model, data, labels) for model in models])
    row("", f"the {len(nested)} groups", [accuracy(model, data, tops, list(nested)) for model in models])

    data, types = LDTADataModule(DATA / "pbmc3k"), pd.read_csv(DATA / "pbmc3k" / "labels.csv")["cell_type"]
    kinds = types.str.split().str[-1].where(lambda kind: kind.isin(list(MARKERS)))
    row("pbmc3k", ", ".join(MARKERS), [accuracy(model, data, kinds) for model in fits(data, MARKERS)])


def beside_peers(name: str, size: int) -> None:
    """All get the same words. The peers keep their defaults: 1500 sweeps for keyATM, and 2000 for SeededLDA."""
    import topica
    import torch

    table = pd.read_parquet(DATA / f"{name}.parquet")
    table = table.sample(min(size, len(table)), random_state=0)
    keywords, data = keywords_of(name), LDTADataModule(table[["text"]])
    labels = table[LABELS[name]].to_numpy()
    fit(LDTAModule(keywords=keywords), data, epochs=1)  # Encodes the text and loads the kernels.
    ours = LDTAModule(keywords=keywords)
    own_seconds = timed(partial(fit, ours, data))
    show(
        f"{name}, {len(table):,}",
        "**ours**",
        f"{accuracy(ours, data, table[LABELS[name]]):.1%}",
        f"{own_seconds:.1f}",
        "",
    )

    known = set(ours.vocabulary)
    documents = [[word for word in words if word in known] for words in data.tokens()]
    has_words = np.array([bool(words) for words in documents])
    makers: dict[str, Callable] = {"keyATM": topica.KeyATM, "SeededLDA": topica.SeededLDA}
    for peer, make in makers.items():
        model = make(keywords, num_threads=torch.get_num_threads())
        seconds = timed(partial(model.fit, list(filter(None, documents)), keep_theta_draws=False))
        leading = np.array(list(keywords))[np.asarray(model.doc_topic).argmax(1)]
        right = (leading == labels[has_words]).sum() / len(labels)
        show("", peer, f"{right:.1%}", f"{seconds:.0f}", f"{seconds / own_seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--documents", type=int, default=4000, help="of the long corpora, beside the peers; or 0")
    arguments = parser.parse_args()
    print(machine() + "\n")
    if arguments.seeds:
        whole_corpora(arguments.seeds)
    if arguments.documents:
        print()
        show("Corpus", "System", "Accuracy", "Seconds", "Times ours")
        show(*["---"] * 5)
        for corpus in LABELS:
            beside_peers(corpus, 10_000 if corpus == "ag_news" else arguments.documents)
