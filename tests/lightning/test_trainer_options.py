"""Each of the Trainer's options works, or is refused by name."""

import copy
import os
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint, StochasticWeightAveraging, WeightAveraging
from lightning.pytorch.tuner import Tuner
from torch import nn
from torch.utils.data import DataLoader

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, PredictionWriter, TopicClassifier, TopicFeatures
from ldta_lightning.report import write_report
from tests.helpers import THEMES, trainer


@pytest.fixture
def data(stories):
    return LDTADataModule(stories, label_column="label", val_fraction=0.2, batch_size=35)


@pytest.mark.parametrize(
    ("options", "saving"),
    [
        ({"check_val_every_n_epoch": 7}, {}),
        ({"check_val_every_n_epoch": 7, "max_epochs": 9}, {}),
        ({"check_val_every_n_epoch": 7, "limit_val_batches": 0}, {"save_last": True}),
        ({"check_val_every_n_epoch": 7}, {"monitor": "val/perplexity", "save_top_k": -1}),
        ({"val_check_interval": 0.5}, {}),
        ({}, {"every_n_epochs": 97}),
        ({}, {"every_n_train_steps": 97}),
    ],
)
def test_the_final_model_is_saved(data, options, saving):
    model, saver = LDTAModule(4), ModelCheckpoint("saved", **saving)
    trainer(**{"max_epochs": 90, "enable_checkpointing": True, "callbacks": [saver]} | options).fit(model, data)
    saved = [LDTAModule.load_from_checkpoint(path) for path in Path("saved").iterdir()]
    latest = max(saved, key=lambda each: len(each.history))
    assert len(model.history) < 90 and torch.equal(latest.topics, model.topics)


@pytest.mark.parametrize("options", [{"val_check_interval": 0.5}, {"check_val_every_n_epoch": 5}])
def test_callbacks_can_watch_the_objective_whenever_validation_runs(data, options):
    stopper = EarlyStopping("train/objective", min_delta=10, patience=2, mode="max")
    saver, model = ModelCheckpoint("saved", monitor="train/objective", mode="max"), LDTAModule(4)
    trainer(enable_checkpointing=True, callbacks=[stopper, saver], **options).fit(model, data)
    assert len(model.history) == 3
    assert float(saver.best_model_score) == pytest.approx(max(model.history))


@pytest.mark.parametrize(
    ("action", "name"),
    [
        (lambda model, data: Tuner(trainer()).scale_batch_size(model, datamodule=data), "scale_batch_size"),
        (lambda model, data: trainer(overfit_batches=2).fit(model, data), "overfit_batches"),
    ],
)
def test_what_our_loaders_cannot_do_is_refused(data, story_model, action, name):
    for model in (LDTAModule(4), TopicClassifier(story_model)):
        with pytest.raises(LDTAError, match=name):
            action(model, data)


@pytest.mark.parametrize(
    ("action", "name"),
    [
        (lambda model, data: Tuner(trainer()).lr_find(model, datamodule=data), "lr_find"),
        (lambda model, data: trainer(callbacks=[WeightAveraging()]).fit(model, data), "WeightAveraging"),
        (lambda model, data: trainer(callbacks=[StochasticWeightAveraging(0.1)]).fit(model, data), "Stochastic"),
    ],
)
def test_what_is_for_gradients_is_refused_by_the_topic_model(data, action, name):
    with pytest.raises(LDTAError, match=name):
        action(LDTAModule(4), data)


@pytest.mark.parametrize("trainable", [False, True])
def test_a_classifiers_weights_can_be_averaged_once_it_knows_its_classes(data, story_model, trainable):
    classifier = TopicClassifier(story_model, trainable=trainable)
    with pytest.raises(LDTAError, match="WeightAveraging"):
        trainer(callbacks=[WeightAveraging()]).fit(classifier, data)
    trainer(max_epochs=1).fit(classifier, data)
    fitter = trainer(max_epochs=12, callbacks=[WeightAveraging()])
    fitter.fit(classifier, data)
    fitter.save_checkpoint("averaged.ckpt")
    for each in (classifier, TopicClassifier.load_from_checkpoint("averaged.ckpt")):
        assert each.predict(list(THEMES.values())).labels == list(THEMES)
        assert each.topic_features.to_model().tree == story_model.tree


