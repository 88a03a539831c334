"""What is new: its score, and the topics that are added for it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, report
from tests.helpers import THEMES, Thesaurus, fit, trainer

RANDOM = np.random.default_rng(0)


def texts(themes, each):
    return [" ".join(RANDOM.choice(THEMES[theme].split(), 6)) for theme in themes for _ in range(each)]


OLD, SAME = texts(["oil", "farm"], 200), texts(["oil", "farm"], 200)
NEW = SAME[::2] + texts(["sport"], 60) + texts(["music"], 40)


@pytest.fixture(scope="module", params=["words", "embeddings"])
def model(request):
    data = LDTADataModule(OLD, embedding_model=Thesaurus() if request.param == "embeddings" else None)
    return fit(data, None, themes=["oil", "wheat"])


def test_new_themes_score_higher_and_an_empty_text_zero(model):
    scores = model.novelty([*NEW, ""])
    assert roc_auc_score(np.arange(300) >= 200, scores[:-1]) > 0.99 and scores[-1] == 0
    assert_close(model.novelty(NEW[-1:]), scores[-2:-1])


def test_each_new_theme_gets_a_topic_and_the_old_ones_stay(model):
    before = model.transform(OLD)
    extended = model.extend(NEW)
    assert [extended.tree.name(topic) for topic in range(extended.num_topics)] == ["oil", "wheat", "topic 2", "topic 3"]
    assert extended.vocabulary[: len(model.vocabulary)] == model.vocabulary
    assert set(extended.top_words(8)[2]) == set(THEMES["sport"].split())
    assert extended.transform(NEW)[200:].argmax(1).tolist() == [2] * 60 + [3] * 40
    assert_close(extended.transform(OLD)[:, :2], before, atol=0.02, rtol=0)
    assert_close(model.transform(OLD), before, atol=0, rtol=0)
    assert extended.extend(NEW).num_topics == 4

    extended.save("model.ckpt")
    encoder = Thesaurus() if model.core.landmarks else None
    loaded = LDTAModule.load_from_checkpoint("model.ckpt", embedding_model=encoder)
    assert_close(loaded.transform(NEW), extended.transform(NEW))
    trainer(max_epochs=2).fit(loaded, LDTADataModule(OLD + NEW))
    assert loaded.transform(NEW)[200:].argmax(1).tolist() == [2] * 60 + [3] * 40
    report.write_report(loaded, "report.html", NEW)


@pytest.mark.parametrize("documents", [SAME, SAME[:200], SAME + ["goal team coach"] * 50, ["oil"], [""] * 20])
def test_nothing_is_added_for_more_of_the_same_or_for_copies(model, documents):
    extended = model.extend(documents)
    assert extended is not model
    assert_close(extended.topics, model.topics)


def test_a_file_that_is_all_new_and_a_number_that_is_given(model):
    assert model.extend(texts(["sport", "music"], 40)).num_topics == 4
    assert [model.extend(NEW, count).num_topics for count in (0, 1, 3)] == [2, 3, 5]
    assert model.extend(SAME, 2).num_topics == 4
    with pytest.raises(LDTAError, match="too few for 5 new topics"):
        model.extend(NEW[:6], 5)


def test_groups_and_covariates_are_carried_over():
    old = pd.DataFrame({"text": texts(["oil", "farm", "sport"], 100), "side": np.arange(300) // 150})
    model = fit(old, None, keywords={"goods": {"oil": ["oil"], "farm": ["corn"]}, "sport": ["goal"]}, covariates="side")
    extended = model.extend(pd.DataFrame({"text": texts(["oil", "farm", "music"], 40), "side": 0}))
    assert extended.num_topics == 4 and extended.tree.leaves("goods") == [0, 1]
    assert_close(extended.transform(old)[:, :3], model.transform(old), atol=0.03, rtol=0)


def test_the_commands(ldta):
    fit(OLD, 2).save("old.ckpt")
    pd.DataFrame({"id": [f"n{row}" for row in range(300)], "text": NEW}).to_csv("new.csv", index=False)
    given = "--ckpt_path=old.ckpt", "--data.source=new.csv"
    assert "id n2" in ldta("novelty", *given, "--output=scores.csv")
    assert pd.read_csv("scores.csv").nlargest(100, "novelty").index.min() == 200
    assert "Topics added: 2" in ldta("extend", *given, "--output=new.ckpt")
    assert LDTAModule.load_from_checkpoint("new.ckpt").num_topics == 4


def test_a_tag_that_was_held_out_of_real_titles_is_found_by_its_words(shared):
    titles = pd.read_parquet(shared / "stackoverflow.parquet").sample(frac=1, random_state=0)
    first, second = titles[:10_000].query("label != 'matlab'"), titles[10_000:]
    model = fit(first.text.tolist(), 19)
    extended = model.extend(second.text.tolist())
    assert extended.num_topics == 20
    assert f1_score(second.label == "matlab", extended.transform(second.text.tolist()).argmax(1) == 19) > 0.7
    assert model.extend(second.query("label != 'matlab'").text.tolist()).num_topics == 19
