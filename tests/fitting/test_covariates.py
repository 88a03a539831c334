"""A prior that depends on the document."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.testing import assert_close

from benchmarks.generated import TREES, Case, generate
from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicFeatures, metrics, search_num_topics
from tests.helpers import BACKENDS, METHODS, THEMES, fit, margin, match, trainer


@pytest.fixture(scope="module")
def news():
    """Oil rises with the years, and the left paper has more music."""
    random, size = np.random.default_rng(0), 600
    year, paper = np.sort(random.integers(1990, 2021, size)), random.choice(["left", "right"], size)
    priors = 0.2 * np.stack([np.exp((year - 2005) / 10), *np.ones((2, size)), np.where(paper == "left", 3, 0.5)], 1)
    words = np.array([theme.split() for theme in THEMES.values()])
    topics = [random.choice(4, 15, p=random.dirichlet(prior)) for prior in priors]
    texts = [" ".join(words[own, random.integers(8, size=15)]) for own in topics]
    frame = pd.DataFrame({"text": texts, "year": year, "paper": paper})
    frame.attrs["means"] = (priors / priors.sum(1, keepdims=True)).tolist()
    return frame


@pytest.fixture(scope="module")
def model(news):
    return fit(news, 4, covariates=["paper", "s(year)"])


def priors(model, columns=None):
    """The mean of each document's prior, with the topics in the order of THEMES."""
    order = model.transform(list(THEMES.values())).argmax(1)
    size = 1 if columns is None else len(pd.DataFrame(columns))
    return model.transform([""] * size, metadata=columns)[:, order].numpy()


def error(model, news):
    return np.abs(priors(model, news[["year", "paper"]]) - news.attrs["means"]).mean()


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("inference", METHODS)
def test_every_method_finds_each_documents_prior(news, inference, backend):
    settings = {"inference": inference, "backend": backend, "restarts": 1, "max_inner_iter": 6}
    model = fit(news, 4, 6, covariates=["paper", "year"], **settings)
    assert error(model, news) < 0.03 < np.abs(priors(model) - news.attrs["means"]).mean() / 3


@pytest.mark.parametrize(
    "settings",
    [
        {"tree": [[0, 1], [2, 3]]},
        {"tree": "learned"},
        {"keywords": {name: words.split()[:2] for name, words in THEMES.items()}},
        {"warmup_epochs": 1},
        {"warmup_epochs": 1, "inference": "vi"},
        {"online": True},
        {"restarts": 2},
    ],
    ids=str,
)
def test_it_goes_with_the_other_settings(news, settings):
    assert error(fit(news, 4, covariates=["paper", "s(year)"], **settings), news) < 0.04


def test_a_stream_in_order_of_time_serves(news):
    news.to_csv("news.csv", index=False)
    model = fit(LDTADataModule("news.csv", streaming=True, batch_size=70), 4, covariates=["paper", "s(year)"])
    assert error(model, news) < 0.05


def test_a_learned_tree_is_found_with_the_effects_on_it():
    """The bounds follow from eight seeds. Fitted topics are purer than the planted ones, so their effect is smaller."""
    corpus = generate(Case(60, "nested", "group"), 2500, 0)
    model = fit(LDTADataModule(corpus.counts, metadata=corpus.columns), 8, tree="learned", covariates="group")
    order = match(torch.tensor(corpus.topics), model.topics)[0]
    assert sorted(order[TREES["nested"][0]]) in [model.tree.leaves(group) for group in model.tree.groups]
    found = model.transform(np.zeros((2, 300)), metadata={"group": [0, 1]})[:, order]
    np.testing.assert_allclose(found, corpus.truth(np.array([0, 1])), atol=0.051 + margin(0.011))
    assert found[1, 0] - found[0, 0] > 0.09 - margin(0.004)


def test_with_no_covariates_a_document_gets_the_corpus_average(model, news):
    np.testing.assert_allclose(priors(model)[0], priors(model, news[["year", "paper"]]).mean(0), atol=0.01)
    assert_close(model.transform([""])[0], model.prior.mean)
    assert_close(TopicFeatures(model)(news[["text"]][:5]), model.transform(list(news.text[:5])))
    assert_close(TopicFeatures(model)(news[:5]), model.transform(news[:5]))


