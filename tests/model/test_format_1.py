"""What release 0898243 stored gives the results that it gave then. ``fixtures/make.py`` made the samples."""

import json
import pickle
import shutil

import joblib
import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from sklearn.base import clone
from sklearn.feature_extraction.text import CountVectorizer

from ldta_lightning import LDTADataModule, LDTAModule, TopicClassifier, TopicFeatures, Tree
from tests.fixtures import own_modules
from tests.helpers import ROOT, checkpoint_of, run, trainer

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"
RESULTS = json.loads((FIXTURES / "results.json").read_text("utf-8"))
TEXTS = RESULTS["texts"]


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())


def assert_is(model, name):
    stored = RESULTS[name]
    assert stored["hparams"].items() <= dict(model.hparams).items()
    assert (model.tree.to_spec(), model.history) == (stored["tree"], stored["history"])
    np.testing.assert_allclose(model.topics, stored["topics"], rtol=1e-6)
    np.testing.assert_allclose(model.transform(TEXTS), stored["proportions"], atol=1e-5)


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online", "command"])
def test_a_checkpoint_opens_and_survives_being_stored_again(name):
    model = LDTAModule.load_from_checkpoint(FIXTURES / f"{name}.ckpt")
    assert_is(model, name)
    model.save("again.ckpt")
    assert_is(LDTAModule.load_from_checkpoint("again.ckpt"), name)
    assert_is(pickle.loads(pickle.dumps(model)), name)


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online"])
def test_a_fit_resumes_in_mid_pass_to_the_model_that_it_would_have_reached(name, stories):
    model, finished = LDTAModule(), RESULTS[f"{name} finished"]
    data = LDTADataModule(stories["text"], batch_size=60)
    trainer(max_epochs=6, precision="64-true").fit(model, data, ckpt_path=FIXTURES / f"{name}.ckpt")
    assert model.hparams["inference"] == finished["hparams"]["inference"]
    assert model.tree.to_spec() == finished["tree"]
    np.testing.assert_allclose(model.history, finished["history"], rtol=1e-8)
    np.testing.assert_allclose(model.topics, finished["topics"], rtol=1e-6)


def test_vi_reads_short_texts_from_the_start_that_it_had():
    model = LDTAModule.load_from_checkpoint(FIXTURES / "command.ckpt", max_inner_iter=1)
    weights = (model.prior.concentration + 1 / 4).digamma().exp() * model.topics[:, model.vocabulary.index("oil")]
    torch.testing.assert_close(
        model.infer(["oil"]).concentration[0], model.prior.concentration + weights / weights.sum()
    )


def test_a_pickled_module_opens_and_goes_on(stories):
    model = unpickled("module")
    assert_is(model, "module")
    assert model.topic_table()["stability"].isna().all()
    trainer(max_epochs=2).fit(model, LDTADataModule(stories["text"]))
    assert len(model.history) == len(RESULTS["module"]["history"]) + 2


@pytest.mark.slow
def test_a_pickle_opens_in_a_process_that_has_imported_nothing():
    script = f"import pickle; print(pickle.load(open({str(FIXTURES / 'estimator.pickle')!r}, 'rb')).model_.num_topics)"
    assert run("-c", script).stdout == "4\n"


def test_a_bare_state_dict_opens():
    model = LDTAModule(4, inference="vi")
    model.load_state_dict(torch.load(FIXTURES / "state_dict.pt"))
    assert model.hparams["tree"] == RESULTS["module"]["tree"]
    np.testing.assert_allclose(model.transform(TEXTS), RESULTS["module"]["proportions"], atol=1e-5)


@pytest.mark.parametrize("load", [lambda: unpickled("estimator"), lambda: joblib.load(FIXTURES / "estimator.joblib")])
def test_a_pickled_estimator_opens(load, stories):
    estimator, counts = load(), CountVectorizer().fit_transform(stories["text"])
    for each in (estimator, pickle.loads(pickle.dumps(estimator))):
        np.testing.assert_allclose(each.transform(counts[:3]), RESULTS["estimator"]["proportions"], atol=1e-5)
        assert each.score(counts) == pytest.approx(RESULTS["estimator"]["score"])
    assert clone(estimator).inference == estimator.model_.hparams["inference"] == "vi"
    assert estimator.partial_fit(counts[:50]).score(counts) == pytest.approx(RESULTS["estimator"]["score"], rel=0.01)


def test_unfitted_pickles_open_and_fit(stories):
    model, estimator = unpickled("unfitted")
    trainer(max_epochs=2).fit(model, LDTADataModule(stories["text"]))
    assert [model.hparams[name] for name in ("tree", "inference", "seed")] == ["learned", "vi", 3]
    assert estimator.fit(CountVectorizer().fit_transform(stories["text"])).n_iter_ == 7


