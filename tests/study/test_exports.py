"""Surveys, tickets and reviews as their tools export them."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
import xlsxwriter

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.study.roles.ratings import read_ratings
from tests.helpers import REVIEWS, checkpoint_of, make_reviews, make_stories
from tests.study.helpers import sheet, study_of, subjects_of

WORDS = {1: "Very poor", 2: "Poor", 3: "Neither good nor poor", 4: "Good", 5: "Very good"}
FOOTER = "\n\nThis message is confidential and meant solely for its recipient. If it reached you in error, delete it."


@pytest.fixture
def reviews():
    table = make_reviews(400).drop(columns=["weather", "shop"])
    table.loc[::9, "stars"] = 3
    return table.assign(posted=pd.to_datetime(table["posted"], dayfirst=True))


def write_rows(rows):
    with open("export.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return "export.csv"


@pytest.mark.parametrize(
    "form",
    [
        "{}.0 out of 5 stars".format,
        "{}/5".format,
        "{} Sterne".format,
        "{},0 von 5".format,
        lambda n: "★" * n + "☆" * (5 - n),
        lambda n: "⭐️" * n,
        lambda n: f"{n} - {WORDS[n]}",
        lambda n: f"{WORDS[n]} ({n})",
        lambda n: {1: "1 (worst)", 5: "5 (best)"}.get(n, str(n)),
        WORDS.get,
        lambda n: ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"][n - 1],
        lambda n: ["Poor", "Fair", "Good", "Very good", "Excellent"][n - 1],
    ],
)
def test_the_forms_of_a_rating(form):
    ratings = read_ratings(pa.table({"Q1": [*map(form, [5, 1, 3, 2, 4] * 4), "Don't know", None]}), "Q1")
    np.testing.assert_array_equal(ratings.values, [5, 1, 3, 2, 4] * 4 + [np.nan] * 2)


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (range(1, 6), [99]),
        (range(1, 6), [-1]),
        (range(1, 6), [7]),
        (range(1, 6), [-9, 98, 99]),
        (range(1, 5), [9]),
        (range(11), [-1, 99]),
        (range(0, 101, 5), [999]),
        (range(1, 8), []),
        (range(-2, 3), []),
        (range(2, 11, 2), []),
        ([1, 2, 3, 4, 5, 7, 8, 10], []),
    ],
)
def test_codes_for_no_answer(scale, codes):
    ratings = read_ratings(pa.table({"rating": [*scale, *codes] * 10}), "rating")
    assert ratings.points.tolist() == list(scale)
    assert len(ratings.remarks) == bool(codes)


WAYS = {
    "excel": lambda table: table.to_excel("t.xlsx", index=False) or "t.xlsx",
    "german csv": lambda table: (
        table.astype({"stars": float}).to_csv("t.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False)
        or "t.csv"
    ),
    "american utf-16": lambda table: (
        table.assign(stars=table["stars"].map("{} out of 5 stars".format)).to_csv(
            "t.txt", sep="\t", date_format="%m/%d/%y %I:%M %p", encoding="utf-16", index=False
        )
        or Path("t.txt").rename("t.tsv")
    ),
    "json with epochs": lambda table: (
        table.assign(posted=table["posted"].astype("datetime64[ms]").astype("int64")).to_json(
            "t.json", orient="records"
        )
        or "t.json"
    ),
    "serial numbers": lambda table: table.assign(posted=(table["posted"] - pd.Timestamp("1899-12-30")).dt.days),
    "spelled out": lambda table: table.assign(
        posted=table["posted"].dt.strftime("%A, %B %d, %Y at 12:00:00 AM Pacific Standard Time"),
        stars=table["stars"].map(WORDS),
    ),
    "ordered category": lambda table: table.assign(
        stars=pd.Categorical.from_codes(table["stars"] - 1, ["meh", "lame", "so-so", "nice", "fab"], ordered=True)
    ),
}


def test_a_table_gives_the_same_findings_however_it_is_saved(reviews):
    expected = study_of(reviews).findings
    assert "has risen" in expected
    assert "“stars”" in expected
    assert dict.fromkeys(WAYS, expected) == {name: study_of(save(reviews)).findings for name, save in WAYS.items()}


def test_a_rating_is_known_by_its_values_and_mere_codes_are_not(reviews):
    branches = subjects_of(reviews["body"]).map(dict(zip(REVIEWS, [3, 1, 5, 2], strict=True)))
    branches[::9] = 4
    table = reviews.rename(columns={"stars": "Q7"}).assign(region=branches)
    assert study_of(table).roles["rating"] == "Q7"
    assert study_of(table.drop(columns="Q7")).roles["rating"] is None


def test_what_cannot_be_read_is_named_in_a_warning(reviews):
    stars = reviews["stars"].astype(object).mask(reviews.index % 10 == 0, 99).mask(reviews.index == 1, "about 4")
    posted = reviews["posted"].dt.strftime("%Y-%m-%d").mask(reviews.index == 2, "last week")
    region = reviews["region"].mask(reviews.index % 4 == 0, reviews["region"].str.title())
    result = study_of(reviews.assign(stars=stars, posted=posted, region=region))
    assert (result.roles["rating"], result.roles["time"]) == ("stars", "posted")
    for cause in ("'about 4'", "99 in 40 rows", "'last week'", "differ only in case"):
        assert cause in result.warned
    assert sheet("Topics")["mean stars"].max() <= 5

    as_dates = pd.to_datetime(reviews["stars"].map("2024-05-0{}".format))
    assert "ratings such as 4/5" in study_of(reviews.assign(stars=as_dates)).warned


def test_mixed_orders_are_counted_and_the_flag_mends_them(reviews):
    days = reviews["posted"]
    is_american = (reviews.index % 5 == 0) & (days.dt.day > 12)
    table = reviews.assign(posted=days.dt.strftime("%d/%m/%Y").mask(is_american, days.dt.strftime("%m/%d/%Y")))
    result = study_of(table)
    assert result.roles["time"] is None
    assert f"{is_american.sum()} have the month first" in result.warned
    assert "--date_format" in result.warned
    assert study_of(table, date_format="%d/%m/%Y").findings == study_of(reviews).findings


def test_the_time_is_when_the_text_was_written(reviews):
    random = np.random.default_rng(0)

    def shifted(least, most):
        return reviews["posted"] + pd.to_timedelta(random.integers(least, most, len(reviews)), "D")

    rivals = {"Handling time": random.integers(1, 300, 400), "D1": shifted(-20_000, -7000), "D2": shifted(0, 9)}
    assert (
        study_of(pd.concat([pd.DataFrame(rivals), reviews.rename(columns={"posted": "D3"})], axis=1)).roles["time"]
        == "D3"
    )
    assert study_of(reviews.rename(columns={"posted": "Member since"})).roles["time"] is None


def test_vectors_timestamps_and_options_are_not_the_text(reviews):
    random = np.random.default_rng(0)
    options = ["It was near to where I live", "A friend told me about it", "I saw it on the way to work"]
    rivals = {
        "vector": [str(row.tolist()) for row in random.normal(size=(400, 30))],
        "when": reviews["posted"].dt.strftime("%A, %B %d, %Y at 10:15:00 AM Central European Standard Time"),
        "why": [";".join(random.choice(options, 2, replace=False)) for _ in range(400)],
    }
    assert study_of(reviews.assign(**rivals)).roles["text"] == ["body"]
    with pytest.raises(LDTAError, match="no free text.*'why' holds the options of a closed question"):
        study_of(pd.DataFrame(rivals))


def test_several_questions(reviews):
    table = reviews.assign(other=make_stories(400)["text"])
    assert "'other': it is free text too" in study_of(table, text_column="body").said

    table.loc[:99, "other"] = "Nothing"
    table.loc[:9, "body"] = None
    result = study_of(table, questions=["body", "other"], num_topics=8)
    assert result.roles["text"] == ["body", "other"]
    assert (result.roles["groups"][0], result.roles["cluster"]) == ("question", "document")
    assert "100 of 800 answers (12%) are stock replies" in result.said
    assert result.rows["left out"].notna().tolist() == [True] * 10 + [False] * 390
    assert result.rows["leading topic"][10:100].tolist() == subjects_of(reviews["body"][10:100]).tolist()


def test_rows_that_are_no_answers_keep_their_places_and_have_no_shares(reviews, ldta):
    reviews.loc[:79, "body"] = ["Did not answer", "k.A.", None, "-"] * 20
    reviews.loc[80::3, "body"] += FOOTER
    reviews.to_csv("reviews.csv", index=False)
    output = ldta("analyze", "reviews.csv", "--output=out", "--num_topics=4", "--embedding_model=false",
                  "--where", "region=north", "--where=stars!=3")  # fmt: skip
    rows = sheet("Documents")
    expected = pd.Series(["stock reply", "stock reply", "no text", "stock reply"] * 20 + [""] * 320)
    expected[(reviews["region"] != "north") | (reviews["stars"] == 3)] = "filtered"
    assert rows["left out"].fillna("").tolist() == expected.tolist()
    assert rows[list(REVIEWS)].notna().all(axis=1).tolist() == (expected == "").tolist()
    assert rows["body"].fillna("").tolist() == reviews["body"].fillna("").tolist()
    assert "This message is confidential" in " ".join(output.split())

    model = LDTAModule.load_from_checkpoint("out/model.ckpt")
    assert not {"answer", "confidential"} & set(model.vocabulary)
    again = LDTAModule.load_from_checkpoint(checkpoint_of(ldta("fit", "--config", "out/config.yaml")))
    torch.testing.assert_close(again.topics, model.topics)

    for source in ([], ["--data.source=reviews.csv"]):
        ldta("sample", "--ckpt_path=out/model.ckpt", "--size=400", "--output=sample.csv", *source)
        assert set(pd.read_csv("sample.csv")["id"]) == set(reviews["review_id"][expected == ""])
        Path("sample.csv").unlink()
    assert study_of(reviews, "later", model="out/model.ckpt").rows["left out"].fillna("").tolist() == expected.tolist()


def test_each_kind_of_screening_can_be_turned_off(reviews, ldta):
    reviews.loc[:79, "body"] = "Did not answer"
    reviews.loc[80::3, "body"] += FOOTER
    pd.concat([reviews] * 2).to_csv("reviews.csv", index=False)
    flags = [
        f"--{name}=false" for name in ("skip_stock_replies", "strip_boilerplate", "skip_copies", "embedding_model")
    ]
    ldta("analyze", "reviews.csv", "--output=out", "--num_topics=4", *flags)
    model = LDTAModule.load_from_checkpoint("out/model.ckpt")
    assert {"answer", "confidential"} <= set(model.vocabulary)
    assert model.record.documents == 800
    assert "repeat an earlier one" not in Path("out/report.html").read_text("utf-8")


def test_columns_of_one_name_get_distinct_names(reviews):
    other = "Other (please specify)"
    rows = [["ID", "Shop?", "", "Way?", "", "Why?"], ["", "Response", other, "Response", other, "Open-Ended Response"]]
    rows += [[row, "North", "", "Bus", "", text] for row, text in enumerate(reviews["body"])]
    assert {f"Shop? {other}", f"Way? {other}"} < set(study_of(write_rows(rows)).rows.columns)

    rows = [["Labels", "Labels", "Comment", "Comment"], *(["a", "b", text, ""] for text in reviews["body"])]
    result = study_of(write_rows(rows))
    assert result.rows.columns[:4].tolist() == ["Labels", "Labels-1", "Comment", "Comment-1"]
    with pytest.warns(UserWarning, match="2 columns named 'Comment'"):
        LDTADataModule("export.csv", "Comment").prepare()


@pytest.mark.parametrize("header", ["What could we have done better?", "Please tell us why you gave this score"])
def test_a_header_may_be_a_question_but_a_first_question_is_no_header(reviews, header):
    assert len(study_of(write_rows([[header], *zip(reviews["body"])])).rows) == 400
    with pytest.raises(LDTAError, match="may not be the header"):
        study_of(write_rows([[header], *zip(reviews["body"] + "?")]))


def test_a_carriage_return_in_a_workbook_is_no_word(reviews):
    with xlsxwriter.Workbook("comments.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["text", "red\r\napple", "green\r\npear"])
    assert sorted(LDTADataModule("comments.xlsx").vocabulary) == ["apple", "green", "pear", "red"]


def test_a_text_that_emoji_make_too_long_for_a_cell_is_marked(reviews):
    reviews["note"] = ["😀" * 20_000] + [""] * 399
    assert "cut short" in study_of(reviews).warned
    assert sheet("Documents")["note"][0].endswith("…")
    assert pd.read_parquet("out/topics.documents.parquet")["note"][0] == reviews["note"][0]


def test_the_patients_feedback(shared):
    result = study_of(shared / "patient_feedback.csv", num_topics=15)
    rows = result.rows
    is_stock = rows["FFT answer"].str.strip(" .").str.lower().isin(["did not answer", "nothing"])
    assert (rows["left out"][is_stock] == "stock reply").mean() > 0.9
    assert (result.roles["text"], result.roles["rating"]) == (["FFT answer"], "FFT categorical answer")
    assert "5,184 rows have the day first" in result.warned
    assert "6, 7 in" in result.warned
