"""Tests on the simulated accelerator. ``test_devices.py`` runs them in a process of their own."""

import copy
import pickle
import sys

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from ldta_lightning import (
    DirichletTree,
    LDTADataModule,
    LDTAModule,
    PredictionWriter,
    TopicClassifier,
    TopicFeatures,
    Tree,
    metrics,
)
from ldta_lightning.inference import estep
from ldta_lightning.model import placement
from tests import helpers
from tests.devices import simulated
from tests.devices.simulated import DEVICE

STORIES = helpers.make_stories(40)
QUICK = {"max_inner_iter": 2, "restarts": 1}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(params=["like CUDA", "like MPS"])
def has_float64(request):
    with simulated.rules(float64=request.param == "like CUDA"):
        yield request.param == "like CUDA"


@pytest.fixture(scope="module")
def fitted():
    return helpers.fit(STORIES["text"], 4, tree="beta_liouville", max_inner_iter=3)


def near(found, expected):
    assert_close(found.cpu().float(), expected.float(), rtol=1e-3, atol=1e-3)


def test_the_device_refuses_what_a_real_one_would():
    ones = torch.ones(3, device=DEVICE)
    with simulated.rules(float64=False):
        for wrong in (ones.numpy, ones.double, lambda: ones + torch.ones(3), lambda: torch.ones(3)[ones.long()]):
            with pytest.raises((TypeError, RuntimeError)):
                wrong()
        with pytest.raises(RuntimeError, match="not contiguous"):
            estep._add_rows(torch.ones(4, 3, device=DEVICE).T, ones.long(), torch.ones(3, 4, device=DEVICE))


@pytest.mark.parametrize(
    "settings",
    [
        {"inference": "cvb0", "tree": "learned", "warmup_epochs": 2},
        {"inference": "vi", "tree": "beta_liouville", "warmup_epochs": 0},
        {"inference": "ep", "online": True},
        {"inference": "cvb0", "tree": "dirichlet", "covariates": "label"},
        {"inference": "cvb0", "tree": "dirichlet", "content": "label"},
    ],
)
def test_fit_score_predict_and_reload_give_what_the_cpu_does(has_float64, settings):
    results = []
    for make in (helpers.trainer, simulated.trainer):
        model = LDTAModule(4, backend="torch", **QUICK, **settings)
        data, fitter = LDTADataModule(STORIES, val_fraction=0.1), make(max_epochs=4 if "tree" in settings else 1)
        fitter.fit(model, data)
        fitter.save_checkpoint("model.ckpt")
        scores = fitter.validate(model, data, verbose=False)[0] | fitter.test(model, data, verbose=False)[0]
        predicted = make(callbacks=[PredictionWriter("out.csv")]).predict(LDTAModule(), data, ckpt_path="model.ckpt")
        results.append((model.topics, torch.tensor(list(scores.values())), predicted[0]))
    # Each label has a topic of its own, so as content the column takes up its own effect.
    assert (model.effects(STORIES, "label").q_value.min() < 0.05) != ("content" in settings)
    for expected, found in zip(*results, strict=True):
        near(found, expected)


def test_embeddings_give_what_they_do_on_the_cpu(has_float64):
    results, data = [], LDTADataModule(STORIES, embedding_model=helpers.Thesaurus())
    for make in (helpers.trainer, simulated.trainer):
        make(max_epochs=2).fit(model := LDTAModule(4, "learned", backend="torch", **QUICK), data)
        results.append(make().predict(model.merge([0, 1]), data)[0])
    near(results[1], results[0])
    near(TopicFeatures(model.to(DEVICE), True)(STORIES["text"]).detach(), model.cpu().transform(STORIES["text"]))


def test_a_fit_resumes_and_adds_documents(has_float64):
    model, data = LDTAModule(4, backend="torch", **QUICK), LDTADataModule(STORIES, batch_size=15)
    fitter = simulated.trainer(max_steps=4)
    fitter.fit(model, data)
    fitter.save_checkpoint("model.ckpt")
    simulated.trainer(max_epochs=2).fit(model := LDTAModule(), data, ckpt_path="model.ckpt")
    near(model.topics, helpers.fit(STORIES["text"], 4, 2, backend="torch", **QUICK).topics)
    model.save("model.ckpt")
    both = [LDTAModule.load_from_checkpoint("model.ckpt", online=True) for _ in range(2)]
    for make, model in zip((helpers.trainer, simulated.trainer), both, strict=True):
        make(max_epochs=1).fit(model, LDTADataModule(STORIES["text"][:9]))
    near(both[1].topics, both[0].topics)


