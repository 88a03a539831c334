"""Themes from names, descriptions and examples."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, Tree, report
from tests.helpers import METHODS, THEMES, Thesaurus, fit, trainer

RANDOM = np.random.default_rng(0)
LABELS = np.array(list(THEMES) * 100)
TEXTS = [" ".join(RANDOM.choice(THEMES[label].split(), 3)) for label in LABELS]
BY_MEANING = {"A": "barrelish", "B": ["wheatish", "cornish harvestish"], "C": "goalish", "D": "pianoish"}
"""The corpus has none of these words, but the encoder knows them."""


def embedded(texts=TEXTS):
    return LDTADataModule(texts, embedding_model=Thesaurus())


def accuracy(model, names="ABCD"):
    return np.mean(
        model.proportion_table(TEXTS).leading == pd.Series(LABELS).map(dict(zip(THEMES, names, strict=True)))
    )


@pytest.mark.parametrize("inference", METHODS)
def test_descriptions_are_matched_by_meaning_and_stay_anchored(inference):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*theme")
        model = fit(embedded(), None, themes=BY_MEANING, inference=inference)
        assert accuracy(model) > 0.97
        model.save("themes.ckpt")
        model = LDTAModule.load_from_checkpoint("themes.ckpt", embedding_model=Thesaurus())
        trainer(max_epochs=3).fit(model, LDTADataModule(TEXTS[:200]))
    assert accuracy(model) > 0.97 and model.hparams["themes"]["A"] == ["barrelish"]


def test_without_an_encoder_their_words_are_keywords():
    themes = {"oil": None, "farm": "The wheat, and its harvest.", "sport": ["a goal", "the coach"], "piano": ""}
    model = fit(TEXTS, None, themes=themes)
    assert accuracy(model, themes) > 0.97
    assert model.keyword_table(0).keyword.tolist() == ["oil", "wheat", "harvest", "goal", "coach", "piano"]
    with pytest.raises(LDTAError, match="none of the words of any theme.*embedding_model"):
        fit(TEXTS, None, themes=BY_MEANING)


def test_themes_nest_and_join_keywords_under_the_same_names():
    Path("themes.yaml").write_text("goods:\n  A: barrelish\n  B:\nC: goalish\n", "utf-8")
    model = fit(embedded(), None, themes="themes.yaml", keywords={"B": ["wheat", "corn"], "D": ["piano", "guitar"]})
    assert model.tree.to_spec() == Tree({"goods": {"A": 0, "B": 1}, "C": 2, "D": 3}).to_spec()
    assert accuracy(model) > 0.97 and model.keyword_table(0).theme.tolist() == list("BBDD")
    report.write_report(model, "report.html", TEXTS)


def test_a_document_can_have_several_themes_and_with_free_topics_none():
    model = fit(embedded(), 4, themes={"A": "barrelish", "C": "goalish"})
    shares = model.proportion_table(TEXTS, ["A", "C"]).groupby(LABELS)[["A", "C"]].mean()
    assert shares.A["oil"] > 0.85 and shares.C["sport"] > 0.85 and shares.loc[["farm", "music"]].max(axis=None) < 0.05
    assert model.transform(["oil crude barrel " * 14 + "goal team coach " * 14])[0, :2].min() > 0.35


def test_a_theme_may_have_several_topics_and_a_learned_tree_keeps_it_whole():
    model = fit(embedded(), None, themes=BY_MEANING, topics_per_theme=2, tree="learned")
    assert model.tree.leaves("B") == [2, 3]
    assert model.proportion_table(TEXTS, ["B"]).B[LABELS == "farm"].mean() > 0.9


@pytest.mark.parametrize("data", [embedded, LDTADataModule])
def test_a_theme_that_finds_nothing_is_named_and_takes_no_other_subject(data):
    with pytest.warns(match="found nothing.*'volcanoes'"):
        model = fit(data(TEXTS), 5, themes=["oil", "goal", "volcanoes"])
    assert model.transform(TEXTS)[:, 2].mean() < 0.02 and model.top_words()[2] == []
    merged = model.merge([2, 3])
    assert merged.top_words()[2]


@pytest.mark.filterwarnings("ignore:.*found nothing")
@pytest.mark.parametrize("seed", range(1, 5))
def test_free_topics_begin_on_different_subjects(seed):
    model = fit(TEXTS, 5, themes=["oil", "goal", "volcanoes"], seed=seed)
    leading = model.transform(TEXTS).argmax(1).numpy()
    assert set(leading[np.isin(LABELS, ["farm", "music"])]) == {3, 4}


def test_a_theme_that_has_left_its_landmarks_is_named():
    model = fit(embedded(), None, themes=BY_MEANING)
    model.record.cluster_counts[0] = model.record.cluster_counts[1] / 1000
    with pytest.warns(match="drifted from their descriptions: 'A'"):
        trainer(max_epochs=5).fit(model, LDTADataModule(TEXTS[:300]))


def test_a_seed_gives_one_model():
    assert_close(*(fit(embedded(), 6, themes=BY_MEANING).topics for _ in range(2)), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"themes": []}, "list of names"),
        ({"themes": ["a", "a"]}, "more than one theme"),
        ({"themes": {"a": 3}}, "a description or a list"),
        ({"themes": {" ": "a"}}, "without a name"),
        ({"themes": ["a", "b"], "num_topics": 1}, "take 2 topics"),
        ({"themes": ["a", "b"], "tree": "beta_liouville"}, "themes give the tree"),
        ({"themes": {"a": {"b": ""}}, "keywords": {"a": ["oil"]}}, "a group in one"),
    ],
)
def test_bad_themes_are_refused(settings, message):
    with pytest.raises(LDTAError, match=message):
        LDTAModule(**settings)


def test_a_checkpoint_cannot_name_a_file_or_take_other_themes():
    fit(TEXTS, None, themes=["oil", "goal"]).save("model.ckpt")
    with pytest.raises(LDTAError, match="other themes cannot"):
        LDTAModule.load_from_checkpoint("model.ckpt", themes=["oil", "piano"])
    checkpoint = torch.load("model.ckpt")
    checkpoint["hyper_parameters"]["themes"] = "themes.yaml"
    torch.save(checkpoint, "model.ckpt")
    with pytest.raises(LDTAError, match="names a file for its themes"):
        LDTAModule.load_from_checkpoint("model.ckpt")


def test_names_alone_sort_real_news(shared, pretrained):
    news = pd.read_parquet(shared / "ag_news.parquet").sample(1500, random_state=0)
    data = LDTADataModule(news[["text"]], embedding_model="auto")
    model = fit(data, None, themes=sorted(news.label.unique()))
    assert (model.proportion_table(data).leading == news.label).mean() > 0.8
