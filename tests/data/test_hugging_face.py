import datasets
import pytest
from datasets import Dataset, DatasetDict

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import rows, write

TEXTS = ["fig plum", "kiwi"]


def test_a_column_and_a_transform():
    dataset = Dataset.from_dict({"title": TEXTS, "body": ["a", "b"]})
    assert rows(dataset["title"])[0] == rows(dataset.to_iterable_dataset()["title"])[0] == TEXTS
    for ending in ("lime", "pear"):
        changed = dataset.with_transform(lambda block, end=ending: {"text": [f"{t} {end}" for t in block["title"]]})
        assert LDTADataModule(changed).vocabulary == sorted(["fig", "kiwi", "plum", ending])


@pytest.mark.parametrize("streamed", [False, True])
def test_unused_columns_are_not_decoded(streamed):
    broken = [{"bytes": b"no picture", "path": None}] * 2
    dataset = Dataset.from_dict({"text": TEXTS, "photo": broken}).cast_column("photo", datasets.Image())
    data = LDTADataModule(dataset.to_iterable_dataset() if streamed else dataset)
    assert data.dataset.column_names == ["text", "words", "counts"]


def test_splits_with_longer_names():
    one, two = Dataset.from_dict({"text": TEXTS[:1]}), Dataset.from_dict({"text": TEXTS})
    data = LDTADataModule(DatasetDict(train_sft=two, validation_matched=one, validation_mismatched=one, test_sft=one))
    assert [data.to_scipy(split).shape[0] for split in ("train", "val", "test")] == [2, 2, 1]
    assert LDTADataModule(DatasetDict(train=one, train_extra=two)).to_scipy().shape[0] == 1
    both = DatasetDict(train_sft=two, train_gen=one)
    with pytest.raises(LDTAError, match="train_sft, train_gen could each.*Set split"):
        rows(both)
    assert rows(both, split="train_gen")[0] == TEXTS[:1]
    with pytest.raises(LDTAError, match="no split 'dev'; it has: train_sft, train_gen"):
        rows(both, split="dev")


@pytest.fixture
def repository():
    write("repository/en/a.csv", "text\nNA\nfig\n")
    write("repository/en/b.csv", "text\nplum\n")
    write("repository/de.csv", "id;text\n1;Feige\n")
    english = (
        "- config_name: en\n  data_files:\n  - split: train\n    path: en/a.csv\n  - split: test\n    path: en/b.csv\n"
    )
    write("repository/README.md", f"---\nconfigs:\n{english}- config_name: de\n  data_files: de.csv\n  sep: ';'\n---\n")
    return "repository"


def test_the_subsets_of_a_repository_of_csv_files(repository):
    assert rows(repository, subset="en")[0] == ["NA", "fig", "plum"]
    assert rows(repository, subset="en", split="test")[0] == ["plum"]
    assert rows(repository, subset="de") == (["Feige"], ["1"])
    for subset in (None, "fr"):
        with pytest.raises(LDTAError, match=r"set subset.*\['en', 'de'\]"):
            rows(repository, subset=subset)


def test_split_and_revision_go_to_the_hub(monkeypatch):
    asked = []
    monkeypatch.setattr(
        datasets, "load_dataset", lambda *_, **given: asked.append(given) or Dataset.from_dict({"text": TEXTS})
    )
    assert rows("someone/news", split="test[:2]", revision="v2")[0] == TEXTS
    assert asked == [{"streaming": False, "split": "test[:2]", "revision": "v2"}]
    with pytest.raises(LDTAError, match="revision is for a dataset on the hub"):
        rows(TEXTS, revision="v2")
