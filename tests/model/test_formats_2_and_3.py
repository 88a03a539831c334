"""The samples of formats 2 and 3 give their stored results. ``fixtures/make.py`` made them."""

import json
import pickle

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from ldta_lightning import LDTADataModule, LDTAModule, TopicClassifier
from tests.fixtures import own_modules
from tests.helpers import ROOT, trainer

TEXTS = ["Crude oil and the OPEC pipeline", "A piano concert, and a goal for the singer"]


@pytest.fixture(params=["format_2", "format_3"])
def samples(request):
    return ROOT / "tests" / "fixtures" / request.param


@pytest.fixture
def results(samples):
    return json.loads((samples / "results.json").read_text("utf-8"))


@pytest.fixture
def readings(samples):
    return json.loads((samples / "readings" / "results.json").read_text("utf-8"))


def unpickled(samples, name):
    return pickle.loads((samples / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online", "command", "own_tokenizer", "module"])
def test_a_model_opens(name, samples, results):
    model = unpickled(samples, name) if name == "module" else LDTAModule.load_from_checkpoint(samples / f"{name}.ckpt")
    assert results[name]["hparams"].items() <= dict(model.hparams).items()
    np.testing.assert_allclose(model.transform(TEXTS), results[name]["proportions"], atol=1e-5)


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online"])
def test_a_fit_resumes(name, stories, samples, results):
    model, data = LDTAModule(), LDTADataModule(stories["text"], batch_size=60)
    trainer(max_epochs=6, precision="64-true").fit(model, data, ckpt_path=samples / f"{name}.ckpt")
    np.testing.assert_allclose(model.topics, results[f"{name} finished"]["topics"], rtol=1e-6)


def test_the_estimator_the_features_and_the_classifier_open(stories, samples, results):
    counts = CountVectorizer().fit_transform(stories["text"])
    np.testing.assert_allclose(
        unpickled(samples, "estimator").transform(counts[:3]), results["estimator"]["proportions"], 1e-4
    )
    for features in unpickled(samples, "features"):
        np.testing.assert_allclose(features(TEXTS).detach(), results["features"], atol=1e-4)
    for classifier in (
        unpickled(samples, "classifier"),
        TopicClassifier.load_from_checkpoint(samples / "own_head.ckpt"),
    ):
        assert type(classifier.head) is own_modules.Head
        np.testing.assert_allclose(classifier.predict(TEXTS).probabilities, results["own_head"], atol=1e-4)


@pytest.mark.parametrize("name", ["keywords", "edited"])
def test_keywords_edits_and_the_way_of_reading_text_are_kept(name, samples, results):
    model = LDTAModule.load_from_checkpoint(samples / f"{name}.ckpt")
    assert model.tree.to_spec() == results[name]["tree"]
    assert model.keyword_table().to_csv(float_format="%.2f") == results[name]["keywords"]
    np.testing.assert_allclose(model.transform(TEXTS), results[name]["proportions"], atol=1e-5)
    text, words = results["raw"]
    assert model.encode([text]).words.tolist() == words
    assert {"crude_oil", "il-6", "北京"} <= {model.vocabulary[word] for word in words}


def test_a_model_with_covariates_opens_and_its_fit_resumes(stories, samples):
    stored = json.loads((samples / "covariates.json").read_text("utf-8"))
    model = LDTAModule.load_from_checkpoint(samples / "covariates.ckpt")
    np.testing.assert_allclose(model.transform(TEXTS, metadata=stored["asked"]), stored["proportions"], atol=1e-5)
    assert not np.allclose(model.transform(TEXTS), stored["proportions"], atol=1e-3)

    model, data = LDTAModule(), LDTADataModule(stories["text"], metadata=stored["columns"], batch_size=60)
    trainer(max_epochs=6, precision="64-true").fit(model, data, ckpt_path=samples / "covariates.ckpt")
    np.testing.assert_allclose(model.topics, stored["finished"], rtol=1e-6)


def test_a_model_reads_its_covariates_as_it_was_fitted_on_them(samples, readings):
    """It has 'NA' as a party, quarters as categories, and yyyymmdd as a number."""
    model = LDTAModule.load_from_checkpoint(samples / "readings" / "covariates.ckpt")
    np.testing.assert_allclose(model.transform(readings["asked"]), readings["covariates"], atol=1e-5)


def test_a_model_keeps_its_stop_words_casing_and_phrases(samples, readings):
    model = LDTAModule.load_from_checkpoint(samples / "readings" / "words.ckpt")
    for copies in (1, 100):  # A long list is counted in bulk.
        assert model.encode(readings["sentences"] * copies).to_scipy().toarray().tolist() == readings["words"] * copies


def test_a_pickle_with_a_tokenizers_import_path_opens(samples, readings):
    model = unpickled(samples, "readings/named_tokenizer")
    np.testing.assert_allclose(model.transform(readings["asked"]["text"][:3]), readings["named_tokenizer"], atol=1e-5)


def test_a_saved_encoded_dataset_opens(samples, readings):
    data = LDTADataModule(samples / "readings" / "dataset")
    assert {"vocabulary": data.vocabulary, "val": data.to_scipy("val").toarray().tolist()} == readings["dataset"]
    assert list(data.dataset["quarter"][:9]) == readings["asked"]["quarter"]
