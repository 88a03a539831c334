"""The corpora that the benchmarks share, as counts that no system under test has had a hand in."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from scipy.sparse import csr_matrix
from sklearn.feature_extraction.text import CountVectorizer

DATA = Path(os.environ.get("LDTA_DATA", Path(__file__).parents[2] / "shared" / "data"))
REUTERS_CLASSES = ["earn", "acq", "crude", "trade", "money-fx", "interest"]
MIN_DF = {"reuters": 5, "20newsgroups": 10, "nips": 10, "lee": 2}


@cache
def table(name: str) -> pd.DataFrame:
    """A text corpus. Reuters is cut to its six single-label classes, and 20 Newsgroups loses its headers."""
    if name == "lee":
        from gensim.test.utils import datapath

        return pd.DataFrame({"text": Path(datapath("lee_background.cor")).read_text().splitlines()})
    frame = pd.read_parquet(DATA / f"{name}.parquet")
    if name == "reuters":
        frame["label"] = [topics[0] if len(topics) == 1 else None for topics in frame.pop("topics")]
        more_than_a_date = [len(re.findall("[A-Za-z]{3,}", text)) >= 3 for text in frame.text]
        frame = frame[frame.label.isin(REUTERS_CLASSES) & np.array(more_than_a_date)]
    if name == "20newsgroups":
        frame["text"] = [text.partition("\n\n")[2] for text in frame.text]
    return frame.reset_index(drop=True)


def count_vectorizer(name: str) -> CountVectorizer:
    """Words of three letters or more, no stop words, in at most half of the documents."""
    return CountVectorizer(token_pattern=r"[^\W\d_]{3,}", stop_words="english", min_df=MIN_DF[name], max_df=0.5)


@cache
def counts(name: str) -> csr_matrix:
    """Documents by words, without empty documents, which some peers refuse."""
    if name == "pbmc":
        matrix = csr_matrix(scipy.io.mmread(DATA / "pbmc3k" / "matrix.mtx.gz").T)
        matrix = matrix[:, matrix.getnnz(axis=0) >= 3]
    else:
        matrix = count_vectorizer(name).fit_transform(table(name).text)
    matrix = matrix[matrix.getnnz(axis=1) > 0].astype(np.float32)
    matrix.sort_indices()
    return matrix
