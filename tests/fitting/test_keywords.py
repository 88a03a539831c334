import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicClassifier, TopicFeatures, Tree
from tests.helpers import METHODS, checkpoint_of, fit, trainer

KEYWORDS = {"leisure": {"music": ["piano"], "sport": ["goal", "coach"]}, "farm": ["wheat"], "oil": ["crude"]}


def accuracy(model, stories, nodes=None):
    return np.mean(model.proportion_table(stories["text"], nodes)["leading"] == stories["label"])


@pytest.mark.filterwarnings("error::UserWarning:ldta_lightning")
@pytest.mark.parametrize("backend", ["numba", "torch"])
@pytest.mark.parametrize("inference", METHODS)
def test_each_theme_comes_to_be_about_its_words(stories, inference, backend):
    model = fit(stories, keywords=KEYWORDS, inference=inference, backend=backend, epochs=12)
    assert model.tree.to_spec() == {"leisure": {"music": 0, "sport": 1}, "farm": 2, "oil": 3}
    assert accuracy(model, stories) == 1


def test_free_topics_take_the_rest_and_a_theme_may_have_several(stories):
    model = fit(stories, 4, keywords={"music": ["piano"], "farm": ["wheat"]})
    leading = pd.Series(stories["label"]).groupby(model.proportion_table(stories["text"])["leading"]).agg(set)
    assert (leading["music"], leading["farm"]) == ({"music"}, {"farm"})
    assert leading["topic 2"] | leading["topic 3"] == {"oil", "sport"}

    model = fit(stories, keywords={"goods": ["wheat", "crude"], "fun": {"only": ["piano", "goal"]}}, topics_per_theme=2)
    assert model.tree == Tree([[0, 1], [2, 3]])
    assert set(model.proportion_table(["corn barley", "opec barrel"])["leading"]) == {"topic 0", "topic 1"}
    assert model.proportion_table(["violin", "opec"], ["goods", "fun"])["leading"].tolist() == ["fun", "goods"]


@pytest.mark.parametrize("inference", ["cvb0", "vi"])
def test_a_learned_tree_keeps_the_users_groups_whole(inference):
    from benchmarks.planted import planted_prior
    from tests.helpers import planted

    truth = planted(planted_prior("two levels"), 400)
    marks = (truth.topics / truth.topics.sum(0) * truth.topics).argsort(descending=True)[:, :3].tolist()
    themes = {f"t{topic}": [f"w{word}" for word in words] for topic, words in enumerate(marks)}
    keywords = {"odd": {name: themes.pop(name) for name in ("t0", "t3")}} | themes
    data = LDTADataModule(truth.sample(1000, 60).counts, vocabulary=[f"w{word}" for word in range(400)])
    tree = fit(data, keywords=keywords, tree="learned", inference=inference, epochs=10).tree
    groups = [{tree.name(topic) for topic in tree.leaves(group)} for group in tree.groups]
    assert tree.leaves("odd") == [0, 1] and {"t9", "t10", "t11"} in groups


def test_keywords_go_through_the_text_settings(stories):
    texts = [*stories["text"], "The House of Cards playoffs: an ecological, economic and economical climate change"]
    keywords = {"a": ["Guitars", "house of cards", "Playoffs"], "b": ["OIL", "econom*", "climate chang*"]}
    data = LDTADataModule(texts, lemmas=True, min_df=5)
    model = fit(data, 4, keywords=keywords, epochs=2)
    rare = {"house_of_card", "playoff", "economic", "economical", "climate_chang*"}
    assert set(model.vocabulary) - set(data.vocabulary) == rare
    table = model.keyword_table(0)
    uses = [sum(text.split().count(word) for text in texts) for word in ("guitar", "oil")]
    assert table["count"].tolist() == [uses[0], 1, 1, uses[1], 2, 1]
    model.save("model.ckpt")
    loaded = LDTAModule.load_from_checkpoint("model.ckpt")
    assert [loaded.vocabulary[word] for word in loaded.encode(["climate changes"]).words] == ["climate_chang*"]
    pd.testing.assert_frame_equal(loaded.keyword_table(), pickle.loads(pickle.dumps(model)).keyword_table())