@pytest.mark.parametrize("streaming", [False, True])
def test_predict_refuses_a_training_loader(story_model, stories, streaming):
    loader = LDTADataModule(stories, vocabulary=story_model, streaming=streaming).train_dataloader()
    with pytest.raises(LDTAError, match="train_dataloader"):
        trainer(callbacks=[PredictionWriter("out.csv")]).predict(copy.deepcopy(story_model), loader)
    assert not os.listdir()


def test_predictions_are_written_from_plain_loaders(story_model, stories):
    model, texts = copy.deepcopy(story_model), stories["text"]
    counts = torch.tensor(model.encode(texts).to_scipy().toarray())
    for loaders in (
        DataLoader(texts, batch_size=64),
        DataLoader(counts, batch_size=64),
        [DataLoader(texts[:70], batch_size=64), DataLoader(texts[70:])],
    ):
        trainer(callbacks=[PredictionWriter("out.csv")]).predict(model, loaders)
        np.testing.assert_allclose(pd.read_csv("out.csv"), model.transform(texts), rtol=1e-6)


def test_outputs_go_to_their_url(story_model, stories):
    writer = PredictionWriter("memory://results/out.parquet")
    trainer(callbacks=[writer]).predict(copy.deepcopy(story_model), LDTADataModule(stories))
    write_report(story_model, "memory://results/report.html")
    assert list(pd.read_parquet("memory://results/out.parquet")["id"]) == stories["id"]
    assert fsspec.filesystem("memory").find("/results") == ["/results/out.parquet", "/results/report.html"]
    assert not os.listdir()


@pytest.mark.parametrize(
    "action",
    [
        lambda model, url: LDTAModule.load_from_checkpoint(f"{url}.ckpt"),
        lambda model, url: model.save(f"{url}.ckpt"),
        lambda model, url: PredictionWriter(f"{url}.csv"),
    ],
)
def test_a_missing_driver_is_named(story_model, action):
    fsspec.register_implementation("absent", "not_installed.FileSystem", True, "Install not_installed")
    for protocol in ("absent", "unheardof"):
        with pytest.raises(LDTAError, match=f"no driver for {protocol}://"):
            action(story_model, f"{protocol}://place/file")


EDITS = [
    lambda batch: batch._replace(words=batch.words + 10**6),
    lambda batch: batch._replace(words=-batch.words - 1),
    lambda batch: batch._replace(words=batch.words.float()),
    lambda batch: batch._replace(offsets=batch.offsets * 2),
    lambda batch: batch._replace(offsets=batch.offsets[:-1]),
    lambda batch: batch._replace(counts=batch.counts[:1]),
    lambda batch: batch._replace(counts=batch.counts * torch.nan),
    lambda batch: batch._replace(counts=batch.counts[:1].expand(len(batch.words))),
    lambda batch: batch._replace(num_words=10**7, words=batch.words + 10**6),
    lambda batch: (batch.words.add_(10**6), batch)[1],
]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_batch_never_reaches_the_kernels(story_model, stories, edit):
    class Editing(LDTADataModule):
        def on_before_batch_transfer(self, batch, dataloader_idx):
            return edit(batch)

    for read in (story_model.transform, TopicFeatures(story_model)):
        with pytest.raises(LDTAError, match="the batch|wrong width"):
            read(edit(story_model.encode(stories["text"][:3])))
    with pytest.raises(LDTAError, match="the batch|wrong width"):
        trainer().fit(LDTAModule(4, restarts=1), Editing(stories["text"]))


def test_a_batch_that_is_still_sound_may_be_edited(story_model):
    batch = story_model.encode(["oil oil goal"])
    binary = batch._replace(counts=batch.counts.clamp(max=1), words=batch.words.long())
    assert torch.equal(story_model.transform(binary), story_model.transform(["oil goal"]))


def test_predict_leaves_each_part_in_its_mode(story_model, stories):
    frozen = nn.Sequential(nn.Linear(2, 3), nn.BatchNorm1d(3)).requires_grad_(False).eval()
    classifier, table = TopicClassifier(story_model, frozen), stories | {"vector": np.ones((200, 2))}
    trainer(max_epochs=1).fit(classifier, LDTADataModule(table, label_column="label", embedding_column="vector"))
    classifier.predict(["oil"], embeddings=np.ones((1, 2)))
    assert classifier.head.training and not any(part.training for part in frozen.modules())
    assert not frozen[1].running_mean.any()
