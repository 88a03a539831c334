"""``data.dataset``, the columns that travel with the counts, and a data module that never changes."""

import os
import pickle
from unittest import mock

import datasets
import numpy as np
import pandas as pd
import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.data.cache import Cache
from tests.data.files import write
from tests.helpers import fit, trainer

CSV = "id,text,year,words,code\n007,Figs and plums,1990,3,01\n008,,NA,0,02\n009,Plums plums kiwis,1992,3,x\n"


def dense(source, split="train", **options):
    return LDTADataModule(source, **options).to_scipy(split).toarray().tolist()


def test_the_dataset_has_the_counts_beside_the_sources_columns():
    data = LDTADataModule(write("t.csv", CSV))
    assert data.vocabulary == ["figs", "kiwis", "plums"]
    assert data.dataset.to_dict() == {
        "id": ["007", "008", "009"],
        "text": ["Figs and plums", "", "Plums plums kiwis"],
        "year": [1990, None, 1992],
        "source_words": [3, 0, 3],
        "code": ["01", "02", "x"],
        "words": [[0, 2], [], [1, 2]],
        "counts": [[1, 1], [], [1, 2]],
    }
    assert len(data.dataset.cache_files) == 2


def test_a_columns_type_holds_all_its_blocks(monkeypatch):
    monkeypatch.setattr("ldta_lightning.data.readers.base.BLOCK_ROWS", 1)
    write("t.csv", "text,a,b,c\nfig,1,NA,\nfig,2.5,3,\nfig,,x,\n")
    expected = {"a": [1, 2.5, None], "b": ["NA", "3", "x"], "c": [None] * 3}
    assert LDTADataModule("t.csv").dataset.select_columns(list("abc")).to_dict() == expected
    records = [{"text": "fig", "a": value, "b": other} for value, other in [(None, 1), (1, "x"), (2.5, [3])]]
    found = LDTADataModule(records).dataset.select_columns(["a", "b"]).to_dict()
    assert found == {"a": [None, 1, 2.5], "b": [["1"], ["x"], ["3"]]}


def test_a_filtered_and_saved_dataset_is_a_source(stories):
    data = LDTADataModule(stories, lemmas=True, val_fraction=0.1)
    kept = np.array(stories["label"]) != "oil"
    data.dataset.filter(lambda row: row["label"] != "oil").save_to_disk("saved")
    again = LDTADataModule("saved", label_column="label")
    assert again.vocabulary == data.vocabulary and again.classes == ["farm", "music", "sport"]
    assert (again.to_scipy("all") != data.to_scipy("all")[kept]).nnz == 0
    assert again.to_scipy("val").shape[0] == list(again.dataset["ldta_split"]).count("val") > 0
    assert next(again.tokens("all")) == list(data.tokens("all"))[1]
    model = fit(again, 3)
    assert model.encode(["Guitars"]).counts.sum() == 1
    assert torch.equal(model.transform(data.dataset), model.transform(stories["text"]))


def test_a_datasets_counts_serve_until_its_text_is_to_be_cut_anew(story_model):
    source = LDTADataModule(["fig oil oil", "fig"]).dataset.map(lambda row: {"counts": [5.0] * len(row["words"])})
    assert dense(source) == dense(source.to_iterable_dataset(), vocabulary=["fig", "oil"]) == [[5, 5], [5, 0]]
    assert dense(source, min_df=2) == [[5], [5]]
    assert dense(source, text_column="text") == dense(source, min_length=1) == [[1, 2], [1, 0]]
    assert story_model.encode(source).counts.tolist() == [2]
    source.remove_columns("text").to_parquet("counts.parquet")
    assert dense("counts.parquet", vocabulary=["fig", "oil"]) == [[5, 5], [5, 0]]
    with pytest.raises(LDTAError, match="broken sparse matrix"):
        dense(source.map(lambda row: {"words": [word + 7 for word in row["words"]]}))
    with pytest.raises(LDTAError, match="one vocabulary"):
        dense(datasets.concatenate_datasets([source, LDTADataModule(["kiwi"]).dataset.cast(source.features)]))


def test_a_matrix_with_metadata():
    counts, frame = np.array([[1, 0.1], [0, 2], [3, 3]]), pd.DataFrame({"id": list("abc"), "kind": list("xyx")})
    data = LDTADataModule(counts, metadata=frame, label_column="kind")
    assert (data.labels(), data.id_column) == (list("xyx"), "id")
    assert data.dataset[0] == {"id": "a", "kind": "x", "words": [0, 1], "counts": [1, 0.1]}
    assert dense(data.dataset) == counts.tolist()


