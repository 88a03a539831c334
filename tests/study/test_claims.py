"""A finding survives the obvious objections, or carries its caveat."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, Study, Tree, state_of_the_union
from ldta_lightning.analysis.naming.phrases import Phrase
from ldta_lightning.analysis.naming.ranking import Meanings, common_words, without_stray_words
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.subjects import manners_of_speaking, repeats_value
from tests.helpers import REVIEWS, THEMES, Thesaurus, fit, make_reviews, make_stories
from tests.study.helpers import sheet, study_of, subjects_of


def reviews_by_channel(recent_web=0.2, rise=0.0):
    """The web has the crashes and the shops have the coffee. Late parcels may rise in both."""
    random = np.random.default_rng(0)
    days = np.sort(random.integers(0, 365, 1500))
    is_web = random.random(1500) < np.where(days < 304, 0.2, recent_web)
    shares = np.where(is_web[:, None], [0.05, 0.55, 0.2, 0.2], [0.55, 0.05, 0.2, 0.2])
    shares[days >= 304] += [0, 0, rise, -rise]
    subjects = [random.choice(list(REVIEWS), p=row) for row in shares]
    texts = [f"The {name} was a thing: " + " ".join(random.choice(REVIEWS[name].split(), 8)) for name in subjects]
    dates = pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"text": texts, "channel": np.where(is_web, "web", "shop"), "date": dates})


def over_time(result):
    return result.study.findings.query("about == 'Over time'")


def test_a_shift_of_the_mix_is_told_as_one_and_a_true_rise_beside_it_stands():
    table = reviews_by_channel(recent_web=0.9, rise=0.17)
    mix, rise, *_ = over_time(study_of(table)).itertuples()
    shares = (table["channel"] == "web").groupby(table["date"] >= "2023-11-01").mean()
    figures = [shares, 1 - shares]["is shop" in mix.finding]
    assert f"went from {figures[False]:.0%} before November 2023 to {figures[True]:.0%} since" in mix.finding
    assert "Within each value of “channel”" in mix.caveat
    assert "“late parcel” has risen" in rise.finding
    assert pd.isna(rise.caveat)

    is_parcel = table["text"].str.contains("late parcel")[table["date"] >= "2023-11-01"]
    assert f"{is_parcel.sum()} of {len(is_parcel)} since" in rise.finding


def test_a_column_that_is_not_shown_is_checked_too():
    findings = over_time(study_of(reviews_by_channel(recent_web=0.9), groups=""))
    assert findings["finding"].str.startswith("The mix has changed").all()


def test_a_difference_that_the_time_explains_has_its_caveat():
    table = make_reviews(3000).drop(columns=["region", "stars", "weather"])
    is_late = table.index > 2250
    table["version"] = np.where(np.random.default_rng(0).random(3000) < np.where(is_late, 0.85, 0.15), "new", "old")
    finding = study_of(table).study.findings.query("about == 'Groups'").iloc[0]
    assert "“app crash”" in finding["finding"]
    assert "same periods" in finding["caveat"]


def test_a_group_that_ends_within_the_period_is_named():
    table = reviews_by_channel()
    table = table[(table["channel"] == "shop") | (table["date"] < "2023-09-01")]
    assert "no documents where “channel” is web after August 2023" in study_of(table).findings


def test_the_cut_is_told_as_precisely_as_it_needs():
    table = reviews_by_channel(rise=0.19)
    table["date"] = pd.Timestamp("2024-05-02") + (table["date"] - table["date"].min()) / 15
    table.loc[0, "date"] = pd.Timestamp("2022-07-14")
    assert " May 2024 to" in study_of(table).findings
    assert "before May 2024" not in study_of(table).findings


def test_ratings_on_two_scales_are_compared_within_each():
    table = make_reviews(1200)
    is_north = table["region"] == "north"
    table["stars"] = np.where(is_north, table["stars"], 2 * table["stars"])
    result = study_of(table)
    assert "two scales" in result.warned
    assert result.findings.count("“cold coffee” lowers the mean “stars” most within") == 2
    means = sheet("Ratings").query("name == 'app crash'").set_index("within")["mean"]
    expected = {"where “region” is north": 4.5, "where “region” is south": 9.0}
    assert means.to_dict() == pytest.approx(expected, abs=0.2)


def test_a_topic_that_five_documents_have_on_a_scale_has_no_mean_there():
    table = make_reviews(1200)
    is_north = table["region"] == "north"
    table["stars"] = np.where(is_north, table["stars"], 2 * table["stars"])
    is_crash_in_the_south = ~is_north & (subjects_of(table["body"]) == "app crash")
    table.loc[is_crash_in_the_south, "stars"] = 10  # Equal ratings have no spread, so their interval is narrow.
    table = table[~is_crash_in_the_south | (is_crash_in_the_south.cumsum() <= 5)].reset_index(drop=True)
    findings = study_of(table).study.findings.query("about == 'Ratings'")["finding"]
    in_the_south = findings[findings.str.contains("south")]
    assert len(in_the_south)
    assert not in_the_south.str.contains("app crash").any()


def test_an_end_of_a_long_scale_is_told_by_its_bound():
    table = make_reviews(1200).drop(columns="region")
    table["stars"] = (18 * table["stars"] + np.random.default_rng(0).integers(0, 10, len(table))).astype(int)
    bound = table["stars"].quantile(0.1, interpolation="nearest")
    assert f"The {(table['stars'] <= bound).sum()} documents rated {bound} or less" in study_of(table).findings


def test_where_one_is_best_the_worst_topic_is_named_first(ldta):
    table = make_reviews().assign(stars=lambda table: 6 - table["stars"])
    assert "“cold coffee” worsens the mean “stars” most, where 1 is best" in study_of(table, best="low").findings
    assert "worsens" in study_of(table, "later", model="out/model.ckpt").findings
    ldta("revise", "out", "--best", "high")
    assert "The highest mean goes with “cold coffee”" in " ".join(Study.load("out").findings["finding"])
    with pytest.raises(LDTAError, match="best"):
        study_of(table, best="top")

    table["body"] += np.where(table["stars"] > 3, " Terrible.", " Excellent.")
    assert "where 1 is best" in study_of(table).findings


def test_what_the_lowest_raters_talk_about_and_columns_in_words():
    table = make_reviews()
    table["returned"] = (table.pop("region") == "north").astype(int)
    findings = study_of(table).findings
    assert f"The {(table['stars'] == 1).sum()} documents rated 1 stand out for “cold coffee”" in findings
    assert "in the documents marked “returned”" in findings


def test_a_topic_that_repeats_a_value_is_no_finding():
    table = make_reviews()
    table["brand"] = np.where(subjects_of(table["body"]) == "cold coffee", "Coffee", "Other")
    findings = study_of(table, groups="brand").study.findings.query("about == 'Groups'")
    assert len(findings) == 1
    assert "“cold coffee”" not in findings["finding"].iloc[0]


def test_a_short_value_is_repeated_only_by_the_same_word():
    assert repeats_value(["qt", "window"], "Qt")
    assert not repeats_value(["usage", "window"], "US")


@pytest.mark.parametrize("settings", [{}, {"passages": 8}, {"embedding_model": Thesaurus()}])
def test_the_order_of_the_rows_changes_nothing(settings):
    table = make_reviews(500).assign(body=lambda table: table["body"].mask(table.index % 7 == 0, "The cold coffee cup"))
    first = study_of(table, num_topics=None, **settings)
    second = study_of(table.sample(frac=1, random_state=1).reset_index(drop=True), num_topics=None, **settings)
    np.testing.assert_allclose(first.model.topics, second.model.topics, atol=1e-5)
    assert first.findings == second.findings


def test_examples_are_distinct_and_of_ordinary_length_and_the_quote_is_short():
    table = make_reviews()
    table.loc[:19, "body"] = [" ".join([table["body"][row]] * 12) for row in range(20)]
    result = study_of(table)
    topics = sheet("Topics")
    assert topics.set_index("name")["documents"].to_dict() == result.rows["leading topic"].value_counts().to_dict()
    for topic in topics.to_dict("records"):
        examples = {topic[f"example {number}"] for number in (1, 2, 3)}
        assert len(examples) == 3
        assert all(topic["name"] in text and len(text.split()) < 25 for text in [*examples, topic["quote"]])


def test_a_rare_proper_name_does_not_name_a_topic():
    random = np.random.default_rng(0)
    texts = [" and ".join(random.choice(words.split(), 4)) for words in THEMES.values() for _ in range(100)]
    texts[:100:4] = [f"{text} at Acme Petroleum, yes Acme Petroleum" for text in texts[:100:4]]
    names = fit(texts, 4).name_topics(texts).tree.names.values()
    assert not any("Acme" in name or "Petroleum" in name for name in names)


@pytest.mark.parametrize(
    ("words", "num_texts", "lift", "is_kept"),
    [
        ("stupid", 1, 9.0, False),
        ("hi", 30, 1.2, False),
        ("refund", 30, 9.0, True),
        ("card", 90, 1.2, True),
        ("lost card", 1, 1.2, True),
    ],
)
def test_a_single_word_is_a_name_only_if_it_is_the_topics_own(words, num_texts, lift, is_kept):
    phrase = Phrase(tuple(words.split()), words, frozenset(range(num_texts)))
    assert bool(without_stray_words([phrase], {phrase.words[-1]: lift}, num_texts=100)) == is_kept


@pytest.mark.parametrize(("cosine", "name"), [(0.55, "chicken"), (0.8, "spicy tuna")])
def test_a_rare_phrase_leads_a_name_only_if_it_says_what_the_texts_mean(cosine, name):
    cosines = {"spicy tuna": cosine, "chicken": 0.5}
    encoder = SimpleNamespace(embed=lambda texts: np.array([[cosines[text], 0] for text in texts]))
    space = SimpleNamespace(
        projection=np.eye(2), points=lambda vectors, _: np.c_[vectors[:, 0], np.sqrt(1 - vectors[:, 0] ** 2)]
    )
    phrases = [
        Phrase(("spicy", "tuna"), "spicy tuna", frozenset(range(3))),
        Phrase(("chicken",), "chicken", frozenset(range(20))),
    ]
    meanings = Meanings(encoder, space, topics=np.array([[1.0, 0.0]]))
    assert meanings.ranked(phrases, 0, [], common_words(phrases, num_texts=100))[0] == name


def test_a_groups_name_covers_its_topics():
    model = fit(make_stories()["text"], tree=[[0, 1], [2, 3]]).name_topics(make_stories()["text"])
    for group in model.tree.groups:
        assert all(
            model.tree.name(topic).split(" & ")[0] in model.tree.name(group) for topic in model.tree.leaves(group)
        )


def test_with_an_encoder_a_name_says_what_the_texts_mean(pretrained, shared):
    table = pd.read_parquet(shared / "banking77.parquet")
    table = table[table["label"].isin(["change_pin", "exchange_rate", "terminate_account", "lost_or_stolen_phone"])]
    data = LDTADataModule(table[["text"]], embedding_model="auto")
    names = " ".join(fit(data, 4).name_topics(data).tree.names.values()).lower()
    assert all(word in names for word in ("pin", "exchange", "account", "phone"))


def test_arabic_punctuation_is_no_part_of_a_name():
    texts = ["الفندق، الغرفة؛ الإفطار؟", "الهاتف، البطارية؛ الشاشة؟"] * 30
    names = fit(LDTADataModule(texts, max_df=1.0), 2).name_topics(texts).tree.names.values()
    assert all(name.replace("&", "").replace(" ", "").isalpha() for name in names)


def test_a_formula_that_fills_its_documents_is_a_subject_though_others_fill_theirs_more():
    """Topic 0 is a formula and topic 1 is rhetoric: neither repeats a word. The other five are plain subjects."""
    random = np.random.default_rng(0)
    words = np.array(["".join(letters) for letters in product("bcdfghk", "lmnprs", "aeiou")]).reshape(7, 30)
    texts = []
    for _ in range(60):
        texts.append([*words[0], *random.choice(words[1], 8, replace=False)])
        for own in words[2:]:
            texts.append([*random.choice(own, 5).repeat(8), *random.choice(words[1], 2, replace=False)])
    texts = [" ".join(text) for text in texts]
    prior = DirichletTree.symmetric(Tree.dirichlet(7), 0.05)
    model = LDTAModule.from_parameters(np.eye(7).repeat(30, axis=1), prior, words.ravel().tolist())
    assert manners_of_speaking(model, Documents.read(model, model.open(texts)), None) == [1]


@pytest.mark.slow
def test_in_many_languages_a_name_is_still_chosen_by_meaning(pretrained, shared):
    """No word is in more than a few of a topic's texts."""
    table = pd.read_parquet(shared / "sib200.parquet")
    table = table[table["label"].isin(["sports", "politics"])].sample(700, random_state=0)
    data = LDTADataModule(table[["text"]], embedding_model="auto")
    model = fit(data, 2).name_topics(data)
    names = [model.tree.name(topic) for topic in range(2)]
    points = unit(model.vectorizer.landmarks.encoder.embed([*names, "sports", "politics"]))
    assert (points[:2] @ points[2:].T).max(0).min() > 0.5, names


@pytest.mark.slow
def test_the_rhetoric_of_the_addresses_is_set_aside_and_stays_in_the_workbook():
    result = study_of(state_of_the_union().sample(8000, random_state=0), num_topics=24)
    topics = sheet("Topics")
    aside = topics[topics["set aside"]]
    assert 1 <= len(aside) <= 6
    assert not aside["words"].str.contains("tariff|treaty|navy|gold|health").any()
    assert not any(f"“{name}”" in result.findings for name in aside["name"])
    assert set(aside["name"]) < set(result.rows.columns)
    assert study_of(state_of_the_union()[:500], "later", model="out/model.ckpt").study.results.set_aside.keys() == set(
        aside["number"]
    )
