import copy
import warnings

import numpy as np
import pytest
from lightning.pytorch.callbacks import EarlyStopping

from ldta_lightning import LDTA, DirichletTree, LDTADataModule, LDTAModule, Tree, report
from ldta_lightning.metrics import Coherence
from tests.helpers import THEMES, fit, planted, trainer


def complaints(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught if str(each.message).startswith(("this fit", "the fit"))]


@pytest.fixture(scope="module")
def hard():
    """Twelve topics that take a while."""
    return planted(DirichletTree.symmetric(Tree.dirichlet(12), 0.3), 400).sample(400, 40).counts


@pytest.mark.parametrize("settings", [{}, {"inference": "vi"}, {"tree": "learned"}, {"warmup_epochs": 0}, {"tol": 0}])
def test_a_healthy_fit_warns_of_nothing(lee, settings):
    assert not complaints(lambda: fit(lee, 8, 60, **settings))


def test_fits_that_are_meant_to_be_short_warn_of_nothing(hard):
    stopper = EarlyStopping("train/objective", min_delta=10, patience=1, mode="max")
    assert not complaints(lambda: fit(hard, 12, 1, online=True))
    assert not complaints(lambda: trainer(fast_dev_run=True).fit(LDTAModule(12), LDTADataModule(hard)))
    assert not complaints(lambda: trainer(callbacks=[stopper]).fit(LDTAModule(12), LDTADataModule(hard)))


@pytest.mark.parametrize(("smoothing", "fault"), [(None, "duplicate"), (5, "16 empty")])
def test_too_many_topics_draw_one_warning(stories, smoothing, fault):
    (message,) = complaints(lambda: fit(stories["text"], 20, 100, topic_smoothing=smoothing))
    assert fault in message and "try num_topics=" in message
    assert ("less topic_smoothing" in message) == bool(smoothing)


def test_one_topic_that_leads_nearly_every_document_draws_a_warning():
    texts = [THEMES["oil"]] * 95 + [THEMES["farm"]] * 5
    (message,) = complaints(lambda: fit(texts, 2, 100))
    assert "leads 95% of the documents" in message and "max_df" in message


def test_passes_that_run_out_early_draw_a_warning(hard):
    (message,) = complaints(lambda: fit(hard, 12, 3))
    assert "after 3 epochs, far from convergence. Raise max_epochs" in message
    (message,) = complaints(lambda: LDTA(12, max_iter=1).fit(hard))
    assert "Raise max_iter" in message


@pytest.mark.parametrize("left", [0, 2])
def test_a_used_trainer_is_named_as_the_cause(hard, left):
    used = trainer(max_epochs=5)
    used.fit(LDTAModule(12), LDTADataModule(hard))
    used.fit_loop.max_epochs += left
    (message,) = complaints(lambda: used.fit(LDTAModule(12), LDTADataModule(hard)))
    assert "already spent 5 of its max_epochs" in message


def test_a_dead_topic_is_shown_as_empty(story_model, stories):
    topics = np.vstack([story_model.topics.numpy(), np.full(32, 1 / 32, np.float32)])
    prior = DirichletTree(Tree.dirichlet(5), [0.1, 0.1, 0.1, 0.1, 1e-4])
    given = LDTAModule.from_parameters(topics, prior, story_model, topic_smoothing=5)
    trainer(max_epochs=30).fit(fitted := copy.deepcopy(given), data := LDTADataModule(stories["text"]))
    for model in (given, fitted):
        assert [len(words) for words in model.top_words(3)] == [3, 3, 3, 3, 0]
        assert model.summary().splitlines()[-1].endswith("%  (empty)")
        assert model.topic_table()["words"][4] == ""
        assert set(model.word_table()["topic"]) == set(model.document_table(stories["text"])["topic"]) == {0, 1, 2, 3}
        assert report.plot_top_words(model).axes[4].get_title() == "topic 4 (empty)"
        each = Coherence(model.top_words(3), per_topic=True)(data.tokens())
        assert each.isnan().tolist() == [False] * 4 + [True]
        assert trainer().test(model, data, verbose=False)[0]["test/npmi"] > -1