def test_a_keyword_beyond_the_starts_sample_is_found(monkeypatch, stories):
    monkeypatch.setattr("ldta_lightning.model.tuning.INIT_SAMPLE", 20)
    model = fit([*stories["text"], "kiwi"], 4, keywords={"fruit": ["kiwi"], "oil": ["oil"]}, epochs=1)
    assert model.keyword_table(0)["count"][0] == 1


def test_marker_genes_keep_their_spelling_and_their_columns():
    counts = np.random.default_rng(0).poisson(np.tile([[5, 0, 3, 0.01], [0, 5, 3, 0]], (200, 1)))
    data = LDTADataModule(counts, vocabulary=["HLA-DRA", "Cd3e", "ACTB", "NKX2.5"], min_df=50)
    model = fit(data, keywords={"B": ["HLA-DRA", "NKX2.5"], "T": ["CD3E"]}, epochs=5)
    assert len(model.vocabulary) == 4 and len(data.vocabulary) == 3
    assert model.proportion_table(counts[:2])["leading"].tolist() == ["B", "T"]


def test_the_table_ranks_keywords_and_suggests_words(stories):
    model = fit(stories, keywords=KEYWORDS)
    music = model.keyword_table(3).query("theme == 'music'")
    assert music["suggested"].tolist() == [False, True, True, True]
    assert set(music["keyword"]) <= {"guitar", "piano", "melody", "concert", "singer", "chorus", "violin", "album"}
    assert music["rank"].tolist() == [model.top_words(32)[0].index(word) + 1 for word in music["keyword"]]
    assert (music["share"] > 0.8).all()


def test_what_the_corpus_lacks_is_named(stories):
    with pytest.warns(UserWarning, match=r"'gitar' \(near: guitar\) of 'music'; 'the' \(the text settings drop it"):
        fit(stories, 4, keywords={"music": ["piano", "gitar", "the"]}, epochs=1)
    with pytest.raises(LDTAError, match=r"none of the keywords of 'farm': 'weat' \(near: wheat"):
        fit(stories, keywords={"music": ["piano"], "farm": ["weat"]})
    with pytest.raises(LDTAError, match="need words with names"):
        fit(np.eye(3), keywords={"a": ["1"]})


def test_a_theme_that_drifts_draws_a_warning(stories):
    texts = [f"{text} today" if row % 3 == 0 else text for row, text in enumerate(stories["text"])]
    with pytest.warns(UserWarning, match="drifted from their keywords: 'time' "):
        fit(texts, keywords={"time": ["today"], "farm": ["wheat"], "sport": ["goal", "piano"]})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"keywords": ["oil"]}, "must be a dict of themes"),
        ({"keywords": {"a": "oil"}}, "theme 'a' must be a list of words"),
        ({"keywords": {"a": []}}, "theme 'a' must be a list"),
        ({"keywords": {"a": {"a": ["oil"]}}}, "more than one theme or group named a"),
        ({"keywords": KEYWORDS, "num_topics": 3}, "take 4 topics"),
        ({"keywords": KEYWORDS, "tree": "beta_liouville"}, "keywords give the tree"),
        ({"keywords": KEYWORDS, "restarts": 4}, "restarts cannot be applied"),
        ({"keywords": "none.yaml"}, "cannot read none.yaml"),
        ({"topics_per_theme": 2}, "is for keywords"),
    ],
)
def test_bad_keywords_are_refused_by_name(settings, cause):
    with pytest.raises(LDTAError, match=cause):
        LDTAModule(**settings)


def test_keywords_in_a_checkpoint_are_data_and_are_not_replaced(stories):
    fit(stories, keywords=KEYWORDS, epochs=1).save("model.ckpt")
    with pytest.raises(LDTAError, match="other keywords cannot be applied"):
        LDTAModule.load_from_checkpoint("model.ckpt", keywords=KEYWORDS | {"oil": ["opec"]})
    checkpoint = torch.load("model.ckpt")
    Path("themes.json").write_text(json.dumps(KEYWORDS), "utf-8")
    torch.save(
        checkpoint | {"hyper_parameters": checkpoint["hyper_parameters"] | {"keywords": "themes.json"}}, "a.ckpt"
    )
    with pytest.raises(LDTAError, match="names a file"):
        LDTAModule.load_from_checkpoint("a.ckpt")
    checkpoint["state_dict"]["_extra_state"]["record"]["steering"]["keywords"][0]["words"] = [99]
    torch.save(checkpoint, "b.ckpt")
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint("b.ckpt")


