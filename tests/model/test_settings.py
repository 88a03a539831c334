"""A setting is applied or refused, and never ignored."""

import copy
import inspect
import pickle
import re
from pathlib import Path

import fsspec
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import LDTA, DirichletTree, LDTADataModule, LDTAError, LDTAModule, TopicClassifier, Tree
from ldta_lightning.model.settings import Settings
from tests.helpers import checkpoint_of, fit, trainer


@pytest.fixture
def saved(story_model):
    story_model.save("model.ckpt")
    return "model.ckpt"


def loaded(saved, way, **settings):
    if way == "load_from_checkpoint":
        return LDTAModule.load_from_checkpoint(saved, **settings)
    model = LDTAModule(**settings)
    trainer().predict(model, LDTADataModule(["oil"]), ckpt_path=saved)
    return model


each_way = pytest.mark.parametrize("way", ["load_from_checkpoint", "ckpt_path"])


def test_the_module_and_the_estimator_have_the_declared_defaults():
    declared = {name: getattr(Settings, name) for name in Settings.names()}
    assert {name: each.default for name, each in inspect.signature(LDTAModule).parameters.items()} == declared
    assert all(declared.get(name, value) == value for name, value in LDTA().get_params().items())
    assert declared["inference"] == "cvb0"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((name, None) for name in ("tol", "seed", "inference", "backend", "tree")),
        *(("tol", value) for value in (float("nan"), "0.1", True)),
        ("restarts", 0),
        ("warmup_epochs", 1.5),
        ("online", "false"),
        ("concentration", 0),
        ("concentration", [1, 2]),
    ],
)
def test_a_bad_value_is_refused_at_once_by_name(name, value):
    with pytest.raises(LDTAError, match=name):
        LDTAModule(4, **{name: value})


@pytest.mark.parametrize(
    ("given", "expected"),
    [(0.5, [0.5, 0.5, 0.5, 1]), (np.array([1, 2, 3]), [1, 2, 3, 3]), (torch.tensor([1, 2, 3, 9]), [1, 2, 3, 9])],
)
def test_the_concentration_can_be_set(stories, given, expected):
    model = fit(stories["text"], 3, 2, tree="beta_liouville", learn_prior=False, concentration=given)
    assert model.prior.concentration.tolist() == expected


def test_the_estimator_sets_the_concentration_by_scikit_learns_name():
    estimator = LDTA(2, doc_topic_prior=0.75, learn_prior=False, max_iter=2).fit(np.eye(4))
    assert estimator.model_.prior.concentration.tolist() == [0.75, 0.75]


@each_way
def test_a_stored_model_keeps_the_settings_that_are_not_given(stories, way):
    fit(stories["text"], 3, 2, tree="beta_liouville", inference="vi", tol=0.01).save("model.ckpt")
    model = loaded("model.ckpt", way)
    assert [model.hparams[name] for name in ("num_topics", "tree", "inference")] == [3, "beta_liouville", "vi"]
    changed = loaded("model.ckpt", way, inference="cvb0")
    assert (changed.hparams["inference"], changed.hparams["tol"]) == ("cvb0", 0.01)
    assert_close(changed.transform(["oil goal"]), model.transform(["oil goal"], "cvb0"))


@each_way
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tree": "dirichlet"}, "cannot take tree"),
        ({"tree": [[0, 2], [1, 3]]}, "cannot take tree"),
        ({"num_topics": 5}, "num_topics=5"),
        ({"restarts": 7}, "restarts=7 cannot be applied"),
    ],
)
def test_a_setting_that_a_fitted_model_cannot_take_is_refused(saved, way, settings, cause):
    with pytest.raises(LDTAError, match=cause):
        loaded(saved, way, **settings)


@each_way
def test_new_names_a_concentration_and_a_learned_tree_are_applied(saved, way):
    model = loaded(saved, way, tree={"a": [0, 1], "b": [2, 3]}, concentration=2)
    assert model.tree.to_spec() == model.hparams["tree"] == {"a": [0, 1], "b": [2, 3]}
    assert model.prior.concentration.tolist() == [2, 2, 2, 2, 4, 4]
    assert loaded(saved, way, tree="learned").hparams["tree"] == "learned"


def test_the_command_refuses_another_tree_too(ldta, saved):
    with pytest.raises(SystemExit, match="cannot take tree"):
        ldta("topics", "--ckpt_path", saved, "--model.tree=dirichlet")


def test_other_ways_to_give_a_setting_are_not_ignored(saved, story_model, stories):
    with pytest.raises(LDTAError, match="no setting inferrence"):
        LDTAModule.load_from_checkpoint(saved, inferrence="vi")
    with pytest.raises(LDTAError, match="cannot take tree"):
        LDTAModule.from_parameters(story_model.topics, story_model.prior, tree="dirichlet")
    with pytest.raises(LDTAError, match="concentration cannot be applied"):
        LDTAModule.from_parameters(story_model.topics, story_model.prior, concentration=9, learn_prior=False)
    model = LDTAModule(4)
    model.hparams["learn_prior"] = False
    trainer(max_epochs=3).fit(model, LDTADataModule(stories["text"]))
    assert_close(model.prior.concentration, torch.full((4,), 0.1))


