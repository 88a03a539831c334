import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, Tree
from ldta_lightning.metrics import CompletionPerplexity
from tests.helpers import THEMES, fit, match, planted, random_model, trainer


def test_topics_are_the_themes(story_model):
    assert {frozenset(words) for words in story_model.top_words(8)} == {frozenset(x.split()) for x in THEMES.values()}
    assert_close(story_model.topics.sum(1), torch.ones(4))


def test_every_form_of_document_gives_the_same(story_model):
    texts = ["Oil, crude and a GOAL!", "", None, "zebra", "piano piano"]
    expected, counts = story_model.transform(texts), story_model.encode(texts).to_scipy()
    tokens = [["oil", "crude", "goal"], [], [], ["zebra"], ["piano", "piano"]]
    frame = pd.DataFrame(counts.toarray(), columns=story_model.vocabulary).iloc[:, ::-1]
    for documents in (
        tokens,
        pd.Series(texts),
        iter(texts),
        counts,
        counts.tocsc(),
        counts.toarray(),
        frame,
        torch.tensor(counts.toarray()),
    ):
        assert torch.equal(story_model.transform(documents), expected)
    assert_close(expected[1:4], story_model.prior.mean.expand(3, -1))
    assert story_model.transform([]).shape == (0, 4)


def test_the_objective_is_logged_and_fitting_stops_by_itself(stories):
    model, fitter = LDTAModule(4), trainer(max_epochs=200, logger=CSVLogger("logs"))
    fitter.fit(model, LDTADataModule(stories["text"]))
    assert len(model.history) < 100
    np.testing.assert_allclose(
        pd.read_csv("logs/lightning_logs/version_0/metrics.csv")["train/objective"], model.history, 1e-6
    )
    assert fitter.progress_bar_metrics["train/objective"] == pytest.approx(model.history[-1])
    assert len(fit(stories["text"], 4, len(model.history) + 3, tol=0).history) == len(model.history) + 3


@pytest.mark.parametrize("warmup_epochs", [0, 5])
@pytest.mark.parametrize("streaming", [False, True])
def test_validation_and_checkpoints_see_the_epochs_update(stories, warmup_epochs, streaming):
    data = LDTADataModule(stories["text"], val_fraction=0.2, batch_size=40, streaming=streaming)
    model, saver = LDTAModule(4, warmup_epochs=warmup_epochs), ModelCheckpoint("steps", every_n_train_steps=4)
    fitter = trainer(max_epochs=2, enable_checkpointing=True, callbacks=[saver])
    fitter.fit(model, data)
    expected = CompletionPerplexity()(model, data.to_scipy("val"))
    assert float(fitter.callback_metrics["val/perplexity"]) == pytest.approx(float(expected), rel=1e-6)
    assert torch.equal(LDTAModule.load_from_checkpoint(saver.best_model_path).topics, model.topics)


def test_early_stopping_watches_the_perplexity(stories):
    fitter = trainer(max_epochs=50, callbacks=[EarlyStopping("val/perplexity", min_delta=0.5, patience=1)])
    fitter.fit(LDTAModule(4, tol=0), LDTADataModule(stories["text"], val_fraction=0.2))
    assert fitter.current_epoch < 15


def test_a_cut_pass_is_discarded(stories):
    data, model = LDTADataModule(stories["text"], batch_size=50), LDTAModule(4, warmup_epochs=0)
    trainer(max_steps=10).fit(model, data)
    assert torch.equal(model.topics, fit(data, 4, 2, warmup_epochs=0).topics)
    trainer(max_epochs=1).fit(model, data)
    assert_close(model.topics, fit(data, 4, 3, warmup_epochs=0).topics)


@pytest.mark.parametrize("options", [{"fast_dev_run": True}, {"limit_train_batches": 2, "max_epochs": 3}])
def test_a_limited_pass_still_learns(stories, options):
    model = LDTAModule(4)
    trainer(**options).fit(model, LDTADataModule(stories["text"], batch_size=50, val_fraction=0.1))
    assert len(model.history) == options.get("max_epochs", 1) and np.isfinite(model.history).all()


def test_validate_then_fit_then_train_on_the_predictions(stories, story_model):
    model, data = copy.deepcopy(story_model), LDTADataModule(stories["text"])
    scores = trainer().test(model, data, verbose=False)[0]
    assert set(scores) == {
        f"test/{x}" for x in ("perplexity", "in_sample_perplexity", "umass", "uci", "npmi", "c_v", "diversity")
    }
    assert trainer().validate(model, data, verbose=False)[0]["val/perplexity"] == scores["test/perplexity"]
    trainer(max_epochs=1).fit(model, data.train_dataloader())
    features, layer = trainer().predict(model, data)[0], torch.nn.Linear(4, 1)
    layer(features).sum().backward()
    assert_close(layer.weight.grad[0], model.transform(stories["text"]).sum(0))


@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_autocast_does_not_reach_the_mathematics(stories, backend):
    model = LDTAModule(4, "generalized_dirichlet", backend=backend)
    trainer(max_epochs=3, precision="bf16-mixed").fit(model, LDTADataModule(stories["text"], val_fraction=0.1))
    plain = fit(LDTADataModule(stories["text"], val_fraction=0.1), 4, 3, tree="generalized_dirichlet", backend=backend)
    with torch.autocast("cpu"):
        ours = model.transform(stories["text"])
    assert torch.equal(ours, plain.transform(stories["text"]))