def test_features_open_from_pickles_and_state_dicts():
    model = unpickled("module")
    for features, state in zip(unpickled("features"), torch.load(FIXTURES / "features_state.pt"), strict=True):
        fresh = TopicFeatures(model, features.trainable, output="sqrt", groups=True)
        fresh.load_state_dict(state)
        for each in (features, fresh, pickle.loads(pickle.dumps(features))):
            np.testing.assert_allclose(each(TEXTS).detach(), RESULTS["features"], atol=1e-4)


def test_a_tree_a_prior_a_batch_and_a_posterior_open():
    tree, prior, batch, posterior = unpickled("prior")
    model = unpickled("module")
    assert tree.to_spec() == RESULTS["module"]["tree"]
    torch.testing.assert_close(prior.mean, model.prior.mean)
    torch.testing.assert_close(posterior.mean, model.transform(batch))


def test_classifiers_open_with_the_users_own_module():
    for classifier in (TopicClassifier.load_from_checkpoint(FIXTURES / "own_head.ckpt"), unpickled("classifier")):
        assert type(classifier.head) is own_modules.Head
        np.testing.assert_allclose(classifier.predict(TEXTS).probabilities, RESULTS["own_head"], atol=1e-4)
    classifier = TopicClassifier.load_from_checkpoint(FIXTURES / "command_classifier.ckpt")
    np.testing.assert_allclose(classifier.predict(TEXTS).probabilities, RESULTS["command_classifier"], atol=1e-5)


def test_a_users_tokenizer_loads_with_a_warning_that_names_it():
    with pytest.warns(UserWarning, match="tests.fixtures.own_modules.split_at_spaces"):
        assert_is(LDTAModule.load_from_checkpoint(FIXTURES / "own_tokenizer.ckpt"), "own_tokenizer")


def test_saved_configs_and_hparams_still_serve(ldta, stories):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    shutil.copy(FIXTURES / "command.ckpt", "command.ckpt")
    fitted = LDTAModule.load_from_checkpoint(checkpoint_of(ldta("fit", "--config", FIXTURES / "config.yaml")))
    assert (
        yaml.safe_load((FIXTURES / "config.yaml").read_text("utf-8"))["model"].items() <= dict(fitted.hparams).items()
    )
    assert "val/perplexity" in ldta("validate", "--config", FIXTURES / "config.yaml", "--ckpt_path=command.ckpt")
    assert_is(LDTAModule.load_from_checkpoint("command.ckpt", hparams_file=FIXTURES / "hparams.yaml"), "command")
    config = "--config", FIXTURES / "classifier_config.yaml"
    assert checkpoint_of(ldta("classify", "fit", *config)).endswith(".ckpt")
    assert "test/f1" in ldta("classify", "test", *config, "--ckpt_path", FIXTURES / "command_classifier.ckpt")


def test_a_config_may_name_a_class_by_its_old_module(ldta, stories):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    writer = "{class_path: ldta_lightning.outputs.PredictionWriter, init_args: {path: second.csv}}"
    given = "--data.source=stories.csv", "--ckpt_path", FIXTURES / "command.ckpt", f"--trainer.callbacks=[{writer}]"
    ldta("predict", *given, "--output=first.csv")
    assert pd.read_csv("second.csv").equals(pd.read_csv("first.csv"))


@pytest.mark.parametrize(("setting", "value", "loaded"), [("tol", None, 0), ("tree", "beta_liouville", [0, 1, 2, 3])])
def test_a_setting_that_format_1_let_through_is_mended(setting, value, loaded):
    checkpoint = torch.load(FIXTURES / "command.ckpt")
    checkpoint["hyper_parameters"][setting] = value
    torch.save(checkpoint, "odd.ckpt")
    assert LDTAModule.load_from_checkpoint("odd.ckpt").hparams[setting] == loaded


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("{class_path: ldta_lightning.Tree, init_args: {spec: [[0, 1], 2]}}", [[0, 1], 2]),
        ("{1: [0, 1], b: {c: 2}}", {"1": [0, 1], "b": 2}),
    ],
)
def test_a_config_may_give_a_tree_as_it_could(ldta, stories, given, expected):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    output = ldta("fit", "--data.source=stories.csv", f"--model.tree={given}", "--trainer.max_epochs=1")
    assert LDTAModule.load_from_checkpoint(checkpoint_of(output)).tree == Tree(expected)


def test_a_tokenizer_that_was_given_again_outlasts_a_trainers_loading():
    path = FIXTURES / "own_tokenizer.ckpt"
    checkpoint = torch.load(path)
    checkpoint["state_dict"]["_extra_state"]["vectorizer"]["analyzer"]["tokenizer"] = "?"
    torch.save(checkpoint, "unnamed.ckpt")
    model = LDTAModule.load_from_checkpoint("unnamed.ckpt", tokenizer=lambda text: text.split())
    found = trainer().predict(model, LDTADataModule(["oil piano"]), ckpt_path="unnamed.ckpt")
    assert torch.equal(found[0], model.transform([["oil", "piano"]]))
