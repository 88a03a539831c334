import json
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from scipy.sparse import csr_matrix
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, TopicClassifier, Tree, metrics
from ldta_lightning.fitting.schedules.adaptive import phases_for
from ldta_lightning.model import tuning
from tests import job
from tests.helpers import ROOT, planted, trainer

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"


def test_a_checkpoint_restores_everything(stories):
    model = LDTAModule(np.int64(4), {"a": [0, 1], "b": np.array([2, 3])}, np.str_("cvb0"), tol=np.float32(0))
    fitter = trainer(max_epochs=3, precision="64-true")
    fitter.fit(model, LDTADataModule(stories["text"], stop_words=["oil"], lowercase=False, cache_dir=Path("cache")))
    fitter.save_checkpoint("model.ckpt")
    assert torch.load("model.ckpt", weights_only=True)["ldta"]["format"] == 4
    loaded = LDTAModule.load_from_checkpoint("model.ckpt")
    assert loaded.dtype == loaded.topics.dtype == torch.float64
    assert (loaded.summary(), loaded.history, loaded.hparams) == (model.summary(), model.history, model.hparams)
    assert torch.equal(loaded.transform(["oil Crude wheat goal"]), model.transform([["wheat", "goal"]]))
    assert LDTAModule.load_from_checkpoint("model.ckpt", inference="ep").hparams["inference"] == "ep"
    assert torch.equal(
        trainer().predict(LDTAModule(4, inference="cvb0"), LDTADataModule(["wheat"]), ckpt_path="model.ckpt")[0],
        model.transform(["wheat"]),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "streaming"),
    [
        ({"tree": "learned", "warmup_epochs": 4}, False),
        ({"online": True}, True),
        ({"warmup_epochs": 0, "tol": 3e-3}, False),
    ],
)
def test_a_checkpoint_of_any_step_resumes_to_the_same_model(settings, streaming):
    documents = job.corpus()

    def fit(batch_size, checkpoint=None, **options):
        model = LDTAModule(12, **settings)
        data = LDTADataModule(documents, batch_size=batch_size, streaming=streaming, val_fraction=0.1)
        trainer(max_epochs=6, precision="64-true", **options).fit(model, data, ckpt_path=checkpoint)
        return model.topics, model.prior.concentration, model.history

    expected = fit(
        100, enable_checkpointing=True, callbacks=[ModelCheckpoint("all", every_n_train_steps=1, save_top_k=-1)]
    )
    assert len(checkpoints := sorted(Path("all").iterdir())) == 3 * len(expected[2])
    for number, checkpoint in enumerate(checkpoints):
        assert_close(fit((100, 37)[number % 2], checkpoint), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("steps", [3, 11, 19])
def test_a_fit_that_a_release_cut_into_other_minibatches_goes_on_from_mid_epoch(monkeypatch, steps):
    """Released versions made 16 updates an epoch on a corpus of this size, where there are now 8."""
    true = planted(DirichletTree.symmetric(Tree.dirichlet(8), 0.1))
    counts = true.sample(1600, 40).counts
    held_out = true.sample(300, 40, seed=1).counts
    data = LDTADataModule(counts, batch_size=230)
    with monkeypatch.context() as earlier:
        earlier.setattr(tuning, "TINY_CORPUS", tuning.SMALL_CORPUS)
        phases_for.cache_clear()
        interrupted = trainer(max_steps=steps)
        interrupted.fit(LDTAModule(8), data)
        interrupted.save_checkpoint("earlier.ckpt")
    phases_for.cache_clear()

    resumed = LDTAModule(8)
    trainer(max_epochs=100).fit(resumed, data, ckpt_path="earlier.ckpt")
    whole = LDTAModule(8)
    trainer(max_epochs=100).fit(whole, data)
    found, expected = (float(metrics.CompletionPerplexity()(model, held_out)) for model in (resumed, whole))
    assert found == pytest.approx(expected, rel=0.005)
    assert resumed.history[steps // 7] == pytest.approx(whole.history[steps // 7], rel=0.01)


def test_format_1_still_opens(stories):
    expected = json.loads((FIXTURES / "expected.json").read_text("utf-8"))
    model = LDTAModule.load_from_checkpoint(FIXTURES / "model.ckpt")
    assert (model.tree.to_spec(), model.vocabulary) == (expected["tree"], expected["vocabulary"])
    np.testing.assert_allclose(model.transform(expected["texts"]), expected["proportions"], atol=1e-3)
    assert TopicClassifier.load_from_checkpoint(FIXTURES / "classifier.ckpt").predict(expected["texts"]).labels == [
        "oil",
        "music",
    ]
    arrays = {"counts": np.float32, "words": np.int32, "offsets": np.int64}
    counts = csr_matrix(tuple(np.fromfile(FIXTURES / "corpus" / f"{name}.bin", kind) for name, kind in arrays.items()))
    assert (counts != model.encode(stories["text"]).to_scipy()).nnz == 0
    resumed = LDTAModule(**model.hparams)
    trainer(max_epochs=5).fit(resumed, LDTADataModule(stories["text"]), ckpt_path=FIXTURES / "model.ckpt")
    assert resumed.history[:2] == model.history and len(resumed.history) == 5


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda good: Path("bad.ckpt").write_bytes(good.read_bytes()[:2000]), "cut short"),
        (lambda good: Path("bad.ckpt").write_text("id,text", "utf-8"), "not an ldta-lightning checkpoint"),
        (lambda good: torch.save({"state_dict": {}}, "bad.ckpt"), "not an ldta-lightning checkpoint"),
        (lambda good: torch.save(torch.load(good) | {"ldta": {"format": 5}}, "bad.ckpt"), "version 5, newer"),
        (lambda good: Path("bad.ckpt").write_bytes((FIXTURES / "classifier.ckpt").read_bytes()), "of TopicClassifier"),
        (lambda good: None, "No such file"),
    ],
)
def test_a_bad_checkpoint_is_named(damage, cause):
    damage(FIXTURES / "model.ckpt")
    with pytest.raises(LDTAError, match=cause):
        LDTAModule.load_from_checkpoint("bad.ckpt")
    with pytest.raises(LDTAError, match=cause):
        trainer().fit(LDTAModule(4), LDTADataModule(["oil"]), ckpt_path="bad.ckpt")


def test_an_unwritable_folder_is_found_before_the_work():
    fitter = trainer(enable_checkpointing=True, callbacks=[ModelCheckpoint("/dev/null/checkpoints")])
    with pytest.raises(LDTAError, match="cannot write"):
        fitter.fit(LDTAModule(4), LDTADataModule("not read yet.csv"))
