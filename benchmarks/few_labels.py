"""``TopicClassifier`` from a few hundred labels, beside logistic regression and SetFit's method.

Every method gets the same labelled rows, and is scored on up to 3,000 others that have a label. The topics are fitted
on all the rows' texts, except under ``--parts shots``, where they see only the training split.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import MultiLabelBinarizer

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule, TopicClassifier, TopicFeatures
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.passages import embed_texts

CORPORA = ("patient_feedback", "nlupp_banking", "fabsa", "semeval14_restaurants", "banking77")
LABELLED = 500
LABELLED_FOR_SETFIT = 150
SCORED = 3000
FINE_TUNING_EPOCHS = 5
# SetFit's paper takes 20 pairs of each kind for a text, in one epoch with batches of 16, at a rate of 2e-5.
SETFIT_PAIRS = 20


def load(name: str) -> pd.DataFrame:
    """Return ``text`` and ``label``, which is a list where a row can have several, and None where it has none."""
    if name == "patient_feedback":
        table = pd.read_csv(DATA / f"{name}.csv").dropna(subset="FFT answer")
        codes = table.columns[11:].to_numpy()
        labels = [list(codes[row]) or None for row in table[codes].notna().to_numpy()]
        return pd.DataFrame({"text": table["FFT answer"].tolist(), "label": labels})
    table = pd.read_parquet(DATA / f"{name}.parquet")
    if "labels" in table:
        table["label"] = [list(labels) or None for labels in table["labels"]]
    return table[[name for name in ("text", "label", "split") if name in table]]


def draw(table: pd.DataFrame, seed: int, size: int = LABELLED) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return all the rows with most labels hidden, the labelled rows, and the rows to score."""
    known = table[table["label"].notna()].sample(frac=1, random_state=seed)
    labelled = known[:size]
    hidden = table[["text"]].assign(label=labelled["label"]).reset_index(drop=True)
    return hidden.replace({np.nan: None}), labelled, known[size:][:SCORED]


def as_sets(labels: Any) -> list[list[str]]:
    return [label if isinstance(label, list) else [label] for label in labels]


def f1_scores(true: Any, predicted: Any) -> np.ndarray:
    """Return the micro and the macro F1. The latter is over all the classes of the scored rows, also unseen ones."""
    binarizer = MultiLabelBinarizer().fit(as_sets(true) + as_sets(predicted))
    true, predicted = binarizer.transform(as_sets(true)), binarizer.transform(as_sets(predicted))
    occurs = true.any(0)
    return np.array(
        [f1_score(true, predicted, average="micro"), f1_score(true[:, occurs], predicted[:, occurs], average="macro")]
    )


def logistic(features: Callable[[list[str]], Any], labelled: pd.DataFrame, scored: pd.DataFrame) -> list:
    """With several labels a row, the classes are balanced."""
    known, new = features(labelled["text"].tolist()), features(scored["text"].tolist())
    if not isinstance(labelled["label"].iloc[0], list):
        return list(LogisticRegression(C=10, max_iter=500).fit(known, labelled["label"]).predict(new))
    binarizer = MultiLabelBinarizer()
    model = OneVsRestClassifier(LogisticRegression(C=10, max_iter=500, class_weight="balanced"))
    model.fit(known, binarizer.fit_transform(labelled["label"]))
    return list(map(list, binarizer.inverse_transform(model.predict(new))))


def ridge(table: pd.DataFrame, **options: Any) -> TopicClassifier:
    data = LDTADataModule(table, "text", "label", embedding_model="auto", **options)
    return fit(TopicClassifier("auto", encoder="embeddings", head="ridge"), data, **QUIET)


def calibration_error(classifier: TopicClassifier, probabilities: np.ndarray, true: pd.Series) -> float:
    """Return the expected calibration error in ten bins: of the likeliest class, and of any other past 0.1."""
    truth = np.array([[name in labels for name in classifier.classes] for labels in as_sets(true)])
    counts = probabilities == probabilities.max(1, keepdims=True)
    if isinstance(true.iloc[0], list):
        counts |= probabilities > 0.1
    bins = (10 * probabilities[counts]).astype(int).clip(0, 9)
    return float(np.abs(np.bincount(bins, probabilities[counts] - truth[counts])).sum() / counts.sum())


def falls_without_words(classifier: TopicClassifier, texts: list[str]) -> np.ndarray:
    """Return the mean fall of the label's probability without the two words that are named, and without two others."""
    random = np.random.default_rng(0)
    reasons = classifier.explain(texts, 2).query("kind == 'word'")
    falls = []
    for (document, label), own in reasons.groupby(["document", "label"]):
        words = re.findall(r"\w+(?:['’-]\w+)*", texts[document].lower())
        named = set(own["feature"])
        others = set(random.permutation(sorted(set(words) - named))[: len(named)])
        versions = [texts[document], *(" ".join(word for word in words if word not in out) for out in (named, others))]
        whole, *without = classifier.predict(versions).probabilities[:, classifier.classes.index(label)].tolist()
        falls.append([whole - each for each in without])
    return np.mean(falls, 0)