def test_partial_fit_follows_set_params():
    counts = np.random.default_rng(0).poisson(1, (30, 8))
    estimator = LDTA(2, random_state=0).partial_fit(counts)
    assert estimator.set_params(inference="ep").partial_fit(counts).model_.hparams["inference"] == "ep"
    with pytest.raises(LDTAError, match="num_topics=3"):
        estimator.set_params(n_components=3).partial_fit(counts)


def test_a_classifier_refuses_what_its_weights_were_not_trained_for(story_model, stories):
    fitter = trainer(max_epochs=1)
    fitter.fit(TopicClassifier(story_model), LDTADataModule(stories, label_column="label"))
    fitter.save_checkpoint("classifier.ckpt")
    other = LDTAModule.from_parameters(story_model.topics.flip(0), story_model.prior, story_model)
    for settings in ({"output": "log"}, {"groups": True}, {"encoder": "bag"}, {"topic_model": other}):
        with pytest.raises(LDTAError, match=f"{next(iter(settings))}.* cannot be applied"):
            TopicClassifier.load_from_checkpoint("classifier.ckpt", **settings)


class Subclass(LDTAModule):
    def __init__(self, size=2, note="none"):
        super().__init__(size, inference="ep")
        self.save_hyperparameters()
        self.layer = torch.nn.Linear(1, 1)


def test_a_subclass_keeps_its_own_settings_and_parts(stories):
    model, fitter = Subclass(3, "mine"), trainer(max_epochs=2)
    fitter.fit(model, LDTADataModule(stories["text"]))
    fitter.save_checkpoint("model.ckpt")
    for again in (Subclass.load_from_checkpoint("model.ckpt"), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert again.hparams["note"] == "mine" and torch.equal(again.layer.weight, model.layer.weight)
        assert torch.equal(again.transform(["oil"]), model.transform(["oil"]))


@pytest.mark.parametrize("path", ["new/model.ckpt", "memory://models/model.ckpt"])
def test_a_saved_model_serves_every_way_in(ldta, story_model, stories, path):
    story_model.save(path)
    again = LDTAModule.load_from_checkpoint(path)
    assert (again.hparams, again.history) == (story_model.hparams, story_model.history)
    assert again.topic_table().equals(story_model.topic_table())
    assert ldta("topics", "--ckpt_path", path).strip() == story_model.summary()
    with open("stories.txt", "w", encoding="utf-8") as file:
        file.write("\n".join(stories["text"]))
    output = ldta("fit", "--ckpt_path", path, "--data.source=stories.txt", "--trainer.max_epochs=2")
    assert len(LDTAModule.load_from_checkpoint(checkpoint_of(output)).history) == len(story_model.history) + 2
    if "://" in path:
        assert fsspec.filesystem("memory").find("/models") == ["/models/model.ckpt"]


def test_a_failed_save_leaves_the_old_file(saved, story_model, monkeypatch, tmp_path):
    monkeypatch.setattr(torch, "save", lambda _, file: (file.write(b"half"), 1 / 0))
    with pytest.raises(ZeroDivisionError):
        story_model.save(saved)
    assert LDTAModule.load_from_checkpoint(saved).history == story_model.history
    assert [path.name for path in tmp_path.iterdir()] == [saved]
    with pytest.raises(LDTAError, match="not fitted"):
        LDTAModule(2).save("never.ckpt")


def test_a_pickle_holds_the_versioned_state_and_any_tokenizer(stories):
    prior = DirichletTree.symmetric(Tree.generalized_dirichlet(400))
    data = LDTADataModule(stories["text"], tokenizer=re.compile("[a-z]+").findall)
    model = LDTAModule.from_parameters(np.random.default_rng(0).random((400, 32)), prior, data)
    content = pickle.dumps(model)
    again = pickle.loads(content)
    assert again.tree == model.tree and torch.equal(again.transform(["oil, goal"]), model.transform(["oil, goal"]))
    assert not [name for name in (b"Parameters", b"Settings", b"Record", b"Vectorizer") if name in content]
    state = model.__getstate__()
    state["ldta"]["format"] += 1
    with pytest.raises(LDTAError, match="newer than"):
        LDTAModule.__new__(LDTAModule).__setstate__(state)


def test_a_checkpoint_from_a_gpu_that_is_not_here_opens_on_the_cpu(story_model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(torch.serialization, "location_tag", lambda _: "cuda:3")
        story_model.save("fourth.ckpt")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    assert b"cuda:3" in Path("fourth.ckpt").read_bytes()
    assert LDTAModule.load_from_checkpoint("fourth.ckpt").topics.equal(story_model.topics)
