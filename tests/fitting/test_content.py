"""Words that depend on a column."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from torch.testing import assert_close

from benchmarks.content import matching, planted
from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicFeatures, metrics, report, search_num_topics
from ldta_lightning.fitting.init import content as initialisation
from ldta_lightning.model.content import wording
from tests.helpers import BACKENDS, METHODS, THEMES, Thesaurus, fit, trainer

RANDOM = np.random.default_rng(0)
LABELS, SIDES = np.arange(600) % 4, np.arange(600) // 4 % 3
WORDS = [words.split() for words in THEMES.values()]
FRAME = pd.DataFrame(
    {
        "text": [
            " ".join([*RANDOM.choice(WORDS[label], 6), *(f"brand{side}{x}" for x in RANDOM.choice(list("abcd"), 10))])
            for label, side in zip(LABELS, SIDES, strict=True)
        ],
        "side": np.array(["a", "b", "c"])[SIDES],
    }
)
"""Most of each text tells its side, so a plain model's topics are the sides."""


def agreement(model, documents=FRAME):
    return adjusted_rand_score(LABELS, model.transform(documents).argmax(1))


@pytest.fixture(scope="module")
def model():
    return fit(FRAME, 4, content="side")


@pytest.fixture(scope="module")
def worded():
    table, topics, effect = planted(0, 100)
    return fit(LDTADataModule(table, max_df=1.0), 8, content="side", covariates="side"), table, topics, effect


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("inference", METHODS)
def test_the_topics_are_subjects_and_not_sides(inference, backend):
    model = fit(FRAME, 4, 4, content="side", inference=inference, backend=backend)
    assert sorted(map(sorted, model.top_words(8))) == sorted(map(sorted, WORDS))
    # EP gives the words that all documents share to one topic, in a plain model too.
    assert inference == "ep" or agreement(model) > 0.95


def test_each_value_has_its_words_and_the_shared_topics_have_none_of_them(model):
    assert agreement(fit(FRAME, 4)) < 0.5
    is_own = torch.tensor([word.startswith("brand1") for word in model.vocabulary])
    assert_close(model.topics_for("b")[:, is_own].sum(1), torch.full((4,), 10 / 16), atol=0.03, rtol=0)
    assert_close(model.topics_for("b").sum(1), torch.ones(4))
    assert not any(word.startswith("brand") for words in model.top_words(8) for word in words)
    assert model.wording_table().empty
    assert set(model.wording_table(["all topics"]).query("value == 'b'").word) == {f"brand1{x}" for x in "abcd"}


def test_inference_and_scores_are_those_of_a_plain_model_with_the_values_topics():
    # Under a tolerance, rounding can make one of the two stop a document an iteration sooner.
    fixed_iterations = {"inner_tol": 0.0, "max_inner_iter": 30}
    model = fit(FRAME, 4, content="side", **fixed_iterations)
    own = FRAME[FRAME.side == "b"]
    plain = LDTAModule.from_parameters(model.topics_for("b"), model.prior, model, **fixed_iterations)
    assert_close(model.infer(own), plain.infer(own), atol=1e-4, rtol=1e-4)
    assert_close(*(metrics.CompletionPerplexity()(each, own) for each in (model, plain)), rtol=1e-4, atol=0)
    pd.testing.assert_frame_equal(model.assignment_table(own), plain.assignment_table(own), atol=1e-4)


def test_a_new_or_missing_value_gets_the_shared_topics_and_a_warning(model):
    expected = LDTAModule.from_parameters(model.topics, model.prior, model).transform(FRAME[:2])
    with pytest.warns(match=r"missing or new \('z'\) in 2 of 2"):
        assert_close(model.transform(FRAME[:2].assign(side=["z", None])), expected, atol=1e-4, rtol=0)
    with pytest.warns(match="'side' is missing in 2 of 2"):
        assert_close(model.transform(FRAME.text[:2].tolist()), expected, atol=1e-4, rtol=0)
    with pytest.warns(match="missing in 60 of 600"):
        fit(FRAME.assign(side=FRAME.side.where(np.arange(600) % 10 > 0)), 4, 2, content="side")