def test_every_way_of_reading_uses_them(model, news):
    expected = model.transform(list(news.text), metadata=news[["paper", "year"]])
    assert (expected - model.transform(list(news.text))).abs().max() > 0.05
    news.to_csv("news.csv", index=False)
    for documents in (news, news.to_dict("list"), news.to_dict("records"), model.encode(news)):
        assert_close(model.transform(documents), expected)
    assert_close(model.transform(list(news.text), metadata="news.csv"), expected)
    for data in (LDTADataModule("news.csv", batch_size=99), LDTADataModule("news.csv", batch_size=99, streaming=True)):
        assert_close(torch.cat(trainer().predict(model, data)), expected)
        np.testing.assert_allclose(model.proportion_table(data).iloc[:, :4], expected, atol=1e-6)
    table = model.proportion_table(LDTADataModule(news.text, batch_size=99), metadata=news[["paper", "year"]])
    np.testing.assert_allclose(table.iloc[:, :4], expected, atol=1e-6)
    with_them, without = (metrics.CompletionPerplexity(1)(model, documents) for documents in (news, news.text))
    assert with_them < 0.99 * without


def test_the_units_of_a_term_make_no_difference(news):
    dates = pd.to_datetime(news.year * 365 - 700_000, unit="D")
    forms = [news.year, news.year * 1e-6 + 5, dates, dates.dt.strftime("%Y-%m-%d"), dates.dt.date]
    found = []
    for form in forms:
        frame = news.assign(year=form)
        found.append(priors(fit(frame, 4, 5, covariates="year", restarts=1), frame[["year"]]))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=2e-3)


def test_vectors_and_interactions(news):
    noise = np.random.default_rng(0).normal(size=(len(news), 3))
    frame = news.assign(vector=list(np.c_[news.year * 1e3, news.paper == "left", noise]))
    assert np.abs(priors(fit(frame, 4, covariates="vector"), frame[["vector"]]) - news.attrs["means"]).mean() < 0.04

    # In one paper, time runs backwards.
    frame = news.assign(year=np.where(news.paper == "left", 4010 - news.year, news.year))
    assert error(fit(frame, 4, covariates="paper:year"), frame) < 0.03
    assert error(fit(frame, 4, covariates=["paper", "year"]), frame) > 0.06


def test_gaps_keep_their_rows_and_get_the_average(model, news):
    holed = news.assign(year=news.year.where(news.index % 10 > 0), paper=news.paper.where(news.index % 20 > 0))
    with pytest.warns(UserWarning, match="missing: 'paper' in 30, 'year' in 60 of 600 documents"):
        fitted = fit(holed, 4, covariates=["paper", "s(year)"])
    assert fitted.record.documents == 600 and error(fitted, news) < 0.04

    with pytest.warns(UserWarning, match="never saw, in 1 of 3 documents: 'green'"):
        found = priors(model, {"paper": ["green", None, None], "year": [2000, 2000, None]})
    np.testing.assert_allclose(found[0], found[1], atol=1e-6)
    np.testing.assert_allclose(found[2], priors(model)[0], atol=1e-6)


def test_a_curve_is_level_beyond_its_range(model):
    found = priors(model, {"paper": ["left"] * 4, "year": [1700, 1990, 2020, 1e9]})
    np.testing.assert_allclose(found[[0, 3]], found[[1, 2]], atol=1e-6)
    assert found[2, 0] > 3 * found[1, 0]


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (["same"], "'same' is constant"),
        (["s(one)"], "'one' is constant"),
        (["nothing"], "'nothing' has no values"),
        (["year", "months"], "'months' is collinear: it follows from 'year'"),
        (["year", "s(year)"], "'year' is collinear"),
        (["paper", "desk"], "'paper' is collinear: it follows from 'desk'"),
        (["key"], "'key' has 600 different values.*like an id"),
        (["s(paper)"], "'paper' has '(left|right)', which is not a number"),
        (["day"], "day and month cannot be told apart"),
        (["paper", "paper"], "given twice"),
        (["paper:paper"], "different columns"),
        (["parper"], "column 'parper' not found; there are: text, year, paper"),
        (["paper + year"], "never evaluated"),
        (["__import__('os').mkdir('evaluated')"], "never evaluated"),
        ([3], "a term is"),
    ],
)
def test_bad_terms_are_refused_by_name(news, covariates, message, tmp_path):
    frame = news.assign(same="x", one=1, nothing=None, months=12 * news.year, key=[f"k{i}" for i in news.index])
    frame = frame.assign(desk=news.paper + (news.index % 2).astype(str), day=[f"1/{i % 9 + 1}/20" for i in news.index])
    with pytest.raises(LDTAError, match=message):
        fit(frame, 4, covariates=covariates)
    assert not (tmp_path / "evaluated").exists()