def test_samples_follow_the_generative_process():
    model = random_model(np.random.default_rng(0))
    counts, proportions = model.sample(4000, 200, seed=3)
    assert (counts.sum(1) == 200).all() and (model.sample(4000, 200, seed=3).counts != counts).nnz == 0
    np.testing.assert_allclose(proportions.mean(0), model.prior.mean, atol=0.01)
    assert np.abs(counts.toarray() / 200 - (proportions @ model.topics).numpy()).mean() < 0.012


def test_one_online_pass_is_nearly_as_good_as_a_full_fit():
    truth = planted(DirichletTree.symmetric(Tree.dirichlet(5), 0.2), 100)
    words = [f"w{i}" for i in range(100)]
    counts = truth.sample(30_000, 25).counts
    documents = [[words[w] for w in np.repeat(row.indices, row.data)] for row in counts]
    model = fit(LDTADataModule(documents, streaming=True, vocabulary=words), 5, 1, online=True)
    held_out = truth.sample(2000, 50, seed=1).counts
    assert CompletionPerplexity()(model, held_out) < 1.02 * CompletionPerplexity()(truth, held_out)


def test_a_fitted_model_goes_on_under_its_own_vocabulary(stories, story_model):
    model = pickle.loads(pickle.dumps(story_model))
    trainer(max_epochs=1).fit(model, LDTADataModule([f"{text} zebra" for text in stories["text"][:50]]))
    assert model.vocabulary == story_model.vocabulary
    assert 0 < match(story_model.topics, model.topics)[1].max() < 0.5


def test_adding_documents_online_does_not_forget(stories):
    model = fit(stories["text"], 4, online=True)
    before = model.topics
    trainer(max_epochs=1).fit(model, LDTADataModule(["oil " * 14] * 4))
    assert 0 < match(before, model.topics)[1].max() < 0.3


def test_a_thousand_levels_fit_and_load(stories):
    model, fitter = LDTAModule(tree=Tree.generalized_dirichlet(1000)), trainer(max_epochs=2, logger=CSVLogger("logs"))
    fitter.fit(model, LDTADataModule(stories["text"]))
    fitter.save_checkpoint("deep.ckpt")
    loaded = LDTAModule.load_from_checkpoint("deep.ckpt")
    assert loaded.tree == model.tree and len(loaded.summary().splitlines()) == 1999
    assert torch.equal(loaded.transform(["oil"]), model.transform(["oil"]))


OTHER_WORDS = [f"other{chr(97 + i // 8)}{chr(97 + i % 8)}" for i in range(32)]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda m: m.transform(-np.ones((1, 32))), "negative"),
        (lambda m: m.transform(np.full((1, 32), np.inf)), "non-finite"),
        (lambda m: m.transform(np.ones((1, 31))), "31 columns.* 32 words"),
        (lambda m: m.transform(m.encode(["oil"])._replace(words=torch.tensor([99]), digest=None)), "CSR"),
        (lambda m: m.transform("oil"), "list of documents"),
        (lambda m: m.transform(["oil"], inference="gibbs"), "vi, ep, cvb0"),
        (lambda m: m.transform(next(iter(LDTADataModule(OTHER_WORDS).train_dataloader()))), "another vocabulary"),
        (lambda m: trainer().validate(m, LDTADataModule(OTHER_WORDS)), "another vocabulary"),
        (lambda m: trainer().fit(m, LDTADataModule(np.ones((2, 32)), vocabulary=OTHER_WORDS)), "another vocabulary"),
        (lambda m: trainer().predict(m, LDTADataModule(["oil"], vocabulary=m.vocabulary[::-1])), "another vocabulary"),
        (lambda m: m.half(), "half precision"),
        (lambda m: trainer(precision="bf16-true").fit(LDTAModule(2), LDTADataModule(["oil"])), "half precision"),
        (lambda m: LDTAModule.from_parameters(m.topics.half(), m.prior), "half precision"),
        (lambda m: LDTAModule.from_parameters(m.topics[:3], m.prior), "4 leaves, but num_topics=3"),
        (lambda m: LDTAModule.from_parameters(m.topics, m.prior).transform(["oil"]), "no names"),
        (lambda m: LDTAModule(5, [[0, 1], 2]), "3 leaves, but num_topics=5"),
        (lambda m: LDTAModule(3, "flat"), "dirichlet, beta_liouville"),
        (lambda m: LDTAModule(0), "num_topics"),
        (lambda m: LDTAModule(3, tol=-1), "tol"),
        (lambda m: LDTAModule(3).transform(["oil"]), "not fitted"),
        (lambda m: LDTAModule(3).summary(), "not fitted"),
        (lambda m: fit(np.zeros((3, 4)), 2), "no words are left"),
        (lambda m: fit([[(2_000_000, 1)]], 10_000), "GiB of memory"),
    ],
)
def test_bad_input_is_refused_by_name(story_model, action, cause):
    with pytest.raises(LDTAError, match=cause):
        action(copy.deepcopy(story_model))


def test_a_logger_that_takes_text_gets_the_tree_at_the_end(stories):
    class WithText(CSVLogger):
        texts = []

        @property
        def experiment(self):
            experiment = super().experiment
            experiment.add_text = lambda name, text, step: self.texts.append((name, text))
            return experiment

    model = LDTAModule(tree={"<b>": [0, 1], "other": [2, 3]})
    trainer(logger=[WithText("first"), CSVLogger("second")]).fit(model, LDTADataModule(stories))
    ((name, text),) = WithText.texts
    assert name == "topics" and "guitar" in text and "&lt;b&gt;" in text and "<b>" not in text