def test_where_the_values_do_not_differ_the_model_is_the_plain_one(lee):
    for seed in range(3):
        table = pd.DataFrame({"text": lee, "side": np.random.default_rng(seed).choice(list("ab"), 300)})
        own, plain = (fit(table, 5, 6, content=content) for content in ("side", None))
        assert_close(own.topics_for("a"), plain.topics, atol=1e-4, rtol=0)
        assert own.wording_table(range(6)).empty


def test_planted_wording_is_found_in_its_own_topics_and_a_planted_effect_survives(worded):
    model, table, topics, effect = worded
    own, found = matching(model, topics), model.wording_table(count=3).query("value == '1'")
    assert set(found.word[found.node == own[1]]) == {"w0", "w1", "w2"}
    assert set(found.word[found.node == own[2]]) == {"w3", "w4", "w5"}
    assert found.nlargest(6, "z").log_ratio.min() > 0.1
    assert model.effects(table, "side").effect[2 * own[0] + 1] == pytest.approx(effect, rel=0.25)


def test_edits_and_storage_keep_the_wording(worded):
    model, table, topics, _ = worded
    first, second = sorted(matching(model, topics)[1:3])
    merged = model.merge([first, second])
    assert set(merged.wording_table([first], 6).query("value == '1'").word) == {f"w{word}" for word in range(6)}
    assert_close(model.with_tree([[0, 1, 2], [3, 4, 5, 6, 7]]).topics_for(1), model.topics_for(1))
    merged.save("model.ckpt")
    for loaded in (LDTAModule.load_from_checkpoint("model.ckpt"), pickle.loads(pickle.dumps(merged))):
        assert_close(loaded.transform(table[:50]), merged.transform(table[:50]))
    with pytest.raises(LDTAError, match="content='other' cannot be applied"):
        LDTAModule.load_from_checkpoint("model.ckpt", content="other")
    with pytest.raises(LDTAError, match="not fitted with content"):
        LDTAModule.load_from_checkpoint("model.ckpt", content=None).wording_table()
    checkpoint = torch.load("model.ckpt")
    checkpoint["state_dict"]["_extra_state"]["record"]["wording"]["blocks"][0]["arrays"][3] = torch.ones(2, 3)
    torch.save(checkpoint, "model.ckpt")
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint("model.ckpt")


@pytest.mark.parametrize("as_date", [False, True])
def test_a_quantity_is_cut_into_periods(as_date):
    days = 1000 * SIDES + np.arange(600)
    times = pd.Timestamp("2000-01-01") + pd.to_timedelta(days, "D") if as_date else days
    model = fit(frame := FRAME.assign(side=times), 4, content="side")
    first = model.record.wording.values.names[0]
    assert agreement(model, frame) > 0.95 and first.startswith("2000-01-01 to 2000-06" if as_date else "0 to 17")
    early = model.topics_for("2000-02-01" if as_date else 31)
    assert_close(early, model.topics_for(first))
    assert_close(early, model.topics_for(1990 if as_date else -5))
    assert early[:, model.vocabulary.index("brand0a")].min() > 0.1


def test_many_values_get_only_multipliers_and_are_read_in_parts(monkeypatch):
    frame = FRAME.assign(side=FRAME.side + (np.arange(600) // 12 % 20).astype(str))
    whole = fit(frame, 4, 3, content="side")
    for module in (wording, initialisation):
        monkeypatch.setattr(module, "MOST_CELLS", 4000)
    with pytest.warns(match="'side', with 60 values.*too large for each topic"):
        model = fit(frame, 4, 3, content="side")
    assert agreement(model, frame) > 0.95
    assert_close(model.transform(frame), whole.transform(frame), atol=1e-3, rtol=0)
    monkeypatch.setattr(initialisation, "_BYTES_A_PAIR", 10**12)
    with pytest.raises(LDTAError, match="content='side', with 60 values"):
        fit(frame, 4, content="side")


@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ({"tree": "learned", "covariates": "side"}, {}),
        ({"keywords": {name: words.split()[:2] for name, words in THEMES.items()}}, {}),
        ({"online": True}, {"streaming": True}),
        ({"restarts": 2}, {}),
        ({}, {"embedding_model": Thesaurus()}),
    ],
    ids=["tree", "keywords", "online", "restarts", "embeddings"],
)
def test_other_settings_work_with_content(settings, data):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*shared topics")
        model = fit(LDTADataModule(FRAME, **data), 4, 6, content="side", **settings)
        assert agreement(model) > 0.95
        trainer(max_epochs=2).fit(model, LDTADataModule(FRAME[:300]))
        assert agreement(model.extend(FRAME, 1).merge([0, 4])) > 0.3
        assert model.effects(FRAME, "side").q_value.min() > 0.05
    assert TopicFeatures(model).to_model().num_topics == 4


