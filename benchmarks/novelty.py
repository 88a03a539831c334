"""Telling new documents from old ones, and adding topics for labels that were held out of a fit."""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score, roc_auc_score

from benchmarks import corpora
from benchmarks.common import QUIET, fit, machine, show
from benchmarks.embeddings import data, vectors
from ldta_lightning import LDTADataModule, LDTAModule

HELD_OUT = {"clinc150": 10, "banking77": 6, "stackoverflow": 3, "ag_news": 1}
WAYS = {"embeddings": True, "words": False}


def part(name: str, rows: np.ndarray, embeds: bool) -> LDTADataModule:
    """The corpus is embedded once for all its parts."""
    return LDTADataModule(corpora.table(name)[["text"]][rows], embeddings=vectors(name)[rows] if embeds else None)


def fitted(name: str, rows: np.ndarray, embeds: bool) -> LDTAModule:
    return fit(LDTAModule(corpora.table(name).label[rows].nunique()), part(name, rows, embeds), **QUIET)


def out_of_scope(embeds: bool) -> float:
    is_training = (corpora.table("clinc150").split == "train").to_numpy()
    model, others = fitted("clinc150", is_training, embeds), data("clinc150_oos", None)
    new = model.novelty(others, embeddings=vectors("clinc150_oos") if embeds else None)
    old = model.novelty(part("clinc150", ~is_training, embeds))
    return roc_auc_score([0] * len(old) + [1] * len(new), np.r_[old, new])


def held_out(name: str, embeds: bool, seed: int) -> list[float]:
    """The model is fitted on a random half without some labels, and is extended by the other half."""
    labels, random = corpora.table(name).label, np.random.default_rng(seed)
    held, is_first = random.choice(sorted(labels.unique()), HELD_OUT[name], False), random.random(len(labels)) < 0.5
    is_old = is_first & ~labels.isin(held).to_numpy()
    model, old, new = fitted(name, is_old, embeds), part(name, is_old, embeds), part(name, ~is_first, embeds)
    extended = model.extend(new)
    found, added = extended.transform(new).argmax(1).numpy(), range(model.num_topics, extended.num_topics)
    scores = [
        max((f1_score(labels[~is_first] == label, found == topic) for topic in added), default=0) for label in held
    ]
    kept = (model.transform(old).argmax(1) == extended.transform(old).argmax(1)).float().mean()
    same = fitted(name, is_first, embeds)
    return [len(added), sum(np.array(scores) >= 0.6), float(kept), same.extend(new).num_topics - same.num_topics]


def main(names: list[str], seeds: int) -> None:
    print(machine() + "\n")
    for way, embeds in WAYS.items():
        print(f"By {way}, clinc150's out-of-scope requests have an AUROC of {out_of_scope(embeds):.3f}.")
    show("Corpus", "By", "Held out", "Added", "Found at F1 0.6", "Old documents kept", "Added for a second half")
    for name in names:
        for way, embeds in WAYS.items():
            added, found, kept, needless = pd.DataFrame(
                [held_out(name, embeds, seed) for seed in range(seeds)]
            ).T.values
            listed = [", ".join(f"{value:.0f}" for value in values) for values in (added, found, needless)]
            show(name, way, HELD_OUT[name], *listed[:2], f"{kept.min():.1%}", listed[2])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpora", nargs="+", choices=list(HELD_OUT), default=list(HELD_OUT))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    main(arguments.corpora, arguments.seeds)
