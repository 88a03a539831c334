"""``TopicFeatures`` inside someone else's network, and exported."""

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_model, save_model
from torch import nn
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError, TopicFeatures, examples
from tests.helpers import fit, random_model

TEXTS = ["Crude oil and the OPEC pipeline", "A piano concert, and a goal for the singer"]


@pytest.mark.parametrize("trainable", [False, True])
def test_a_state_dict_has_only_tensors_and_brings_its_own_words(story_model, stories, trainable):
    refitted = fit([text.replace("barley", "zucchini") for text in stories["text"]], tree=[[0, 1], [2, 3]])
    assert refitted.vocabulary != story_model.vocabulary
    stored, other = (
        nn.Sequential(TopicFeatures(model, trainable), nn.Linear(4, 2)) for model in (story_model, refitted)
    )
    save_model(stored, "network.safetensors")
    load_model(other, "network.safetensors")
    assert_close(other(TEXTS), stored(TEXTS))


def test_a_state_dict_that_cannot_fit_is_refused_and_an_old_one_of_other_topics_warns(story_model):
    grouped = TopicFeatures(story_model, groups=True)
    with pytest.raises(LDTAError, match="6 topic features, but this module has 4"):
        TopicFeatures(story_model.with_tree("dirichlet"), groups=True).load_state_dict(grouped.state_dict())
    with pytest.raises(LDTAError, match="damaged"):
        grouped.load_state_dict(grouped.state_dict() | {"description": torch.ones(40, dtype=torch.uint8)})
    old = {f"core.{name}": value for name, value in story_model.core.state().items()}
    with pytest.warns(UserWarning, match="not their words"):
        TopicFeatures(story_model).load_state_dict(old | {"core.word_topics": old["core.word_topics"].flip(0)})


@pytest.mark.parametrize("trainable", [False, True])
@pytest.mark.parametrize("settings", [{"covariates": "label"}, {"content": "side"}])
def test_the_models_columns_are_passed_on(stories, settings, trainable):
    table = pd.DataFrame(stories).assign(side=list("aab") * 66 + ["a", "b"])
    table["text"] = table["text"].str[:25].mask(table["side"] == "a", table["text"].str.replace("oil", "gasoline"))
    model = fit(LDTADataModule(table), 4, **settings)
    expected = model.transform(table)
    assert not torch.allclose(expected, model.transform(table["text"].tolist()), atol=1e-3)

    features = TopicFeatures(model, trainable)
    features.load_state_dict(TopicFeatures(model, trainable).state_dict())
    data = LDTADataModule(table, vocabulary=model, batch_columns=list(settings.values()), batch_size=200)
    (batch,) = data.train_dataloader()
    assert_close(features(table), expected, atol=2e-4, rtol=0)
    assert_close(features(batch), expected[batch.rows], atol=2e-4, rtol=0)
    if trainable:
        features(batch)[:, 0].sum().backward()
        assert all(each.grad.isfinite().all() and each.grad.any() for each in features.parameters())


def some_counts(model):
    counts = torch.tensor(model.sample(40, list(range(40)), seed=1).counts.toarray()).float()
    return torch.cat([counts, 0.3 * counts])


@pytest.mark.parametrize("inference", ["cvb0", "vi"])
@pytest.mark.parametrize("seed", range(3))
def test_exportable_features_are_the_librarys(inference, seed):
    model = random_model(np.random.default_rng(seed), 7, 50, dtype=torch.float32, inference=inference)
    features, counts = TopicFeatures(model, output="sqrt", groups=True), some_counts(model)
    assert (features.exportable()(counts) - features(counts)).abs().mean() < 1e-3


def test_exportable_features_of_a_model_with_content_are_those_without_the_column():
    model = examples.model_with_content()
    features, counts = TopicFeatures(model), some_counts(model)
    assert_close(features.exportable()(counts), features(counts), atol=5e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(("tree", "inference"), [("dirichlet", "vi"), ([[0, 1], [2, 3]], "cvb0")])
def test_they_are_exported_for_any_batch_size_and_run_in_onnx_runtime(story_model, tree, inference):
    import onnxruntime

    features = TopicFeatures(story_model.with_tree(tree), inference=inference, groups=True, max_inner_iter=4)
    counts = some_counts(story_model)
    program = torch.export.export(features.exportable(), (counts[5:8],), dynamic_shapes=({0: torch.export.Dim("B")},))
    torch.onnx.export(program, f="features.onnx", verbose=False)
    session = onnxruntime.InferenceSession("features.onnx")
    traced = torch.jit.trace(features.exportable(), counts[5:8])
    for batch in (counts[:1], counts[9:10], counts):
        in_onnx = torch.from_numpy(session.run(None, {"counts": batch.numpy()})[0])
        for exported in (program.module()(batch), in_onnx, traced(batch)):
            assert_close(exported, features(batch), atol=2e-3, rtol=0)


def test_what_cannot_be_traced_is_refused(story_model):
    counts = some_counts(story_model)
    with pytest.raises(LDTAError, match="exportable"):
        torch.jit.trace(TopicFeatures(story_model), counts)
    with pytest.raises(LDTAError, match="exportable"):
        torch.jit.trace(lambda batch: story_model.transform(batch), counts)
    with pytest.raises(LDTAError, match="exportable"):
        torch.export.export(TopicFeatures(story_model), (counts,))
    with pytest.raises(LDTAError, match="inference='cvb0'"):
        TopicFeatures(story_model, inference="ep").exportable()