def test_what_cannot_be_applied_is_refused(model, news):
    model.save("model.ckpt")
    for call, message in [
        (lambda: model.transform(["oil", "corn"], metadata=news), "metadata has 600 rows, but the input has 2"),
        (lambda: model.proportion_table(LDTADataModule(news.text[:9]), metadata=news), "metadata has 600 rows"),
        (lambda: model.transform(["oil"], metadata={"colour": [1]}), "column 'paper' not found; there are: colour"),
        (lambda: model.transform(["oil"], metadata={"paper": ["left"], "year": ["soon"]}), "'soon'"),
        (lambda: LDTAModule(covariates="year", learn_prior=False), "learn_prior=False"),
        (lambda: LDTAModule.load_from_checkpoint("model.ckpt", covariates=["year"]), "other covariates"),
        (lambda: search_num_topics(news, [2], covariates=["month"]), "column 'month' not found"),
    ]:
        with pytest.raises(LDTAError, match=message):
            call()


def test_checkpoints_and_pickles_hold_the_levels_and_knots(model, news):
    model.save("model.ckpt")
    for loaded in (LDTAModule.load_from_checkpoint("model.ckpt"), pickle.loads(pickle.dumps(model))):
        assert loaded.hparams["covariates"] == ["paper", "s(year)"]
        assert_close(loaded.transform(news[7:9]), model.transform(news)[7:9])
    dropped = LDTAModule.load_from_checkpoint("model.ckpt", covariates=None)
    assert_close(dropped.transform(news), model.transform(news.text))

    checkpoint = torch.load("model.ckpt")
    checkpoint["state_dict"]["_extra_state"]["record"]["regression"]["bases"]["s(year)"][1]["knots"].pop()
    torch.save(checkpoint, "damaged.ckpt")
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint("damaged.ckpt")


def test_a_fit_resumes_in_mid_pass_with_another_batch_size(news):
    def fitted(batch_size, resume=None, **options):
        model = LDTAModule(4, "learned", covariates=["paper", "s(year)"], tol=0, restarts=2)
        fitter = trainer(max_epochs=6, precision="64-true", **options)
        fitter.fit(model, LDTADataModule(news, batch_size=batch_size), ckpt_path=resume)
        return model.transform(news)

    fitted(50, max_steps=41, enable_checkpointing=True, callbacks=ModelCheckpoint(".", "cut", every_n_train_steps=41))
    assert_close(fitted(130, "cut.ckpt"), fitted(600), rtol=1e-6, atol=1e-8)


def test_edits_keep_each_documents_prior(model, news):
    columns, empty = news[["paper", "year"]], [""] * len(news)
    before = model.transform(empty, metadata=columns)
    assert_close(model.rename({0: "a"}).transform(empty, metadata=columns), before)
    assert_close(model.with_tree("dirichlet").transform(news), model.transform(news), atol=1e-4, rtol=0)
    assert (model.with_tree([[0, 1], [2, 3]]).transform(empty, metadata=columns) - before).abs().mean() < 0.01
    merged = model.merge([0, 1]).transform(empty, metadata=columns)
    assert (merged[:, 0] - before[:, :2].sum(1)).abs().mean() < 0.015


def test_a_few_new_documents_do_not_undo_the_earlier_ones(model, news):
    model.save("model.ckpt")
    more = LDTAModule.load_from_checkpoint("model.ckpt", online=True)
    contrary = news[news.paper == "left"][:30].assign(paper="right")
    trainer().fit(more, LDTADataModule(contrary))
    assert 0.001 < np.abs(priors(more, news[["year", "paper"]]) - priors(model, news[["year", "paper"]])).mean() < 0.04


def test_a_fitted_model_can_take_covariates_on(news):
    fit(news, 4).save("plain.ckpt")
    trainer().fit(
        model := LDTAModule.load_from_checkpoint("plain.ckpt", covariates=["paper", "year"]), LDTADataModule(news)
    )
    assert error(model, news) < 0.03


def test_a_column_with_spaces_around_its_name_keeps_them_in_the_settings():
    assert LDTAModule(covariates=["s(` day `)"]).hparams["covariates"] == ["s(` day `)"]
