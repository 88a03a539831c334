"""Teaching a study with ``codes``."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ldta_lightning import LDTAError, Study
from tests.helpers import make_reviews
from tests.study.helpers import checksums, sheet, study_of, subjects_of

CODES = {"cold coffee": "Food, drink", "app crash": "Tech", "late parcel": "Delivery; Tech", "friendly staff": "People"}


def true_codes(texts):
    return subjects_of(texts).map(CODES)


def coded_reviews(size=200, seed=0):
    reviews = make_reviews(seed=seed)
    is_coded = np.random.default_rng(0).permutation(len(reviews)) < size
    return reviews.assign(tags=true_codes(reviews["body"]).where(is_coded))


@pytest.fixture(scope="module")
def first_taught(tmp_path_factory):
    place = tmp_path_factory.mktemp("taught") / "out"
    return study_of(coded_reviews(), place, codes="tags"), place


@pytest.fixture
def taught(first_taught):
    shutil.copytree(first_taught[1], "out")
    return first_taught[0]


def fill_in(path, name, code_of, most=None):
    book = openpyxl.load_workbook(path)
    for _, text, code, *_ in list(book[name].iter_rows(min_row=2))[:most]:
        code.value = code_of(text.value)
    book.save(path)


def code_of(text):
    return true_codes(pd.Series([text]))[0]


def test_the_coded_rows_teach_the_rest_and_the_findings_are_about_the_codes(taught):
    rows = taught.rows
    assert (rows["predicted codes"] == true_codes(rows["body"])).all()
    assert rows["coded by people"].tolist() == rows["tags"].notna().tolist()
    assert taught.roles["groups"] == ["region"] and not taught.warned

    codes = sheet("Codes").set_index("name")
    assert list(codes.columns) == ["coded", "precision", "recall", "share", "share_low", "share_high"]
    for name, code in codes.iterrows():
        assert code.share_low <= true_codes(rows["body"]).str.contains(name).mean() <= code.share_high
        assert code.coded == rows["tags"].str.contains(name).sum()
    for sentence in ("commonest code is “Tech”", "“Food, drink” lowers", "“Delivery” is in", "“Tech” has risen"):
        assert sentence in taught.findings
    assert "cold coffee" not in taught.findings
    for name in ("Trends", "Changes", "Ratings", "Groups"):
        assert sheet(name)["kind"].drop_duplicates().tolist()[:2] == ["code", "topic"]


def test_the_shares_are_peoples_even_where_the_text_misleads():
    """People give "Urgent" mostly in the south, which no text shows."""
    reviews = make_reviews(2000)
    random = np.random.default_rng(1)
    is_urgent = random.random(2000) < np.where(reviews["region"] == "south", 0.6, 0.1)
    tags = pd.Series(np.where(is_urgent, "Urgent", "no theme")).where(random.permutation(2000) < 400)
    study_of(reviews.assign(tags=tags), codes="tags")
    assert sheet("Codes")["precision"][0] < 0.6
    for row in sheet("Groups").query("name == 'Urgent' and column == 'region'").itertuples():
        assert row.share_low < is_urgent[reviews["region"] == row.value].mean() < row.share_high < row.share + 0.1


def test_columns_of_ones_are_codes_and_no_groups(taught):
    reviews = coded_reviews()
    ticks = reviews.pop("tags").str.get_dummies("; ").replace(0, None).assign(Unused=None)
    pd.concat([reviews, ticks], axis=1).to_csv("ticks.csv", index=False)
    result = study_of("ticks.csv", "ticks", codes=list(ticks.columns))
    assert result.rows["predicted codes"].equals(taught.rows["predicted codes"])
    assert result.roles["groups"] == ["region"] and sheet("Codes", "ticks").iloc[-1]["coded"] == 0


def test_a_sample_makes_a_round_trip_and_the_listed_rows_stay_out_of_the_correction(ldta):
    make_reviews().to_csv("reviews.csv", index=False)
    study_of("reviews.csv")
    ldta("sample", "--ckpt_path", "out/model.ckpt", "--size", "150")
    fill_in("sample.xlsx", "Sample", lambda text: code_of(text).upper() if len(text) % 7 == 0 else code_of(text), 100)
    assert "People coded 100 of the 600" in ldta("revise", "out", "--codes", "sample.xlsx")
    assert set(sheet("Codes")["name"]) == {"Food, drink", "Tech", "Delivery", "People"}
    first_list = sheet("To code")

    fill_in("out/topics.xlsx", "To code", code_of, 30)
    before = checksums("out")
    with pytest.raises(SystemExit, match="30 rows, which would be lost"):
        ldta("revise", "out", "--title", "Other")
    assert checksums("out") == before
    said = " ".join(ldta("revise", "out", "--codes", "out/topics.xlsx").split())
    assert "People coded 130 of the 600" in said and "corrected by 100 that" in said
    assert not set(sheet("To code")["row"]) & set(first_list["row"][:30])

    ldta("sample", "--ckpt_path", "out/model.ckpt", "--output", "second.xlsx")
    assert "Delivery" in pd.read_excel("second.xlsx", "Codebook")["name"].tolist()
    ldta("revise", "out", "--codes", "")
    assert "predicted codes" not in Study.load("out").documents and Study.load("out").model.record.codebook is None


def test_a_later_file_is_coded_without_labels(taught, ldta):
    later = make_reviews(seed=3)
    later = later[(subjects_of(later["body"]) != "friendly staff") | (later.index % 4 == 0)]
    result = study_of(later, "later", model="out/model.ckpt")
    assert (result.rows["predicted codes"] == true_codes(result.rows["body"])).all()
    assert "“People” has fallen" in result.findings and "No random sample" in " ".join(
        result.study.findings.caveat.dropna()
    )
    share = sheet("Codes", "later").set_index("name")["share"]["People"]
    assert share == pytest.approx((result.rows["predicted codes"] == "People").mean(), abs=0.01)

    later.to_csv("later.csv", index=False)
    ldta("predict", "--ckpt_path", "out/model.ckpt", "--data.source", "later.csv", "--output", "later.xlsx")
    assert pd.read_excel("later.xlsx", "Documents")["predicted codes"].equals(result.rows["predicted codes"])
    assert "predicted codes" not in study_of(later, "plain", model="out/model.ckpt", codes="").rows


def test_the_codes_survive_edits_of_the_topics(taught):
    edited = taught.study.edit([{"merge": [0, 1], "name": "both"}])
    assert edited.documents["predicted codes"].equals(taught.rows["predicted codes"])
    assert "“Food, drink” lowers" in " ".join(edited.findings["finding"])


def test_numbers_are_the_coders_own_and_draw_a_warning():
    reviews = coded_reviews()
    numbers = dict(zip(CODES.values(), ["1", "2", "2,3", "4"], strict=True))
    result = study_of(reviews.assign(tags=reviews["tags"].map(numbers)), codes="tags")
    assert "not as the numbers of topics" in result.warned
    assert result.rows["predicted codes"].equals(true_codes(reviews["body"]).map(numbers).str.replace(",", "; "))


def test_a_topic_that_the_coders_skipped_is_named_with_a_warning():
    reviews = coded_reviews()
    result = study_of(reviews.assign(tags=reviews["tags"].mask(reviews["tags"] == "People")), codes="tags")
    assert "may miss the topic “friendly staff”" in result.findings
    assert "do not look like a random sample" in result.warned
    assert "random sample" in result.study.findings["caveat"][0]


def test_a_columns_codes_are_of_whole_rows_however_they_are_cut():
    reviews = coded_reviews()
    reviews.loc[5, "body"] = ""
    result = study_of(reviews.assign(body=(reviews["body"] + " ") * 4), codes="tags", passages=20)
    assert result.rows["predicted codes"].fillna("").equals(true_codes(reviews["body"]).fillna(""))
    assert "of the rows" in result.findings


@pytest.mark.parametrize(
    ("change", "codes", "cause"),
    [
        ({}, "tgas", "'tgas' not found"),
        ({"tags": None}, "tags", "no row has a code"),
        ({}, "review_id", "600 different codes"),
        ({}, ["region"], "1, 0 or nothing"),
        ({}, "absent.xlsx", "absent.xlsx"),
        ({}, 3, "codes must be"),
        ({}, "shop", "the same codes"),
        ({"tags": ["a", "b"] + [None] * 598}, "tags", "only 2 "),
    ],
)
def test_codes_that_cannot_teach_are_refused_before_the_fit(monkeypatch, change, codes, cause):
    monkeypatch.delattr("ldta_lightning.study.fitting.fit")
    with pytest.raises(LDTAError, match=cause):
        study_of(coded_reviews().assign(**change), codes=codes)
    assert not Path("out").exists()


def test_a_sample_of_other_documents_is_refused(taught):
    reviews = make_reviews(seed=1)[:50]
    sample = pd.DataFrame({"id": reviews["review_id"], "text": reviews["body"], "code": true_codes(reviews["body"])})
    with pytest.raises(LDTAError, match="are not those of the documents"):
        taught.study.revised([], {}, codes=sample)
