"""The samples of format 2 give their stored results. ``fixtures/make.py`` made them."""

import json
import pickle

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from ldta_lightning import LDTADataModule, LDTAModule, TopicClassifier
from tests.fixtures import own_modules
from tests.helpers import ROOT, trainer

FIXTURES = ROOT / "tests" / "fixtures" / "format_2"
RESULTS = json.loads((FIXTURES / "results.json").read_text("utf-8"))
TEXTS = RESULTS["texts"]


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online", "command", "own_tokenizer", "module"])
def test_a_model_opens(name):
    model = unpickled(name) if name == "module" else LDTAModule.load_from_checkpoint(FIXTURES / f"{name}.ckpt")
    assert RESULTS[name]["hparams"].items() <= dict(model.hparams).items()
    np.testing.assert_allclose(model.transform(TEXTS), RESULTS[name]["proportions"], atol=1e-5)


@pytest.mark.parametrize("name", ["mid_warmup", "mid_batch", "mid_online"])
def test_a_fit_resumes(name, stories):
    model, data = LDTAModule(), LDTADataModule(stories["text"], batch_size=60)
    trainer(max_epochs=6, precision="64-true").fit(model, data, ckpt_path=FIXTURES / f"{name}.ckpt")
    np.testing.assert_allclose(model.topics, RESULTS[f"{name} finished"]["topics"], rtol=1e-6)


def test_the_estimator_the_features_and_the_classifier_open(stories):
    counts = CountVectorizer().fit_transform(stories["text"])
    np.testing.assert_allclose(unpickled("estimator").transform(counts[:3]), RESULTS["estimator"]["proportions"], 1e-4)
    for features in unpickled("features"):
        np.testing.assert_allclose(features(TEXTS).detach(), RESULTS["features"], atol=1e-4)
    for classifier in (unpickled("classifier"), TopicClassifier.load_from_checkpoint(FIXTURES / "own_head.ckpt")):
        assert type(classifier.head) is own_modules.Head
        np.testing.assert_allclose(classifier.predict(TEXTS).probabilities, RESULTS["own_head"], atol=1e-4)


@pytest.mark.parametrize("name", ["keywords", "edited"])
def test_keywords_edits_and_the_way_of_reading_text_are_kept(name):
    model = LDTAModule.load_from_checkpoint(FIXTURES / f"{name}.ckpt")
    assert model.tree.to_spec() == RESULTS[name]["tree"]
    assert model.keyword_table().to_csv(float_format="%.2f") == RESULTS[name]["keywords"]
    np.testing.assert_allclose(model.transform(TEXTS), RESULTS[name]["proportions"], atol=1e-5)
    text, words = RESULTS["raw"]
    assert model.encode([text]).words.tolist() == words
    assert {"crude_oil", "il-6", "北京"} <= {model.vocabulary[word] for word in words}


def test_a_model_with_covariates_opens_and_its_fit_resumes(stories):
    stored = json.loads((FIXTURES / "covariates.json").read_text("utf-8"))
    model = LDTAModule.load_from_checkpoint(FIXTURES / "covariates.ckpt")
    np.testing.assert_allclose(model.transform(TEXTS, metadata=stored["asked"]), stored["proportions"], atol=1e-5)
    assert not np.allclose(model.transform(TEXTS), stored["proportions"], atol=1e-3)

    model, data = LDTAModule(), LDTADataModule(stories["text"], metadata=stored["columns"], batch_size=60)
    trainer(max_epochs=6, precision="64-true").fit(model, data, ckpt_path=FIXTURES / "covariates.ckpt")
    np.testing.assert_allclose(model.topics, stored["finished"], rtol=1e-6)


READINGS = FIXTURES / "readings"
READ = json.loads((READINGS / "results.json").read_text("utf-8"))


def test_a_model_reads_its_covariates_as_it_was_fitted_on_them():
    """It has 'NA' as a party, quarters as categories, and yyyymmdd as a number."""
    model = LDTAModule.load_from_checkpoint(READINGS / "covariates.ckpt")
    np.testing.assert_allclose(model.transform(READ["asked"]), READ["covariates"], atol=1e-5)


def test_a_model_keeps_its_stop_words_casing_and_phrases():
    model = LDTAModule.load_from_checkpoint(READINGS / "words.ckpt")
    for copies in (1, 100):  # A long list is counted in bulk.
        assert model.encode(READ["sentences"] * copies).to_scipy().toarray().tolist() == READ["words"] * copies


def test_a_pickle_with_a_tokenizers_import_path_opens():
    model = unpickled("readings/named_tokenizer")
    np.testing.assert_allclose(model.transform(READ["asked"]["text"][:3]), READ["named_tokenizer"], atol=1e-5)


def test_a_saved_encoded_dataset_opens():
    data = LDTADataModule(READINGS / "dataset")
    assert {"vocabulary": data.vocabulary, "val": data.to_scipy("val").toarray().tolist()} == READ["dataset"]
    assert list(data.dataset["quarter"][:9]) == READ["asked"]["quarter"]
