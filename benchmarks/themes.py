"""Themes from their names or from five examples, and the intervals that a coded sample gives."""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score

from benchmarks import corpora
from benchmarks.common import QUIET, fit, machine, show
from benchmarks.embeddings import data, embedded, vectors
from ldta_lightning import LDTAModule
from ldta_lightning.analysis.coding.tables import LEAST_SHARE

CORPORA = ["banking77", "clinc150", "stackoverflow", "ag_news"]
PARTS = ["accuracy", "several", "free", "coverage"]
CODED = 300


def themed(name: str, themes: object, embedding_model: str | None = "auto", **settings: object) -> LDTAModule:
    return fit(LDTAModule(themes=themes, **settings), data(name, embedding_model), **QUIET)


def leading(name: str, themes: object, embedding_model: str | None = "auto", **settings: object) -> pd.Series:
    return themed(name, themes, embedding_model, **settings).proportion_table(data(name, embedding_model))["leading"]


def cosines(name: str, names: list[str]) -> np.ndarray:
    return vectors(name) @ embedded([each.replace("_", " ") for each in names]).T


def accuracy(name: str) -> None:
    """The examples are not scored. Logistic regression gets whichever of three penalties does best."""
    table = corpora.table(name).reset_index(drop=True)
    names, examples = sorted(table.label.unique()), table.groupby("label").sample(5, random_state=0)
    rest, texts = ~table.index.isin(examples.index), examples.groupby("label").text.agg(list).to_dict()
    regressions = (LogisticRegression(C=c).fit(vectors(name)[examples.index], examples.label) for c in (1, 10, 100))
    scores = [
        (leading(name, names).to_numpy() == table.label).mean(),
        (np.array(names)[cosines(name, names).argmax(1)] == table.label).mean(),
        (leading(name, names, None).to_numpy() == table.label).mean(),
        (leading(name, texts).to_numpy() == table.label)[rest].mean(),
        max(each.score(vectors(name)[rest], table.label[rest]) for each in regressions),
    ]
    show(name, *(f"{score:.3f}" for score in scores))


def several(name: str = "semeval14_restaurants") -> None:
    """The nearest names are those within a margin of the nearest, which is chosen by the labels themselves."""
    labels = corpora.table(name).labels
    names = sorted(set(labels.explode()))
    truth, near = np.array([[each in own for each in names] for own in labels]), cosines(name, names)
    shares = themed(name, names).transform(data(name)).numpy()
    guesses = (shares == shares.max(1, keepdims=True)) | (shares >= LEAST_SHARE)
    for mean in ("micro", "macro"):
        margins = np.linspace(0, 0.2, 21)
        best = max(f1_score(truth, near >= near.max(1, keepdims=True) - margin, average=mean) for margin in margins)
        print(
            f"On {name}, the {mean} F1 is {f1_score(truth, guesses, average=mean):.3f}, and the nearest names' "
            f"{best:.3f}."
        )


def free(name: str) -> None:
    """A sixth of the labels are themes, beside eight free topics."""
    labels = corpora.table(name).label
    names = np.random.default_rng(0).choice(sorted(labels.unique()), max(2, labels.nunique() // 6), False).tolist()
    found = leading(name, names, num_topics=len(names) + 8).fillna("")
    f1, size = (
        f1_score(labels, found, labels=names, average="macro"),
        found.isin(names).sum() / labels.isin(names).sum(),
    )
    print(f"On {name} with free topics, {len(names)} themes have a macro F1 of {f1:.2f}, and {size:.2f} of their size.")


def coverage(name: str, runs: int) -> None:
    """The truth is the share of each label in the whole corpus. Tweets without a complaint have no theme."""
    table, random = corpora.table(name), np.random.default_rng(0)
    labels = table.reason.fillna("no theme") if "reason" in table else table.label
    names = sorted(set(labels) - {"no theme"})
    model = themed(name, names, num_topics=len(names) + 5 * ("reason" in table))
    batch, marks = model.encode(data(name)), pd.get_dummies(labels)[names]
    truth, covered, widths, differences = marks.mean().to_numpy(), [], [], []
    for _ in range(runs):
        codes, rows = np.full(len(table), None), random.choice(len(table), CODED, False)
        codes[rows] = labels.to_numpy()[rows]
        found = model.validation_table(batch, "code", metadata={"code": codes})
        covered.append((found.share_low <= truth) & (truth <= found.share_high))
        alone = marks.to_numpy()[rows].mean(0)
        widths.append((found.share_high - found.share_low).sum() / (3.92 * np.sqrt(alone * (1 - alone) / CODED)).sum())
        if "airline" in table:
            columns = {"code": codes, "airline": table.airline.to_numpy()}
            found = model.effects(batch, "airline", metadata=columns, coded="code").query("value != 'American'")
            means = marks.groupby(table.airline.to_numpy()).mean()
            true = (means - means.loc["American"]).T.stack()[list(zip(found.name, found.value, strict=True))].to_numpy()
            differences.append((found.effect_low <= true) & (true <= found.effect_high))
    show(
        name, f"{np.mean(covered):.1%}", f"{np.mean(widths):.2f}", f"{np.mean(differences):.1%}" if differences else ""
    )


def main(parts: list[str], runs: int) -> None:
    print(machine() + "\n")
    if "accuracy" in parts:
        show("Corpus", "Names", "Nearest name", "Names, by words alone", "Five examples", "Logistic regression")
        for name in CORPORA:
            accuracy(name)
    if "several" in parts:
        several()
    for name in CORPORA if "free" in parts else ():
        free(name)
    if "coverage" in parts:
        show("Corpus", "Coverage of the shares", "Width against the sample alone", "Coverage of differences")
        for name in ("ag_news", "stackoverflow", "airline_tweets"):
            coverage(name, runs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    main(arguments.parts, arguments.runs)
