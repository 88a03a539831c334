"""Every row keeps its own topics, and every column and count is accounted for."""

import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ldta_lightning import LDTAError, Study
from ldta_lightning.study import estimates
from tests.helpers import REVIEWS, Thesaurus, make_reviews, make_stories, seeds
from tests.study.helpers import sheet, study_of, subjects_of


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=seeds, passages=st.booleans(), as_file=st.booleans())
def test_each_row_keeps_its_topics_whatever_is_blank_or_repeated(first_folder, seed, passages, as_file):
    random = np.random.default_rng(seed)
    table = make_reviews(40, seed)[["review_id", "body"]].rename(columns={"review_id": "id"})
    table["subject"] = subjects_of(table["body"])
    if passages:
        table["body"] = (table["body"] + "\n\n") * random.integers(1, 30, len(table))
    table.loc[random.random(40) < 0.2, "id"] = random.choice([None, "", "R0001"])
    table.loc[random.random(40) < 0.2, ["body", "subject"]] = random.choice([None, "", " "]), "none"
    table = table.sample(60, replace=True, random_state=seed, ignore_index=True)
    table["place"] = range(len(table))

    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/rows.csv", index=False)
        source = f"{folder}/rows.csv" if as_file else table
        study_of(source, folder + "/out", model=first_folder / "model.ckpt", passages=passages or None)
        rows = sheet("Documents", folder + "/out")
    assert rows["place"].tolist() == table["place"].tolist()
    assert rows["leading topic"].fillna("none").tolist() == table["subject"].tolist()


def test_columns_after_a_hundred_others_get_their_roles():
    constants = pd.DataFrame({f"q{number}": 1 for number in range(100)}, index=range(600))
    roles = study_of(pd.concat([constants, make_reviews()], axis=1)).roles
    assert (roles["time"], roles["rating"], roles["groups"]) == ("posted", "stars", ["region"])


def test_the_counts_of_a_sampled_group_are_those_of_the_whole(monkeypatch):
    monkeypatch.setattr(estimates, "_SMALLEST_SAMPLE", 300)
    monkeypatch.setattr(estimates, "_LARGEST_SAMPLE", 300)
    reviews = make_reviews()
    result = study_of(reviews)
    groups = sheet("Groups").drop_duplicates("value").set_index("value")
    assert groups["documents"].to_dict() == reviews["region"].value_counts().to_dict()
    assert groups["sampled"].sum() == 300
    assert "sample of 300 of the 600" in result.findings


def test_copies_of_rows_do_not_narrow_the_intervals():
    reviews = make_reviews(200).drop(columns="review_id")
    widths = []
    for copies in (1, 8):
        result = study_of(pd.concat([reviews] * copies, ignore_index=True), groups="weather")
        groups = sheet("Groups").query("kind == 'topic'")
        widths.append((groups["share_high"] - groups["share_low"]).mean())
    assert "1,400 of 1,600 rows repeat" in result.warned
    assert widths[1] == pytest.approx(widths[0], rel=0.15)


def test_the_shared_sampling_recovers_what_was_planted_in_each_column():
    reviews = make_reviews(3000)
    study_of(reviews)
    is_parcel = subjects_of(reviews["body"]) == "late parcel"
    parcels = sheet("Groups").query("name == 'late parcel'").set_index("value")["share"]
    np.testing.assert_allclose(parcels, is_parcel.groupby(reviews["region"]).mean()[parcels.index], atol=0.02)
    means = sheet("Ratings").set_index("name")["mean"][list(REVIEWS)]
    np.testing.assert_allclose(means, reviews.groupby(subjects_of(reviews["body"]))["stars"].mean()[means.index], 0.03)


def test_codes_that_look_like_numbers_stay_as_written():
    make_reviews().assign(version=["1.10", "1.1"] * 300, price=["4.50", "3.00"] * 300).to_csv("in.csv", index=False)
    rows = study_of("in.csv").rows
    assert rows["version"][:2].tolist() == ["1.10", "1.1"]
    assert rows["price"][:2].tolist() == [4.5, 3.0]


def test_long_texts_with_a_vector_each_stay_whole():
    reviews = make_reviews(60)
    vectors = np.random.default_rng(0).normal(size=(60, 8))
    assert "read whole" in study_of(reviews.assign(body=(reviews["body"] + " ") * 30), embeddings=vectors).said


def test_a_later_file_keeps_the_roles_that_were_named():
    first, later = (make_reviews(seed=seed).rename(columns={"stars": "Q7"}) for seed in (0, 1))
    study_of(first, "first", rating="Q7", time="")
    renamed = Study.load("first").model.rename({0: "first"})
    roles = study_of(later, model=renamed).roles
    assert (roles["rating"], roles["time"]) == ("Q7", None)
    assert "no column 'Q7'" in study_of(later.drop(columns="Q7"), model=renamed).warned


def test_a_later_file_without_words_is_refused(first_folder):
    with pytest.raises(LDTAError, match="has a word that the model knows"):
        study_of(make_reviews().assign(body="zebra"), model=first_folder / "model.ckpt")


def test_a_merged_and_an_extended_model_find_no_change_in_the_file_that_made_them(first_folder):
    merged = study_of(make_reviews(), model=Study.load(first_folder).model.merge([0, 1]))
    assert "No topic has clearly changed" in merged.findings
    assert "prior stands in" not in merged.warned

    later = make_reviews(500, 2, {**REVIEWS, "hidden fee": "charge invoice refund billing card bank overdraft receipt"})
    study_of(later, "later", model=first_folder / "model.ckpt")
    again = study_of(later, model="later/extended.ckpt")
    assert "No topic has clearly changed" in again.findings
    assert "prior stands in" not in again.warned


def test_predict_has_the_cluster_and_so_the_findings_of_analyze(ldta):
    reviews = make_reviews()
    reviews["author"] = subjects_of(reviews["body"]) + (reviews.index % 4).astype(str)
    reviews["region"] = np.where(reviews["author"].str.contains("coffee[012]|crash0"), "north", "south")
    reviews.to_csv("reviews.csv", index=False)
    study_of("reviews.csv", groups="region")
    ldta("predict", "--ckpt_path=out/model.ckpt", "--data.source=reviews.csv", "--output=scored.xlsx")
    pd.testing.assert_frame_equal(pd.read_excel("scored.xlsx", "Findings"), sheet("Findings"))


def test_each_distinct_text_is_embedded_once():
    texts = make_stories(100)["text"]
    encoder = Thesaurus()
    study_of(texts * 3, embedding_model=encoder)
    embedded = [text for call in encoder.calls for text in call if text in texts]
    assert sorted(embedded) == sorted(texts)


def test_past_the_budget_a_sample_is_embedded_and_every_row_has_its_topic():
    stories = pd.DataFrame(make_stories(1200))
    encoder = Thesaurus()
    result = study_of(stories, embedding_model=encoder, embedding_budget=4500)
    assert 200 < len({text for call in encoder.calls for text in call} & set(stories["text"])) < 400
    assert pd.crosstab(result.rows["label"], result.rows["leading topic"]).max(axis=1).sum() == len(stories)


def test_sorted_stems_are_not_embedded(shared):
    from ldta_lightning.study.reading import Reader, choose_data_settings

    chosen, _ = choose_data_settings(Reader(pd.read_parquet(shared / "poliblog.parquet")[:600]), {})
    assert chosen["embedding_model"] is False