def test_a_resumed_fit_is_steered_as_before(stories):
    whole, data = LDTAModule(5, keywords=KEYWORDS), LDTADataModule(stories)
    trainer(max_epochs=4).fit(whole, data)
    (first := trainer(max_epochs=2)).fit(LDTAModule(5, keywords=KEYWORDS), data)
    first.save_checkpoint("half.ckpt")
    trainer(max_epochs=4).fit(resumed := LDTAModule(5, keywords=KEYWORDS), data, ckpt_path="half.ckpt")
    torch.testing.assert_close(resumed.topics, whole.topics)


def test_from_a_file_on_the_command_line(ldta, stories):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    themes = 'rec.fun:\n  music: [piano, no]\n  sport:\n    - goal\nfarm: [wheat]\n"=oil": [crude]\n'
    Path("themes.yaml").write_text(themes, "utf-16")
    output = ldta("fit", "--data.source=stories.csv", "--model.keywords=themes.yaml", "--trainer.max_epochs=5")
    Path("themes.yaml").unlink()
    given = "--ckpt_path", checkpoint_of(output)
    assert "music (topic 0)" in output and "rec.fun" in ldta("topics", *given)
    assert "piano" in ldta("topics", *given, "--keywords=true", "--output=keywords.csv")
    assert pd.read_csv("keywords.csv").query("keyword == 'no'")["count"].item() == 0
    ldta("predict", *given, "--data.source=stories.csv", "--output=out.csv", "--nodes=rec.fun,=oil")
    table = pd.read_csv("out.csv")
    assert list(table.columns) == ["id", "rec.fun", "'=oil", "leading"]
    assert table["leading"][[0, 2]].tolist() == ["'=oil", "rec.fun"]
    Path("twice.yaml").write_text("a: [oil]\na: [corn]\n", "utf-8")
    with pytest.raises(SystemExit, match="'a' is written twice"):
        ldta("fit", "--data.source=stories.csv", "--model.keywords=twice.yaml")


def test_a_steered_model_serves_a_classifier(stories):
    classifier, fitter = TopicClassifier(fit(stories, keywords=KEYWORDS, epochs=3)), trainer(max_epochs=1)
    fitter.fit(classifier, LDTADataModule(stories, label_column="label"))
    fitter.save_checkpoint("classifier.ckpt")
    loaded = TopicClassifier.load_from_checkpoint("classifier.ckpt")
    assert torch.equal(loaded.predict(["oil"]).probabilities, classifier.predict(["oil"]).probabilities)
    features = TopicFeatures(fit(stories, keywords=KEYWORDS, epochs=3), trainable=True)
    assert pickle.loads(pickle.dumps(features)).to_model().tree.leaves("leisure") == [0, 1]


@pytest.mark.parametrize(
    ("keyword", "other"),
    [
        ("first aid", "foreign aid"),
        ("state of the art", "state and art"),
        ("vitamin D", "vitamin C"),
        ("type 2 diabetes", "type 1 diabetes"),
        ("The Who", "who the"),
    ],
)
def test_a_phrase_is_matched_as_it_is_written(keyword, other):
    posts = [f"A nurse on {keyword.upper()}, today"] * 20 + [f"The donors on {other}"] * 40
    model = fit(posts, epochs=2, keywords={"care": ["nurse", keyword], "abroad": ["donors"]})
    assert model.keyword_table(0).set_index("keyword")["count"][keyword] == 20


def test_a_phrase_that_cannot_be_counted_is_named():
    data = LDTADataModule(["first aid by a nurse", "foreign aid donors"] * 10, vocabulary=["aid", "nurse", "donors"])
    with pytest.warns(UserWarning, match="'first aid' .a phrase is counted only"):
        model = fit(data, epochs=2, keywords={"care": ["nurse", "first aid"], "abroad": ["donors"]})
    assert model.keyword_table(0).set_index("keyword")["count"]["first aid"] == 0
