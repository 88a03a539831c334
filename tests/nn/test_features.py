import datasets
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, TopicFeatures, Tree, add_topic_features
from tests.helpers import METHODS, SHAPES, random_model


def test_frozen_features_are_the_models_proportions(story_model, stories):
    texts = stories["text"][:9]
    batch = next(iter(LDTADataModule(texts, vocabulary=story_model).predict_dataloader()))
    dense, expected, features = (
        torch.tensor(batch.to_scipy().toarray()),
        story_model.transform(texts),
        TopicFeatures(story_model),
    )
    assert not list(features.parameters())
    for documents in (batch, dense, dense.long(), dense.to_sparse(), dense.to_sparse_csr()):
        assert_close(features(documents), expected)
    with_groups = torch.cat([expected, expected.view(9, 2, 2).sum(2)], 1)
    assert_close(TopicFeatures(story_model, output="sqrt", groups=True)(batch), with_groups.sqrt())
    assert_close(TopicFeatures(story_model, output="log")(batch), expected.log())


@pytest.mark.parametrize("inference", METHODS)
@pytest.mark.parametrize("shape", SHAPES[::2])
def test_trainable_features_pass_gradcheck_and_equal_the_frozen(inference, shape):
    random, tree = np.random.default_rng(0), getattr(Tree, shape)(4)
    prior = DirichletTree(tree, random.uniform(0.5, 2, tree.num_branches))
    model = LDTAModule.from_parameters(
        random.dirichlet(np.ones(6), 4), prior, inference=inference, max_inner_iter=3, inner_tol=0
    )
    counts = torch.tensor([[1, 0, 2, 0, 0, 3], [0, 0, 0, 0, 0, 0], [0, 1, 0, 2, 0, 0]])
    features = TopicFeatures(model, trainable=True, groups=True)
    assert_close(features(counts), TopicFeatures(model, groups=True)(counts))
    names, values = zip(*features.named_parameters(), strict=True)

    def call(*values):
        return torch.func.functional_call(features, dict(zip(names, values, strict=True)), (counts,))

    assert torch.autograd.gradcheck(call, values, fast_mode=True)


def test_training_keeps_the_model_valid_and_leaves_the_original():
    model = random_model(np.random.default_rng(0), dtype=torch.float32)
    counts, before, features = model.sample(30, 20).counts, model.topics, TopicFeatures(model, trainable=True)
    optimizer = torch.optim.Adam(features.parameters(), 1.0)
    for _ in range(10):
        optimizer.zero_grad()
        (-features(counts)[:, 0].mean()).backward()
        optimizer.step()
    tuned = features.to_model()
    assert_close(tuned.topics.sum(1), torch.ones(5))
    assert_close(tuned.transform(counts), features(counts), atol=2e-3, rtol=0)
    assert tuned.transform(counts)[:, 0].mean() > 0.9 and torch.equal(model.topics, before)


def test_a_column_of_features_is_added(story_model, stories):
    dataset = datasets.Dataset.from_dict(stories | {"text": [None, *stories["text"][1:]]})
    expected = story_model.transform(list(dataset["text"]))
    assert_close(torch.tensor(list(add_topic_features(dataset, story_model)["topic_features"])), expected)
    splits = add_topic_features(datasets.DatasetDict(test=dataset), story_model, column="roots", output="sqrt")
    assert_close(torch.tensor(list(splits["test"]["roots"])), expected.sqrt())
    assert_close(
        torch.tensor([row["topic_features"] for row in add_topic_features(dataset.to_iterable_dataset(), story_model)]),
        expected,
    )
    with pytest.raises(LDTAError, match="already has"):
        add_topic_features(dataset, story_model, column="label")