@pytest.mark.parametrize("faster", ["numba", estep.ON_THE_DEVICE])
def test_auto_works_where_it_is_faster_and_never_on_mps(has_float64, faster, monkeypatch):
    monkeypatch.setattr(placement, "seconds_of_an_update", lambda _, engine, *rest: 1 if engine == faster else 2)
    model = LDTAModule(4, **QUICK)
    simulated.OPS.clear()
    simulated.trainer(max_epochs=2).fit(model, LDTADataModule(STORIES))
    assert (simulated.OPS[torch.ops.aten.index_add_.default] > 0) == (has_float64 and faster != "numba")
    near(model.topics, helpers.fit(STORIES["text"], 4, 2, **QUICK).topics)
    expected = model.transform(STORIES["text"])
    for found in (model.to(DEVICE).transform(STORIES["text"]), TopicFeatures(model)(STORIES["text"])):
        assert found.device == model.topics.device == DEVICE
        near(found, expected)
    assert model.cpu().transform(["oil"]).is_cpu


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_float64_from_counts_parameters_and_metrics_does_no_harm(has_float64, backend):
    random = np.random.default_rng(0)
    weights, prior = random.random((20, 6)) + 1, DirichletTree(Tree([[0, 1], 2]), random.random(4) + 1)
    model = LDTAModule.from_parameters(random.random((3, 6)), prior, backend=backend, max_inner_iter=2)
    expected, perplexity = model.transform(weights), metrics.CompletionPerplexity()(model, weights)
    near(simulated.trainer().predict(model, LDTADataModule(weights))[0], expected)
    near(metrics.CompletionPerplexity().to(DEVICE)(model.to(DEVICE), weights), perplexity)
    assert model.sample(2, 5).proportions.device == DEVICE and model.summary()
    on_device = LDTAModule.from_parameters(model.topics.float(), prior, backend=backend, max_inner_iter=2)
    near(on_device.transform(weights), expected)
    near(pickle.loads(pickle.dumps(on_device)).transform(weights), expected)
    simulated.trainer(max_epochs=1).fit(model, LDTADataModule(weights))
    assert np.isfinite(model.history).all()


@pytest.mark.parametrize(
    "settings", [{}, {"encoder": "bag", "trainable": True}, {"encoder": lambda: nn.Linear(2, 3)}], ids=str
)
def test_a_classifier_trains_on_a_model_from_the_devices_checkpoint(has_float64, fitted, settings):
    model = copy.deepcopy(fitted)
    model.change_settings({"backend": "torch"})
    fitter = simulated.trainer()
    fitter.strategy.connect(model.to(DEVICE))
    fitter.save_checkpoint("model.ckpt")
    model = LDTAModule.load_from_checkpoint("model.ckpt", backend="auto")
    assert model.topics.device == DEVICE

    has_vectors = callable(settings.get("encoder"))
    settings = settings | ({"encoder": settings["encoder"]()} if has_vectors else {})
    vectors = np.ones((40, 2))
    data = LDTADataModule(
        STORIES | {"vector": vectors}, label_column="label", embedding_column="vector" if has_vectors else None
    )
    torch.manual_seed(0)
    classifier = TopicClassifier(model, max_inner_iter=2, learning_rate=0.3, **settings)
    fitter = simulated.trainer(max_epochs=8)
    fitter.fit(classifier, data)
    assert fitter.test(classifier, data, verbose=False)[0]["test/accuracy"] > 0.9
    given = STORIES["text"], vectors if has_vectors else None
    expected = classifier.predict(*given).probabilities
    near(fitter.predict(classifier, data)[0].probabilities, expected)
    classifier.to(DEVICE)
    fitter.save_checkpoint("classifier.ckpt")
    near(TopicClassifier.load_from_checkpoint("classifier.ckpt").predict(*given).probabilities, expected)


if __name__ == "__main__":
    # Under torchrun: two ranks whose collectives take only the device's tensors.
    topics = {}
    for backend in ("auto", "torch"):
        model = LDTAModule(4, "learned", max_inner_iter=2, restarts=2, backend=backend)
        fitter = simulated.trainer(ranks=2, max_epochs=4)
        fitter.fit(model, LDTADataModule(STORIES, val_fraction=0.1))
        topics[backend] = model.topics
    if fitter.is_global_zero:
        torch.save(topics, sys.argv[1])
