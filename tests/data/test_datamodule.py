import os
import socket

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.sparse import coo_matrix, csr_matrix
from sklearn.feature_extraction.text import CountVectorizer

from ldta_lightning import LDTADataModule, LDTAError
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.corpus import encoding
from ldta_lightning.data.text import vocabulary

TEXTS = ["apple pear apple", "", "pear plum", None, "plum plum fig"]
COUNTS = [[2, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0], [0, 1, 0, 2]]


class Stream(torch.utils.data.IterableDataset):
    def __iter__(self):
        return ({"text": text} for text in TEXTS)


def dense(source, split="train", **options):
    return LDTADataModule(source, **options).to_scipy(split).toarray().tolist()


@pytest.mark.parametrize(
    "source",
    [
        TEXTS,
        pd.Series(TEXTS),
        pd.DataFrame({"id": list("abcde"), "body": TEXTS, "year": range(5)}),
        [{"text": text, "title": "x"} for text in TEXTS],
        [(text or "").split() for text in TEXTS],
        datasets.Dataset.from_dict({"text": TEXTS}),
        datasets.Dataset.from_dict({"text": ["junk", *TEXTS[::-1]]}).select(range(5, 0, -1)),
        datasets.Dataset.from_dict({"tokens": [(text or "").split() for text in TEXTS]}),
        datasets.Dataset.from_dict({"text": TEXTS}).to_iterable_dataset(2),
        Stream(),
        np.array(COUNTS),
        COUNTS,
        coo_matrix(COUNTS),
        torch.tensor(COUNTS).to_sparse(),
        [[(word, count) for word, count in enumerate(row) if count] for row in COUNTS],
    ],
    ids=lambda source: type(source).__name__,
)
def test_every_source_keeps_every_row(source):
    assert dense(source) == COUNTS


def test_counts_match_scikit_learns(lee):
    theirs = CountVectorizer(token_pattern=r"[^\W\d_]{3,}", stop_words="english", min_df=3, max_df=0.2)
    expected = theirs.fit_transform(lee)
    ours = LDTADataModule(lee, min_length=3, stop_words=theirs.get_stop_words(), min_df=3, max_df=0.2, clean=False)
    assert ours.vocabulary == list(theirs.get_feature_names_out())
    assert (ours.to_scipy() != expected).nnz == 0
    assert LDTADataModule(TEXTS, max_words=2).vocabulary == ["pear", "plum"]


