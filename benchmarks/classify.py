"""Test accuracy of classifiers on topic features, on the standard splits, with all labels and with 5% of them.

Every network trains for a fixed number of steps with the default settings. ``--validate`` scores on a fifth of the
training split instead, and is the only mode that may be used to choose settings.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression

from benchmarks import corpora
from benchmarks.common import QUIET, fit, show
from ldta_lightning import LDTADataModule, LDTAModule, TopicClassifier

TOPICS, STEPS = 50, 400
NETWORKS: dict[str, dict[str, Any]] = {
    "Frozen topics": {},
    "Fine-tuned topics": {"trainable": True},
    "Bag of embeddings": {"output": None, "encoder": "bag"},
    "Frozen topics and the bag": {"encoder": "bag"},
}


def accuracies(train: pd.DataFrame, test: pd.DataFrame, seed: int) -> dict[tuple[str, float], float]:
    topics, results = fit(LDTAModule(TOPICS, seed=seed), list(train.text), **QUIET), {}
    tfidf = TfidfVectorizer(sublinear_tf=True, stop_words="english").fit(train.text)
    for share in (1.0, 0.05):
        labelled = train.groupby("label").sample(frac=share, random_state=seed)
        data = LDTADataModule(labelled[["text", "label"]], label_column="label", vocabulary=topics)
        for name, settings in NETWORKS.items():
            torch.manual_seed(seed)
            classifier = fit(TopicClassifier(topics, **settings), data, epochs=-1, max_steps=STEPS, **QUIET)
            results[name, share] = np.mean(classifier.predict(list(test.text)).labels == test.label)
        linear = LogisticRegression(C=10, max_iter=300).fit(tfidf.transform(labelled.text), labelled.label)
        results["TF-IDF, logistic regression", share] = linear.score(tfidf.transform(test.text), test.label)
    return results


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validate", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    columns = {}
    for corpus in ("reuters", "20newsgroups"):
        table = corpora.table(corpus)
        train, test = table[table.split == "train"], table[table.split == "test"]
        if arguments.validate:
            test = train.sample(frac=0.2, random_state=0)
            train = train.drop(test.index)
        runs = pd.DataFrame([accuracies(train, test, seed) for seed in range(arguments.seeds)]) * 100
        for (name, share), values in runs.items():
            columns.setdefault(f"{corpus}, {share:.0%}", {})[name] = f"{values.mean():.1f} ± {values.std(ddof=0):.1f}"
    show("Features", *columns)
    for name, row in pd.DataFrame(columns).iterrows():
        show(name, *row)
