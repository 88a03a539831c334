"""Fits of raw files with default settings: how well the topics match the labels, and what their top words are."""

import argparse
import re
from contextlib import nullcontext
from statistics import mean
from unittest.mock import patch

import pandas as pd
import stopwordsiso
from sklearn.metrics import normalized_mutual_info_score

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule

CASES = [
    ("german_news", "label", 9),
    ("chinese_headlines", "label", 10),
    ("chinese_headlines, as pairs", "label", 10),
    ("stackoverflow", "label", 20),
    ("ag_news", "label", 4),
    ("ag_news", None, 50),
    ("airline_tweets", "reason", 20),
    ("reuters", None, 20),
    ("arxiv_fields", "label", 24),
]
MARKUP = re.compile(
    "lt|gt|amp|quot|nbsp|href|https?|www|com|co|html|aspx|fullquote|quickinfo|rt|br|font|"
    "math(bb|cal|rm|bf|frak)|emph|frac|rm|bf|cal|leq?|geq?|infty|cdot|ldots|textit"
)
GERMAN = stopwordsiso.stopwords("de")


def row(case: str, label: str | None, size: int, seeds: int) -> None:
    name, _, as_pairs = case.partition(",")
    path = DATA / f"{name}.parquet"
    with patch("ldta_lightning.data.text.segmenting.find_spec", lambda _: None) if as_pairs else nullcontext():
        data = LDTADataModule(path)
        models = [fit(LDTAModule(size, seed=seed), data, **QUIET) for seed in range(seeds)]
    score = ""
    if label is not None:
        labels = pd.read_parquet(path)[label]
        leading = [model.transform(data.to_scipy("all")).argmax(1).numpy()[labels.notna()] for model in models]
        score = f"{mean(normalized_mutual_info_score(labels.dropna(), topics) for topics in leading):.3f}"
    top = {word for model in models for words in model.top_words(10) for word in words}
    faults = sorted(top & GERMAN) if name == "german_news" else sorted(filter(MARKUP.fullmatch, top))
    is_judged = name not in ("stackoverflow", "chinese_headlines")
    show(case, size, ", ".join(data.languages), score, (", ".join(faults) or "none") if is_judged else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="*", help="only the rows whose names begin so")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print(machine() + "\n")
    show("Corpus", "K", "Language found", "NMI", "Stop words or markup in a top ten")
    show(*["---"] * 5)
    for case in CASES:
        if case[0].startswith(tuple(arguments.corpora or [""])):
            row(*case, arguments.seeds)
