import numpy as np
import pytest
import torch
from sklearn.metrics import confusion_matrix, f1_score
from torch import nn

from ldta_lightning import LDTADataModule, LDTAError, TopicClassifier
from tests.helpers import THEMES, trainer


def train(classifier, table, epochs=10, precision="32-true", **options):
    fitter = trainer(max_epochs=epochs, precision=precision)
    fitter.fit(classifier, LDTADataModule(table, label_column="label", **options))
    fitter.save_checkpoint("classifier.ckpt")
    return fitter


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("settings", "precision"),
    [
        ({}, "32-true"),
        ({"trainable": True, "groups": True, "encoder": "bag"}, "bf16-mixed"),
        ({"output": None, "encoder": "bag"}, "64-true"),
        ({"head": nn.Sequential(nn.LazyLinear(8), nn.Tanh(), nn.Linear(8, 4))}, "32-true"),
    ],
)
def test_one_checkpoint_classifies_raw_text(story_model, stories, settings, precision):
    classifier = TopicClassifier(story_model, **settings)
    train(classifier, stories, precision=precision, val_fraction=0.1)
    prediction = TopicClassifier.load_from_checkpoint("classifier.ckpt").predict(list(THEMES.values()))
    assert prediction.labels == list(THEMES)
    torch.testing.assert_close(prediction.probabilities, classifier.predict(list(THEMES.values())).probabilities)
    assert torch.allclose(classifier.features.to_model().topics.float(), story_model.topics) != settings.get(
        "trainable", False
    )


def test_training_resumes(story_model, stories):
    train(TopicClassifier(story_model, "bag"), stories, 2)
    resumed, fitter = TopicClassifier(encoder="bag"), trainer(max_epochs=6)
    fitter.fit(resumed, LDTADataModule(stories, label_column="label"), ckpt_path="classifier.ckpt")
    assert fitter.global_step == 24 and resumed.predict(list(THEMES.values())).labels == list(THEMES)


def test_scores_are_scikit_learns_and_missing_labels_are_counted(story_model, stories):
    labels = [None if i % 3 == 0 else "oil" if i % 7 == 0 else x for i, x in enumerate(stories["label"])]
    classifier, table = TopicClassifier(story_model), stories | {"label": labels}
    assert train(classifier, table, batch_size=2, epochs=1).callback_metrics["train/unlabelled"] == 67
    scores = trainer().test(classifier, LDTADataModule(table, label_column="label"), verbose=False)[0]
    pairs = zip(labels, classifier.predict(stories["text"]).labels, strict=True)
    true, predicted = zip(*(pair for pair in pairs if pair[0]), strict=True)
    assert scores["test/unlabelled"] == 67
    assert scores["test/f1"] == pytest.approx(f1_score(true, predicted, average="macro"))
    np.testing.assert_array_equal(classifier.confusion_matrix, confusion_matrix(true, predicted))


def test_multiple_labels(story_model, stories):
    labels = [
        None if i == 5 else [x, "arts"] if x == "music" else [] if x == "oil" else [x]
        for i, x in enumerate(stories["label"])
    ]
    train(classifier := TopicClassifier(story_model), stories | {"label": labels}, 40)
    assert classifier.predict(list(THEMES.values())).labels == [[], ["farm"], ["sport"], ["arts", "music"]]


@pytest.mark.parametrize("encoder", ["embeddings", nn.Linear(2, 3)])
def test_a_column_of_embeddings_carries_what_the_text_does_not(story_model, stories, encoder):
    labels = np.random.default_rng(0).integers(2, size=200)
    train(
        TopicClassifier(story_model, encoder),
        stories | {"label": labels, "vector": np.eye(2)[labels]},
        embedding_column="vector",
    )
    loaded = TopicClassifier.load_from_checkpoint("classifier.ckpt")
    assert loaded.predict(["oil", "oil"], embeddings=np.eye(2)).labels == [0, 1]
    with pytest.raises(LDTAError, match="needs embeddings"):
        loaded.predict(["oil"])


def test_a_module_that_cannot_be_stored_is_asked_for(story_model, stories):
    class Local(nn.Linear):
        pass

    train(TopicClassifier(story_model, head=Local(4, 4)), stories)
    with pytest.raises(LDTAError, match="head=..."):
        TopicClassifier.load_from_checkpoint("classifier.ckpt")
    assert TopicClassifier.load_from_checkpoint("classifier.ckpt", head=Local(4, 4)).predict(
        [THEMES["oil"]]
    ).labels == ["oil"]


def test_bad_labels_are_named(story_model, stories):
    table = stories | {"label": [*stories["label"][:-1], "opera"], "split": ["train"] * 190 + ["val"] * 10}
    with pytest.raises(LDTAError, match="'opera' was not seen in training"):
        train(TopicClassifier(story_model), table, split_column="split")
    with pytest.raises(LDTAError, match="label_column"):
        trainer().fit(TopicClassifier(story_model), LDTADataModule(stories["text"]))