def against_logistic(samples: int) -> None:
    show("Corpus", "Ridge", "tf-idf", "Embeddings", "Topics", "Calibration error", "Fall without named / other words")
    encoder = encoders.choose("auto", lambda: ["en"])
    for name in CORPORA:
        table = load(name)
        rows = []
        for seed in range(samples):
            hidden, labelled, scored = draw(table, seed)
            classifier = ridge(hidden)
            prediction = classifier.predict(scored["text"].tolist())
            tfidf = TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True).fit(labelled["text"])
            kinds = tfidf.transform, lambda texts: embed_texts(texts, encoder), classifier.topic_features
            predicted = [prediction.labels, *(logistic(features, labelled, scored) for features in kinds)]
            error = calibration_error(classifier, prediction.probabilities.numpy(), scored["label"])
            falls = falls_without_words(classifier, [text for text in scored["text"] if 30 < len(text) < 200][:15])
            rows.append([*(f1_scores(scored["label"], each) for each in predicted), [error, error], falls])
        *scores, (error, _), falls = np.mean(rows, 0)
        show(
            name,
            *("{:.3f} / {:.3f}".format(*pair) for pair in scores),
            f"{error:.3f}",
            "{:.2f} / {:.2f}".format(*falls),
        )


def ten_a_class(samples: int) -> None:
    show("banking77, ten labels a class", "Accuracy on its test split")
    table = load("banking77")
    training, test = (table[table["split"] == split] for split in ("train", "test"))
    scores = []
    for seed in range(samples):
        labelled = training.groupby("label").sample(10, random_state=seed)[["text", "label"]]
        torch.manual_seed(seed)
        tuned = TopicClassifier("auto", encoder=encoders.ENGLISH, output=None)
        fit(tuned, LDTADataModule(labelled, "text", "label", batch_size=16), epochs=FINE_TUNING_EPOCHS, **QUIET)
        classifiers = ridge(training[["text"]].assign(label=labelled["label"])), tuned
        scores.append([np.mean(each.predict(test["text"].tolist()).labels == test["label"]) for each in classifiers])
    for name, score in zip(("Ridge", "Fine-tuned MiniLM"), np.mean(scores, 0), strict=True):
        show(name, f"{score:.3f}")


def setfit_encoder(labelled: pd.DataFrame) -> Any:
    """Fine-tune the encoder so that the cosine of two texts is one if they share a label, and else zero."""
    from sentence_transformers import SentenceTransformer

    model = SentenceTransformer(encoders.ENGLISH).train()
    texts = labelled["text"].tolist()
    targets = MultiLabelBinarizer().fit_transform(as_sets(labelled["label"]))
    share_a_label = targets @ targets.T > 0
    random = np.random.default_rng(0)
    pairs = [
        (first, second, float(is_alike))
        for first in range(len(texts))
        for is_alike in (True, False)
        for second in random.choice(np.flatnonzero(share_a_label[first] == is_alike), SETFIT_PAIRS)
    ]
    batches = np.array_split(random.permutation(len(pairs)), len(pairs) // 16)
    optimizer = torch.optim.AdamW(model.parameters(), 2e-5, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / (0.1 * len(batches)), (1 - step / len(batches)) / 0.9)
    )
    for batch in batches:
        *sides, wanted = zip(*(pairs[place] for place in batch), strict=True)
        vectors = [model(model.tokenize([texts[place] for place in side]))["sentence_embedding"] for side in sides]
        optimizer.zero_grad()
        torch.nn.functional.mse_loss(torch.cosine_similarity(*vectors), torch.tensor(wanted)).backward()
        optimizer.step()
        schedule.step()
    return model


def against_setfit(names: list[str]) -> None:
    """One sample. Our time has the embedding of all the rows, with an empty cache, and the fit of the topics."""
    import tempfile

    show("Corpus", "Ridge", "SetFit's method", "Ridge (s)", "SetFit (s)", "Ratio")
    for name in names:
        hidden, labelled, scored = draw(load(name), 0, LABELLED_FOR_SETFIT)
        with tempfile.TemporaryDirectory() as cache:
            start = time.perf_counter()
            classifier = ridge(hidden, cache_dir=cache)
            ours = time.perf_counter() - start
        start = time.perf_counter()
        encoder = setfit_encoder(labelled)
        theirs = time.perf_counter() - start
        predicted = classifier.predict(scored["text"].tolist()).labels, logistic(encoder.encode, labelled, scored)
        scores = ("{:.3f} / {:.3f}".format(*f1_scores(scored["label"], each)) for each in predicted)
        show(name, *scores, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.3f}")


def exported() -> None:
    """Compare the features that ONNX Runtime computes with the library's."""
    import onnxruntime

    texts = load("banking77")["text"].tolist()
    show("Tree", "Mean difference", "Largest", "Seconds to export")
    for tree in ("dirichlet", "learned"):
        model = fit(LDTAModule(40, tree), texts, **QUIET)
        features = TopicFeatures(model, groups=True)
        counts = torch.tensor(model.encode(texts[::10]).to_scipy().toarray())
        start = time.perf_counter()
        program = torch.export.export(
            features.exportable(), (counts[:2],), dynamic_shapes=({0: torch.export.Dim("B")},)
        )
        graph = torch.onnx.export(program, verbose=False).model_proto.SerializeToString()
        seconds = time.perf_counter() - start
        (in_onnx,) = onnxruntime.InferenceSession(graph).run(None, {"counts": counts.numpy()})
        differences = np.abs(in_onnx - features(counts).numpy())
        show(tree, f"{differences.mean():.1e}", f"{differences.max():.1e}", f"{seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["logistic", "shots", "setfit", "export"], default=["logistic", "shots"]
    )
    parser.add_argument("--samples", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine() + "\n")
    if "logistic" in arguments.parts:
        against_logistic(arguments.samples)
    if "shots" in arguments.parts:
        ten_a_class(arguments.samples)
    if "setfit" in arguments.parts:
        against_setfit(["nlupp_banking", "semeval14_restaurants"])
    if "export" in arguments.parts:
        exported()
