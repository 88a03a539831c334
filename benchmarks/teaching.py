"""Correcting a study: how well ``codes`` teaches, whether a split undoes a merge, and how quick filtering is."""

import argparse
import contextlib
import io
import itertools
import shutil
import statistics
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.analyze import short_rows
from benchmarks.common import machine, show
from benchmarks.corpora import DATA
from benchmarks.few_labels import LABELLED, f1_scores, ridge
from ldta_lightning import Study, analyze
from ldta_lightning.data.cache import Cache
from ldta_lightning.study.coding.given import GivenCodes

COMMON_SHARE = 0.02
SPLIT_PAIRS = 10
RECOVERED = 0.9
FILTERED_ROWS = 20_000


def study_of(table: Any, folder: Path, **settings: Any) -> Study:
    with contextlib.redirect_stdout(io.StringIO()):
        analyze(table, folder, overwrite=True, **settings)
    return Study.load(folder)


def feedback() -> tuple[pd.DataFrame, list[str]]:
    """Return the rows whose true codes are known, and the columns of the codes."""
    table = pd.read_csv(DATA / "patient_feedback.csv").dropna(subset="FFT answer")
    codes = list(table.columns[11:])
    return table[table[codes].notna().any(axis=1)].reset_index(drop=True), codes


def f1(folder: Path) -> None:
    """Both learn from the same rows, and are scored on all the others that the study counts."""
    table, codes = feedback()
    true = pd.Series([list(np.array(codes)[row]) for row in table[codes].notna().to_numpy()])
    show("Sample", "codes=", "TopicClassifier")
    for seed in range(3):
        is_coded = np.random.default_rng(seed).permutation(len(table)) < LABELLED
        hidden = table.copy()
        hidden.loc[~is_coded, codes] = None
        rows = study_of(hidden, folder, codes=codes).documents
        is_scored = rows["left out"].isna() & ~is_coded
        taught = [text.split("; ") if text else [] for text in rows["predicted codes"][is_scored].fillna("")]

        labelled = pd.DataFrame({"text": table["FFT answer"], "label": true.where(is_coded, None)})
        plain = ridge(labelled).predict(labelled["text"][is_scored].tolist()).labels
        scores = (f1_scores(true[is_scored], predicted) for predicted in (taught, plain))
        show(seed, *("{:.3f} / {:.3f}".format(*each) for each in scores))


def coverage(folder: Path, samples: int) -> None:
    """The truth is a code's share in all the documents, and in those of each trust."""
    table, codes = feedback()
    marks = table[codes].notna().to_numpy()
    results = study_of(table[["FFT answer", "Trust", "Respondent ID"]], folder, groups="Trust").results
    counted = results.documents.row_numbers
    truth = pd.DataFrame(marks[counted], columns=codes)
    common = truth.columns[truth.mean() > COMMON_SHARE]
    by_trust = truth[common].groupby(table["Trust"].to_numpy()[counted]).mean()

    overall, in_trusts, doubts = [], [], 0
    for seed in range(samples):
        sets: list = [None] * len(table)
        for row in np.random.default_rng(seed).choice(counted, LABELLED, replace=False):
            sets[row] = frozenset(np.array(codes)[marks[row]].tolist())
        results.model.record.codebook = None
        encoder = results.model.vectorizer.landmarks.encoder
        taught = results.with_codes(GivenCodes(codes, sets, codes, None), encoder, Cache.default())
        sheets = {name: sheet for section in taught.sections for name, sheet in section.sheets.items()}
        shares = sheets["Codes"].set_index("name").loc[common]
        overall.append(truth[common].mean().between(shares["share_low"], shares["share_high"]))
        for row in sheets["Groups"].itertuples():
            if (name := taught.name_of(row.node)) in common:
                in_trusts.append(row.share_low <= by_trust[name][row.value] <= row.share_high)
        doubts += taught.coding.doubt is not None

    by_code = pd.DataFrame(overall).mean()
    show("Codes above 2%", "Covered", "Least and most of any code", "Covered within a trust", "Warned as not random")
    extremes = f"{by_code.min():.1%}, {by_code.max():.1%}"
    show(len(common), f"{by_code.mean():.1%}", extremes, f"{np.mean(in_trusts):.1%}", f"{doubts} of {samples}")


def split(folder: Path) -> None:
    """Merge pairs of topics and split them again. Half of the pairs are siblings, and the rest are drawn at random."""
    study = study_of(pd.read_parquet(DATA / "20newsgroups.parquet")[["text"]], folder, num_topics=20)
    model, leading = study.model, study.results.documents.leading
    pairs = list(itertools.combinations(range(20), 2))
    pairs = [pairs[place] for place in np.random.default_rng(0).permutation(len(pairs))]
    siblings = [pair for pair in pairs if model.tree.parents[pair[0]] == model.tree.parents[pair[1]]]
    others = [pair for pair in pairs if pair not in siblings]

    show("Topics", "Cosines of the parts with them", "Their documents that the right part leads")
    recovered = 0
    for pair in siblings[: SPLIT_PAIRS // 2] + others[: SPLIT_PAIRS // 2]:
        edited = study.edit([{"merge": list(pair), "name": "both"}, {"split": "both"}])
        parts = np.array([pair[0], 19])
        old, new = model.topics.numpy()[list(pair)], edited.model.topics.numpy()[parts]
        cosines = old @ new.T / np.outer(np.linalg.norm(old, axis=1), np.linalg.norm(new, axis=1))
        order = [0, 1] if cosines.trace() >= cosines[::-1].trace() else [1, 0]
        is_theirs = np.isin(leading, pair)
        wanted = parts[order][(leading[is_theirs] == pair[1]) * 1]
        right = np.mean(edited.results.documents.leading[is_theirs] == wanted)
        matched = cosines[[0, 1], order]
        recovered += matched.min() >= RECOVERED
        show(" + ".join(map(model.tree.name, pair)), "{:.2f}, {:.2f}".format(*matched), f"{right:.0%}")
    print(f"Both cosines are at least {RECOVERED} for {recovered} of {SPLIT_PAIRS} pairs.")


def filtering(folder: Path) -> None:
    """Time each change of a filter, up to the page's next layout."""
    from playwright.sync_api import sync_playwright

    table = pd.read_csv(short_rows(folder.parent / "short.csv")).sample(FILTERED_ROWS, random_state=0)
    study_of(table, folder, embedding_model=False)
    change = """([name, value]) => {
        const control = document.querySelector(`[name='${name}']`), start = performance.now();
        control.value = value;
        control.dispatchEvent(new Event("input", { bubbles: true }));
        return document.body.offsetHeight && performance.now() - start;
    }"""
    changes = [("search", "quantum"[:size]) for size in range(7, -1, -1)]
    changes += [("order", "newest"), ("lowest", "3"), ("about", "0"), ("about", ""), ("lowest", "")]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((folder / "report.html").as_uri())
        times = [page.evaluate(change, pair) for pair in changes]
        show("Documents", "Median", "Slowest")
        show(page.inner_text("#selected"), f"{statistics.median(times):.0f} ms", f"{max(times):.0f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["f1", "coverage", "split", "filter"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    with tempfile.TemporaryDirectory() as parent:
        out = Path(parent, "study")
        runs = {
            "f1": lambda: f1(out),
            "coverage": lambda: coverage(out, arguments.samples),
            "split": lambda: split(out),
            "filter": lambda: filtering(out),
        }
        for part in arguments.parts:
            runs[part]()