def test_the_vocabulary_comes_from_the_training_split_alone():
    texts = ["word" + "abcdefghij"[i // 10] + "abcdefghij"[i % 10] for i in range(100)]
    data = LDTADataModule(texts, val_fraction=0.2)
    assert (data.to_scipy().shape, data.to_scipy("val").shape, data.to_scipy("val").nnz) == ((80, 80), (20, 80), 0)
    table = {"text": ["apple", "pear", "apple plum"], "part": ["train", "Validation", "test"]}
    assert [dense(table, split, split_column="part") for split in ("train", "val", "test")] == [[[1]], [[0]], [[1]]]


@pytest.fixture
def repository(tmp_path):
    folder = tmp_path / "repository"
    features = datasets.Features(text=datasets.Value("string"), label=datasets.ClassLabel(names=["bad", "good"]))
    for split, texts, labels in [("train", TEXTS, [0, 1, -1, 0, 1]), ("test", ["fig kiwi"], [1])]:
        datasets.Dataset.from_dict({"text": texts, "label": labels}, features).to_parquet(
            folder / "data" / f"{split}.parquet"
        )
    files = "".join(f"  - split: {split}\n    path: data/{split}.parquet\n" for split in ("train", "test"))
    (folder / "README.md").write_text(f"---\nconfigs:\n- config_name: default\n  data_files:\n{files}---\n", "utf-8")
    return folder


@pytest.mark.parametrize("streaming", [False, True])
def test_a_dataset_repository_is_loaded_and_nothing_is_sent(repository, monkeypatch, streaming):
    calls = []
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr("datasets.load.get_session", lambda: calls.append("session"), raising=False)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a, **k: calls.append(a) or [])
    data = LDTADataModule(repository, label_column="label", streaming=streaming)
    assert data.to_scipy().toarray().tolist() == COUNTS
    assert data.to_scipy("test").toarray().tolist() == [[0, 1, 0, 0]]
    assert data.labels() == ["bad", "good", None, "bad", "good"]
    assert LDTADataModule(repository / "data" / "test.parquet", label_column="label").labels() == ["good"]
    assert not calls


def test_a_hub_id_goes_to_load_dataset(repository, monkeypatch):
    real, asked = datasets.load_dataset, []
    monkeypatch.setattr(datasets, "load_dataset", lambda *a, **k: asked.append(a) or real(str(repository), **k))
    assert dense("someone/news", subset="small") == COUNTS
    assert asked == [("someone/news", "small")]


def test_a_saved_dataset(tmp_path):
    datasets.Dataset.from_dict({"text": TEXTS}).save_to_disk(tmp_path / "saved")
    assert dense("saved") == COUNTS


def test_the_cache_is_used_until_something_changes(tmp_path, monkeypatch):
    passes, real = [], encoding.encode
    monkeypatch.setattr(encoding, "encode", lambda *a: passes.append(1) or real(*a))
    file, cache = tmp_path / "news.txt", tmp_path / "cache"
    file.write_text("apple pear\nplum\n", "utf-8")
    assert dense(file, cache_dir=cache) == dense(file, cache_dir=cache) == [[1, 1, 0], [0, 0, 1]]
    assert dense(file, cache_dir=cache, vocabulary=LDTADataModule(file, cache_dir=cache)) == [[1, 1, 0], [0, 0, 1]]
    assert len(passes) == 1
    assert dense(file, cache_dir=cache, stop_words=["pear"]) == [[1, 0], [0, 1]]
    stamp = file.stat()
    file.write_text("apple plum\npear\n", "utf-8")
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert dense(file, cache_dir=cache) == [[1, 0, 1], [0, 1, 0]]
    for damaged in cache.glob("*/counts.arrow"):
        damaged.write_bytes(damaged.read_bytes()[:-40])
    assert dense(file, cache_dir=cache) == [[1, 0, 1], [0, 1, 0]]
    assert len(passes) == 4


def test_a_failed_encoding_leaves_nothing_behind(tmp_path):
    table = {"text": ["apple"] * 3000, "vector": [[1.0]] * 2999 + [None]}
    with pytest.raises(LDTAError, match="row 2999"):
        dense(table, embedding_column="vector", cache_dir=tmp_path)
    assert [path for path in tmp_path.iterdir() if path.suffix != ".lock"] == []


def test_choosing_words_is_bounded(monkeypatch):
    monkeypatch.setattr(vocabulary, "CAPACITY", 100)
    monkeypatch.setattr("ldta_lightning.data.readers.base.BLOCK_ROWS", 20)
    words = LDTADataModule([["common", f"rare{i}"] for i in range(5000)], min_df=1, max_df=1.0).vocabulary
    assert "common" in words and len(words) <= 100


@pytest.mark.parametrize("streaming", [False, True])
@pytest.mark.parametrize(("size", "batch_size", "ranks"), [(2, 4, 3), (2500, 700, 3), (12, 2, 2), (1, 1, 1)])
def test_ranks_share_a_pass_without_repeats(streaming, size, batch_size, ranks, monkeypatch):
    monkeypatch.setattr("ldta_lightning.data.batching.loaders._SHUFFLED_RUNS", 400)
    loader = LDTADataModule(["apple"] * size, streaming=streaming).train_dataloader()
    order = loader.sample(size).rows.tolist()
    assert sorted(order) == list(range(size))
    for rank in range(ranks):
        steps = list(loader.blocks(batch_size, ProcessGroup(rank, ranks)))
        assert len(steps) == -(-size // (batch_size * ranks))
        assert [row for chunk, _ in steps for row in chunk.numbers] == order[rank::ranks]


def test_filters_for_cells_and_genes_keep_every_row():
    data = LDTADataModule(csr_matrix(COUNTS), vocabulary=list("abcd"), min_df=2, min_document_words=1)
    assert data.vocabulary == ["c", "d"]
    assert (data.to_scipy().shape, data.to_scipy("all").shape) == ((3, 2), (5, 2))


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.array([[1, -2]]), {}, "negative count: -2.0 in row 0, column 1"),
        (np.array([[1, np.nan]]), {}, "non-finite"),
        (np.array([[2e9, 1]]), {}, "limit"),
        (np.ones((2, 3)), {"vocabulary": ["a", "b"]}, "wrong width"),
        ({"id": [1], "text": ["a"]}, {"text_column": "txt"}, "column 'txt' not found; the table has: id, text"),
        ({"title": ["a b"], "body": ["c d"]}, {}, r"2 text columns \(title, body\)"),
        (["the and", "of"], {}, "no words are left"),
        (TEXTS, {"min_df": 4}, "min_df=4"),
        ([], {}, "no documents"),
        ("missing.csv", {}, "no such file"),
        ("someone/news", {}, "the hub did not give it"),
        (TEXTS, {"val_fraction": 1.5}, "val_fraction"),
        (TEXTS, {"batch_size": 0}, "batch_size"),
        (TEXTS, {"stop_words": "klingon"}, "neither a file nor a language"),
        (TEXTS, {"cache_dir": "/dev/null/cache"}, "cache_dir"),
    ],
)
def test_bad_input_is_refused_by_name(source, options, cause):
    with pytest.raises(LDTAError, match=cause):
        dense(source, **options)
