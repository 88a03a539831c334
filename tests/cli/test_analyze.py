"""``ldta analyze`` and ``analyze``: the choices, the findings and the folder."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, analyze
from ldta_lightning.common import workbooks
from tests.helpers import REVIEWS, checkpoint_of, make_reviews, run

PLAIN = {"embedding_model": False}
QUICK = PLAIN | {"num_topics": 4}
FILES = ["config.yaml", "model.ckpt", "report.html", "study.zip", "topics.xlsx"]


def files_of(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def sheet(name, path="reviews_topics/topics.xlsx"):
    return pd.read_excel(path, name, engine="openpyxl")


def flat(output):
    return " ".join(output.split())


@pytest.fixture
def reviews():
    (table := make_reviews()).to_csv("reviews.csv", index=False)
    return table


def test_one_command_finds_the_columns_the_topics_and_what_was_planted(ldta, reviews):
    output = flat(ldta("analyze", "reviews.csv", "--embedding_model", "false"))
    assert files_of("reviews_topics") == FILES
    for choice, flag in [
        ("Text 'body'", "text_column"),
        ("Id 'review_id'", "id_column"),
        ("Time 'posted'", "time"),
        ("Rating 'stars'", "rating"),
        ("Groups 'region'", "groups"),
    ]:
        assert f"{choice} [--{flag}]" in output
    assert "Topics 4, " in output and "'shop': it does not vary" in output and "--content" not in output
    assert '"app crash" has risen most' in output and 'Text about "cold coffee" lowers the mean' in output
    assert re.search('"late parcel" takes ..% of the text where "region" is north', output)

    rows, topics = sheet("Documents"), sheet("Topics")
    pd.testing.assert_frame_equal(rows[reviews.columns.drop("posted")], reviews.drop(columns="posted"))
    assert list(rows.columns[:9]) == [*reviews.columns, "leading topic", "left out"]
    assert all(name in text for name, text in zip(rows["leading topic"], rows.body, strict=True))
    assert set(topics.name) == set(rows.columns[9:]) == set(REVIEWS)
    np.testing.assert_allclose(rows[topics.name].mean(), topics.share, atol=1e-3)
    book = openpyxl.load_workbook("reviews_topics/topics.xlsx")
    assert {"Trends", "Groups", "Ratings"} < set(book.sheetnames)
    assert all(each.auto_filter.ref == each.dimensions and each.freeze_panes == "A2" for each in book)


def test_its_config_repeats_the_fit_from_another_folder(ldta, reviews, monkeypatch):
    model = analyze("reviews.csv", seed=3, min_df=2, covariates="region", **PLAIN)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    again = LDTAModule.load_from_checkpoint(checkpoint_of(ldta("fit", "--config", "../reviews_topics/config.yaml")))
    torch.testing.assert_close(again.topics, model.topics)
    assert again.tree.parents == model.tree.parents and again.hparams["seed"] == 3


def test_an_earlier_folder_is_kept_unless_asked_and_after_a_failure(ldta, reviews, monkeypatch):
    analyze("reviews.csv", **QUICK)
    Path("reviews_topics/mine.txt").write_text("notes", "utf-8")
    before = Path("reviews_topics/model.ckpt").read_bytes()
    with pytest.raises(SystemExit, match="--overwrite"):
        ldta("analyze", "reviews.csv")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("ldta_lightning.report.page.write_page", lambda *_: 1 / 0)
        analyze("reviews.csv", num_topics=3, overwrite=True, **PLAIN)
    assert Path("reviews_topics/model.ckpt").read_bytes() == before
    ldta("analyze", "--overwrite", "reviews.csv", "--num-topics=3", "--data.embedding_model=false", "--time", "")
    assert len(sheet("Topics")) == 3 and files_of("reviews_topics") == sorted([*FILES, "mine.txt"])
    assert "Trends" not in openpyxl.load_workbook("reviews_topics/topics.xlsx").sheetnames


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"num_topic": 3}, "Did you mean num_topics"),
        ({"rating": "score"}, "column 'score' not found"),
        ({"time": "region"}, "not a number"),
        ({"llm": "localhost model"}, "http://"),
        ({"streaming": True}, "ldta fit"),
        ({"output": "reviews.csv"}, "is a file"),
    ],
)
def test_bad_settings_name_their_cause_and_write_nothing(reviews, settings, cause):
    with pytest.raises(LDTAError, match=cause):
        analyze("reviews.csv", **QUICK, **settings)
    assert files_of(".") == ["reviews.csv"]


def test_next_weeks_file_is_scored_under_the_same_topics(ldta, reviews):
    analyze("reviews.csv", **QUICK)
    make_reviews(seed=1).to_csv("same.csv", index=False)
    output = flat(ldta("analyze", "same.csv", "--model", "reviews_topics/model.ckpt"))
    assert "No topic has clearly changed" in output and "No theme of these documents is new" in output
    assert files_of("same_topics") == FILES

    themes = {**REVIEWS, "hidden fee": "charge invoice refund billing card bank overdraft receipt"}
    make_reviews(1500, 2, themes)[-400:].to_csv("next.csv", index=False)
    output = flat(ldta("analyze", "next.csv", "--model=reviews_topics/model.ckpt"))
    assert '"app crash" has risen from' in output and 'One theme is new: "hidden fee"' in output
    rows = sheet("Documents", "next_topics/topics.xlsx")
    assert set(rows.columns[-4:]) == set(REVIEWS) and len(rows) == 400
    is_new = rows.body.str.contains("hidden fee")
    assert rows.novelty[is_new].min() > rows.novelty[~is_new].quantile(0.9)
    assert LDTAModule.load_from_checkpoint("next_topics/extended.ckpt").num_topics == 5


def test_long_texts_are_cut_and_keep_their_own_rows_of_metadata(ldta):
    reviews, names = make_reviews(1200), [f"speech {number}.txt" for number in range(24)]
    Path("speeches").mkdir()
    for name, part in zip(names, np.split(reviews.body.to_numpy(), 24), strict=True):
        Path("speeches", name).write_text("\n\n".join(part), "utf-8")
    pd.DataFrame({"file": names, "year": range(1990, 2014)})[::-1].to_csv("years.csv", index=False)
    output = flat(ldta("analyze", "speeches/", "--metadata", "years.csv", "--embedding_model=false", "--num_topics=4"))
    assert "cut into passages" in output and "Time 'year'" in output and '"app crash" has risen most' in output
    rows = sheet("Documents", "speeches_topics/topics.xlsx")
    assert len(rows) == 24 and (rows.year - 1990).tolist() == [int(re.search(r"\d+", x)[0]) for x in rows.iloc[:, 0]]
    assert rows[rows.year > 2009]["app crash"].min() > rows[rows.year < 2006]["app crash"].mean()


@pytest.mark.parametrize("blank", [None, "", " "])
def test_long_texts_keep_their_own_topics_when_some_ids_are_blank(blank):
    table = make_reviews(60)[["review_id", "body"]].rename(columns={"review_id": "id"})
    table["body"] = (table.body + " ") * 25
    table.loc[[3, 30], "id"] = blank
    model = analyze(table, "out", **QUICK)
    rows = sheet("Documents", "out/topics.xlsx")
    assert pd.crosstab(rows.body.str.split().str[1], rows["leading topic"]).max(axis=1).sum() == len(table)

    by_text = model.proportion_table(LDTADataModule(table, passages=True), by="document")
    assert by_text["leading"].tolist() == rows["leading topic"].tolist()
    assert by_text.index[[2, 3]].tolist() == [table.id[2], "row 3"]


def test_the_review_is_chosen_over_a_reply_and_a_title_goes_before_it(reviews, capsys):
    replies = [f"Thank you for your review, which we have read with care, dear guest {n}." for n in range(600)]
    analyze(reviews.assign(owner_reply=replies, title=make_reviews(seed=5).body.str[20:70]), **QUICK)
    assert "Text 'title', 'body'" in flat(capsys.readouterr().out)


def test_cells_of_one_donor_are_not_independent(capsys):
    """Each donor has a mixture of their own, which is no finding about the arm that they are in."""
    import anndata

    random, donors = np.random.default_rng(0), np.repeat(np.arange(8), 60)
    programmes = random.dirichlet(np.full(60, 0.1), 3)
    shares = np.array([random.dirichlet(own) for own in random.uniform(0.1, 1, (8, 3))[donors]])
    columns = {"donor": [f"D{number}" for number in donors], "arm": np.where(donors % 2, "treated", "control")}
    cells = anndata.AnnData(
        random.multinomial(300, shares @ programmes).astype("float32"),
        pd.DataFrame(columns, [f"cell{number}" for number in range(480)]),
        pd.DataFrame(index=[f"GENE{number}" for number in range(60)]),
    )
    analyze(cells, "clustered", num_topics=3)
    output = flat(capsys.readouterr().out)
    assert (
        "Cluster 'donor'" in output
        and "No topic differs clearly" in output
        and '"GENE' in output
        and "% of the counts" in output
    )
    assert sheet("Documents", "clustered/topics.xlsx").iloc[:, 0].tolist() == list(cells.obs_names)
    analyze(cells, "plain", num_topics=3, cluster="", groups="arm")
    assert 'where "arm" is' in flat(capsys.readouterr().out)


def test_a_few_numbers_make_groups_and_low_ratings_are_no_second_scale(reviews, capsys, recwarn):
    is_north = reviews.region == "north"
    stars = np.where(is_north, np.random.default_rng(0).binomial(9, 0.2, 600) + 1, 2 * reviews.stars)
    analyze(reviews.assign(region=np.where(is_north, 3, reviews.index % 3), stars=stars), **QUICK)
    assert 'where "region" is 3' in flat(capsys.readouterr().out) and not recwarn.list


def test_a_column_that_the_texts_name_becomes_the_content_unless_that_is_turned_off(reviews, capsys):
    brands = np.random.default_rng(0).choice(["Acme", "Zenith Air"], len(reviews))
    table = reviews.assign(brand=brands, body="@" + np.char.replace(brands, " ", "") + " " + reviews.body)
    assert analyze(table, **QUICK).settings.content == "brand"
    assert "Content 'brand'" in flat(capsys.readouterr().out)
    assert analyze(table, "plain", content="", **QUICK).settings.content is None


def test_tags_that_the_texts_name_stay_in_the_topics(reviews):
    tags = reviews.body.str.split().str[2]
    model = analyze(reviews.assign(tag=tags), **QUICK)
    assert model.settings.content is None
    assert sorted(model.transform(list(tags.unique())).argmax(1).tolist()) == [0, 1, 2, 3]


def test_columns_that_agree_get_different_findings(reviews, capsys):
    brands = reviews.body.str.split().str[2].map({"coffee": "A", "crash": "B", "parcel": "C", "staff": "D"})
    analyze(reviews.assign(brand=brands, maker=brands.replace("D", "A")), groups=["brand", "maker"], **QUICK)
    assert len(set(re.findall('- (".[^"]*") takes', flat(capsys.readouterr().out)))) == 2


def test_users_text_stays_text_in_the_workbook_and_the_terminal(reviews, capsys):
    notes = ["=1+1", "+SUM(A1)", "@cmd", "http://example.invalid", "007", "<r>x</r> ", "12345678901234567890"]
    table = reviews.assign(**{"=note": (notes * 90)[:600], "region": "\x1b[2J" + reviews.region})
    analyze(table, "out", groups="region", **QUICK)
    assert "\x1b" not in (output := capsys.readouterr().out) and "north" in output
    book = openpyxl.load_workbook("out/topics.xlsx")
    assert [cell.value for cell in book["Documents"]["H"][:8]] == ["=note", *notes]
    assert not any(cell.data_type == "f" or cell.hyperlink for each in book for row in each.rows for cell in row)


def test_rows_that_a_sheet_cannot_hold_go_to_parquet(reviews, monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_ROWS", 599)
    with pytest.warns(UserWarning, match="more than a sheet holds.*topics.documents.parquet"):
        analyze("reviews.csv", **QUICK)
    rows = pd.read_parquet("reviews_topics/topics.documents.parquet")
    assert rows.body.tolist() == reviews.body.tolist() and set(REVIEWS) < set(rows.columns)
    assert "parquet" in sheet("Findings").finding.iloc[-1]


def test_predict_writes_the_same_workbook(ldta, reviews):
    analyze("reviews.csv", **QUICK)
    ldta("predict", "--ckpt_path=reviews_topics/model.ckpt", "--data.source=reviews.csv", "--output=scored.xlsx")
    for name in ("Topics", "Documents", "Ratings"):
        pd.testing.assert_frame_equal(sheet(name, "scored.xlsx"), sheet(name))


@pytest.mark.slow
def test_it_does_not_import_lightning(reviews):
    script = "import sys; from ldta_lightning.cli import main; main(sys.argv[1:]); print('lightning' in sys.modules)"
    assert run("-c", script, "analyze", "reviews.csv", "--embedding_model=false").stdout.endswith("False\n")


def test_short_texts_get_embeddings_by_default(pretrained, shared, capsys):
    model = analyze(shared / "gadarian.parquet")
    assert "since the texts are short" in flat(capsys.readouterr().out) and model.core.num_landmarks


def test_without_an_encoder_it_goes_on_and_says_why(shared, capsys, monkeypatch):
    monkeypatch.setattr("ldta_lightning.data.embedding.encoders.is_installed", lambda: False)
    assert not analyze(shared / "gadarian.parquet").core.num_landmarks
    assert "need the extra [embeddings]" in flat(capsys.readouterr().out)


def test_real_reviews_get_their_date_and_their_overall_rating(shared, capsys):
    with pytest.warns(UserWarning, match="1970"), pytest.warns(UserWarning, match="two scales.*“label” is lounge"):
        analyze(shared / "skytrax_reviews.parquet", time="date", **PLAIN)
    output = flat(capsys.readouterr().out)
    assert "Rating 'rating'" in output and 'lowers the mean "rating" most within' in output and '"label" is' in output
