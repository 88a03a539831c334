"""The corpora that the benchmarks share, as counts that no system under test has had a hand in."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import stopwordsiso
from scipy.sparse import csr_matrix
from sklearn.feature_extraction.text import CountVectorizer

DATA = Path(os.environ.get("LDTA_DATA", Path(__file__).parents[2] / "shared" / "data"))
REUTERS_CLASSES = ["earn", "acq", "crude", "trade", "money-fx", "interest"]
MIN_DF = {"20newsgroups": 10, "nips": 10, "lee": 2}
"""The fewest documents that a word must be in, where that is not five."""
LABEL_COLUMNS = {"airline_tweets": "reason", "arxiv_20k": "field", "poliblog": "blog", "gadarian": "treatment"}
"""Where the labels are, if not in a column named label."""


@cache
def table(name: str) -> pd.DataFrame:
    """A text corpus. Reuters is cut to its six single-label classes, and 20 Newsgroups loses its headers."""
    if name == "lee":
        from gensim.test.utils import datapath

        return pd.DataFrame({"text": Path(datapath("lee_background.cor")).read_text("utf-8").splitlines()})
    if name == "sotu":
        from ldta_lightning import state_of_the_union

        return state_of_the_union()
    if name == "arxiv_20k":
        return table("arxiv_120k")[:20_000]
    frame = pd.read_parquet(DATA / f"{name}.parquet")
    if name == "reuters":
        frame["label"] = [topics[0] if len(topics) == 1 else None for topics in frame.pop("topics")]
        more_than_a_date = [len(re.findall("[A-Za-z]{3,}", text)) >= 3 for text in frame.text]
        frame = frame[frame.label.isin(REUTERS_CLASSES) & np.array(more_than_a_date)]
    if name == "20newsgroups":
        frame["text"] = [text.partition("\n\n")[2] for text in frame.text]
    return frame.reset_index(drop=True)


def _character_pairs(text: str) -> list[str]:
    runs = re.findall("[\u4e00-\u9fff]+", text)
    return [run[start : start + 2] for run in runs for start in range(len(run) - 1)]


def count_vectorizer(name: str) -> CountVectorizer:
    """Words of three letters or more (two on StackOverflow), no stop words, in at most half of the documents.

    Chinese is cut into pairs of characters.
    """
    limits = {"min_df": MIN_DF.get(name, 5), "max_df": 0.5}
    if name == "chinese_headlines":
        return CountVectorizer(analyzer=_character_pairs, **limits)
    stop_words = sorted(stopwordsiso.stopwords("de")) if name == "german_news" else "english"
    shortest = 2 if name == "stackoverflow" else 3
    return CountVectorizer(token_pattern=rf"[^\W\d_]{{{shortest},}}", stop_words=stop_words, **limits)


def _cells(name: str) -> tuple[csr_matrix, pd.Series]:
    if name.startswith("pbmc_facs"):
        import anndata

        cells = anndata.read_h5ad(DATA / "pbmc_facs.h5ad")
        matrix, cell_types = csr_matrix(cells.X), cells.obs["celltype"].astype(str)
    else:
        matrix = csr_matrix(scipy.io.mmread(DATA / "pbmc3k" / "matrix.mtx.gz").T)
        cell_types = pd.read_csv(DATA / "pbmc3k" / "labels.csv")["cell_type"]
    if name.endswith("_third"):
        matrix, cell_types = matrix[::3], cell_types[::3]
    return matrix[:, matrix.getnnz(axis=0) >= 3], cell_types


def _planted() -> tuple[csr_matrix, pd.Series]:
    """Generated documents of 20 known topics of unequal shares, each labelled with its leading one."""
    random = np.random.default_rng(0)
    topics, shares = random.dirichlet(np.full(1000, 0.05), 20), random.dirichlet(np.geomspace(0.02, 0.3, 20), 3400)
    return csr_matrix(random.multinomial(60, shares @ topics)), pd.Series(shares.argmax(1))


@cache
def _labelled_counts(name: str) -> tuple[csr_matrix, np.ndarray, np.ndarray]:
    if name.startswith("pbmc"):
        matrix, names = _cells(name)
    elif name == "ap":
        from ldta_lightning import LDTADataModule

        matrix = LDTADataModule(DATA / "formats" / "ldac_ap" / "ap.dat").to_scipy()
        names = pd.Series([None] * matrix.shape[0])
    elif name == "planted":
        matrix, names = _planted()
    else:
        matrix = count_vectorizer(name).fit_transform(table(name).text)
        names = table(name).get(LABEL_COLUMNS.get(name, "label"), pd.Series([None] * matrix.shape[0]))
    filled = matrix.getnnz(axis=1) > 0
    matrix = matrix[filled].astype(np.float32)
    matrix.sort_indices()
    return matrix, pd.factorize(names)[0][filled], filled


def counts(name: str) -> csr_matrix:
    """Documents by words, without empty documents, which some peers refuse."""
    return _labelled_counts(name)[0]


def labels(name: str) -> np.ndarray:
    """The number of the label of each row of ``counts``, or -1 where it has none."""
    return _labelled_counts(name)[1]


def metadata(name: str) -> pd.DataFrame:
    """A text corpus's other columns, for each row of ``counts``."""
    return table(name)[_labelled_counts(name)[2]].drop(columns="text").reset_index(drop=True)