@pytest.mark.parametrize("streaming", [False, True])
def test_any_column_travels_in_a_batch(streaming):
    write("more.csv", "party,id\nleft,007\nright,008\nleft,009\n")
    data = LDTADataModule(
        write("t.csv", CSV), metadata="more.csv", batch_columns=["year", "party"], batch_size=2, streaming=streaming
    )
    seen = {}
    for batch in data.train_dataloader():
        batch = batch.to("cpu")
        for row, year, party in zip(
            batch.rows, batch.columns["year"].nan_to_num(), batch.columns["party"], strict=True
        ):
            seen[int(row)] = int(year), party
    assert seen == {0: (1990, "left"), 1: (0, "right"), 2: (1992, "left")}


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        ({"a": [1, 2]}, "metadata has 2 rows, but t.csv has 3"),
        ({"a": [1, 2, 3, 4]}, "metadata has 4 rows, but t.csv has 3"),
        ({"id": ["007", "009", "010"]}, "no row for 1 of the 3 documents of t.csv: '008'"),
        ({"code": ["01", "01", "x"]}, "'01' in row 1 of metadata, but '02'"),
        (np.ones((3, 2)), "one table"),
        ("none.csv", "no such file"),
    ],
)
def test_metadata_that_does_not_fit_is_refused(metadata, cause):
    with pytest.raises(LDTAError, match=cause):
        dense(write("t.csv", CSV), metadata=metadata)


def test_looking_changes_nothing(story_model):
    old = pickle.loads(pickle.dumps(story_model))
    texts, own = ["oil oil kiwi", "wheat lime oil"], ["kiwi", "lime", "oil", "wheat"]
    looked_at = LDTADataModule(texts)
    assert looked_at.vocabulary == own
    assert torch.equal(torch.cat(trainer().predict(old, looked_at)), old.transform(texts))
    assert looked_at.vocabulary == own

    shown = LDTADataModule(texts)
    old.document_table(shown)
    trainer(max_epochs=1).fit(new := LDTAModule(2), shown)
    assert new.vocabulary == own
    assert torch.equal(torch.cat(trainer().predict(old, shown)), old.transform(texts))


def test_tokens_and_counts_agree_under_a_filter():
    data = LDTADataModule(["fig plum", "fig", "kiwi plum lime"], min_document_words=2)
    assert list(map(len, data.tokens())) == data.to_scipy().sum(1).A1.tolist() == [2, 3]


def test_scoring_the_training_rows_is_said(story_model, stories, recwarn):
    model = pickle.loads(pickle.dumps(story_model))
    with pytest.warns(UserWarning, match="no test split, so all its rows are scored"):
        trainer().test(model, LDTADataModule(stories), verbose=False)
    trainer().test(
        model, LDTADataModule(stories | {"part": ["train", "test"] * 100}, split_column="part"), verbose=False
    )
    trainer().test(model, LDTADataModule(stories, split="test"), verbose=False)
    trainer().test(model, LDTADataModule(stories["text"][:50]), verbose=False)
    assert not [warning for warning in recwarn if "no test split" in str(warning.message)]


def test_the_least_recently_used_entries_go_first(tmp_path, monkeypatch):
    cache = tmp_path / "cache"

    def use(word):
        before = set(cache.glob("*/used"))
        dense([word] * 20_000, cache_dir=cache)
        return {path.parent for path in set(cache.glob("*/used")) - before}

    old = write(cache / ("0" * 32) / "corpus.json", "{}").parent
    os.utime(old / "corpus.json", (0, 0))
    not_ours = write(cache / ("1" * 32) / "thesis.txt", "mine")
    first, second = use("fig"), use("yam")
    assert use("fig") == set()
    size = sum(file.stat().st_size for file in cache.rglob("*") if file.is_file())
    monkeypatch.setenv("LDTA_CACHE_GB", str(1.2 * size / 1e9))
    third = use("nut")
    assert all(entry.exists() for entry in first | third) and not_ours.exists()
    assert not old.exists() and not any((entry / "counts.arrow").exists() for entry in second)
    assert dense(["yam"] * 20_000, cache_dir=cache) == [[1]] * 20_000


def test_a_cache_within_its_limit_is_not_measured_for_every_entry(tmp_path):
    with mock.patch.object(Cache, "_evict", autospec=True, side_effect=Cache._evict) as measuring:
        for word in ("fig", "yam", "nut", "plum"):
            dense([word], cache_dir=tmp_path)
    assert measuring.call_count == 1


def test_an_entry_in_use_is_not_evicted(tmp_path, monkeypatch):
    monkeypatch.setenv("LDTA_CACHE_GB", "0")
    data = LDTADataModule(["fig"], cache_dir=tmp_path)
    data.setup()
    dense(["plum"], cache_dir=tmp_path)
    assert data.dataset[0]["counts"] == [1]