def test_a_fit_resumes_in_the_middle_of_an_epoch():
    def run(path=None, **options):
        model = LDTAModule(4, content="side", tol=0)
        trainer(max_epochs=3, precision="64-true", **options).fit(
            model, LDTADataModule(FRAME, batch_size=70), ckpt_path=path
        )
        return model.topics_for("a")

    saver = ModelCheckpoint("saved", "{step}", every_n_train_steps=4, save_top_k=-1)
    whole = run(callbacks=[saver], enable_checkpointing=True)
    for step in (4, 12):
        assert_close(run(f"saved/step={step}.ckpt"), whole)


def test_bad_content_is_refused(model):
    with pytest.raises(LDTAError, match="one column's name"):
        LDTAModule(content="a:b")
    for column, message in (("party", "column 'party' not found"), ("same", "is constant")):
        with pytest.raises(LDTAError, match=message):
            fit(LDTADataModule(FRAME.assign(same=1)), 4, content=column)
    with pytest.raises(LDTAError, match="'z' is not a value of 'side', which has: a, b, c"):
        model.topics_for("z")


def test_the_plots_the_command_and_the_search(model, ldta):
    figure = report.plot_wording(model, values=["b", "a"], count=4)
    assert {label.get_text() for label in figure.axes[0].get_yticklabels()} == {f"brand1{x}" for x in "abcd"}
    assert {text.get_text() for text in report.plot_words_by_value(model, 0, 8).axes[0].texts} == set(
        model.top_words(8)[0]
    )
    model.save("model.ckpt")
    output = ldta("wording", "--ckpt_path=model.ckpt", "--plot=words.png", "--output=words.csv")
    assert "brand2a" in output and "No topic has a wording of its own" in output
    assert search_num_topics(FRAME, [2, 4, 8], content="side").query("suggested").num_topics.item() == 4


def test_tweets_to_airlines_are_not_sorted_by_brand(shared):
    tweets = pd.read_parquet(shared / "airline_tweets.parquet")[["text", "airline"]].sample(frac=1, random_state=1)
    own, plain = (fit(tweets[1500:], 12, content=content) for content in ("airline", None))
    assert normalized_mutual_info_score(tweets.airline, own.transform(tweets).argmax(1)) < 0.05
    assert metrics.CompletionPerplexity()(own, tweets[:1500]) < 0.85 * metrics.CompletionPerplexity()(
        plain, tweets[:1500]
    )


def test_one_word_that_a_side_replaces_is_found_and_nothing_else_is(shared):
    posts = pd.read_parquet(shared / "20newsgroups.parquet")
    posts = posts[posts["label"].isin(["sci.space", "rec.sport.hockey", "sci.crypt"])].reset_index(drop=True)
    posts["text"] = posts["text"].str.split("\n\n", n=1).str[-1]
    posts["side"] = np.where(posts.index % 2, "north", "south")

    def differing_words():
        model = fit(LDTADataModule(posts[["text", "side"]], "text"), 3, content="side")
        return set(model.wording_table(["all topics", 0, 1, 2])["word"])

    assert differing_words() == set()
    rows = (posts["side"] == "north") & (posts["label"] == "rec.sport.hockey")
    posts.loc[rows, "text"] = posts["text"][rows].str.replace(r"\bgame\b", "fixture", regex=True)
    assert {"fixture"} <= differing_words() <= {"fixture", "game"}
