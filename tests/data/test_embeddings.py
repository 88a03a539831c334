"""Embeddings through the whole library, with a small encoder of the tests' own."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from sklearn.metrics import adjusted_rand_score
from torch.testing import assert_close

from ldta_lightning import (
    LDTADataModule,
    LDTAError,
    LDTAModule,
    TopicClassifier,
    TopicFeatures,
    metrics,
    report,
    search_num_topics,
)
from tests.helpers import BACKENDS, METHODS, THEMES, Thesaurus, fit, trainer

RANDOM = np.random.default_rng(0)
LABELS = list(THEMES) * 100
TEXTS = [f"{RANDOM.choice(THEMES[label].split())} w{RANDOM.integers(25)}" for label in LABELS]
"""Each has one word of its theme and one of none, so words alone cannot tell which belong together."""
FRAME = pd.DataFrame({"text": TEXTS, "label": LABELS})
VECTORS = Thesaurus().encode(TEXTS)


def embedded(source=TEXTS, **options):
    return LDTADataModule(source, **{"embedding_model": Thesaurus()} | options)


def agreement(model, documents=TEXTS, **options):
    return adjusted_rand_score(LABELS, model.transform(documents, **options).argmax(1))


@pytest.fixture(scope="module")
def model():
    return fit(embedded(), 4)


@pytest.fixture(scope="module")
def of_vectors():
    return fit(LDTADataModule(TEXTS, embeddings=VECTORS), 4)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("inference", METHODS)
def test_meaning_joins_words_that_never_occur_together(inference, backend):
    assert agreement(fit(embedded(), 4, 5, inference=inference, backend=backend)) > 0.9


def test_words_alone_cannot_but_keep_what_the_embeddings_taught(model):
    assert agreement(fit(TEXTS, 4)) < 0.3 and agreement(model, use_embeddings=False) > 0.9
    assert model.topics.shape == (4, len(model.vocabulary))
    assert_close(model.topics.sum(1), torch.ones(4))
    known, unknown = model.transform(["oil", "oilish"])
    assert unknown.argmax() == known.argmax() and unknown.max() > 0.8
    assert model.proportion_table(["oilish", ""]).leading.isna().tolist() == [False, True]


def test_every_way_of_giving_the_documents_gives_the_same_proportions(model):
    expected = model.transform(TEXTS)
    FRAME.to_csv("texts.csv", index=False)
    sources = [FRAME, [text.split() for text in TEXTS], model.encode(TEXTS), LDTADataModule("texts.csv", batch_size=70)]
    found = [
        *map(model.transform, sources),
        model.transform(LDTADataModule("texts.csv", batch_size=70, streaming=True)),
    ]
    found += [model.transform(model.encode(TEXTS).to_scipy(), embeddings=VECTORS), TopicFeatures(model)(TEXTS)]
    found += [torch.cat([model.transform([text]) for text in TEXTS]), torch.cat(trainer().predict(model, sources[-1]))]
    for each in found:
        assert_close(each, expected, atol=0.005, rtol=0)


def test_a_long_text_is_read_whole_and_stays_a_mixture(model):
    text = " ".join(["oilish"] * 600 + ["pianoish"] * 200)
    (mixture,), parts = model.transform([text]), model.transform(["oil", "piano"]).argmax(1)
    assert_close(mixture[parts], torch.tensor([0.75, 0.25]), atol=0.08, rtol=0)


def test_own_vectors_are_taken_as_an_array_a_file_or_a_column(of_vectors):
    frame, expected = FRAME.assign(vector=list(VECTORS)), of_vectors.transform(TEXTS, embeddings=VECTORS)
    np.save("vectors.npy", VECTORS)
    for given in ("vectors.npy", "vector", torch.from_numpy(VECTORS), frame.vector, VECTORS.tolist()):
        assert_close(of_vectors.transform(frame, embeddings=given), expected, atol=1e-4, rtol=0)
    of_column = fit(LDTADataModule(frame, embeddings="vector"), 4)
    assert_close(of_column.transform(frame), expected, atol=1e-3, rtol=0)
    with pytest.warns(UserWarning, match="these documents have none, so only their words are read"):
        assert_close(of_vectors.transform(TEXTS), of_vectors.transform(TEXTS, use_embeddings=False))


def test_bad_embeddings_are_refused_by_name(model, of_vectors, story_model):
    class Short:
        def encode(self, texts):
            return np.ones((1, 4))

    holed = VECTORS.copy()
    holed[7, 0] = np.inf
    for call, message in [
        (lambda: fit(LDTADataModule(TEXTS, embeddings=VECTORS[1:]), 4), "embeddings has 399 rows, but .* has 400"),
        (lambda: of_vectors.transform(TEXTS[:2], embeddings=VECTORS), "embeddings has 400 rows, but the input has 2"),
        (lambda: of_vectors.transform(FRAME[:300], embeddings=VECTORS), "embeddings has 400 rows"),
        (lambda: of_vectors.transform(TEXTS, embeddings=VECTORS[:, :5]), "have 5 numbers each, but .* of 16"),
        (lambda: of_vectors.transform(TEXTS, embeddings=holed), "row 7 of embeddings"),
        (lambda: of_vectors.transform(TEXTS, embeddings=VECTORS[0]), "a row for each text"),
        (lambda: of_vectors.transform(FRAME, embeddings="vector"), "column 'vector' not found"),
        (lambda: story_model.transform(TEXTS, embeddings=VECTORS), "fitted without them"),
        (lambda: model.transform(fit(embedded(seed=1), 4, 1).encode(TEXTS)), "under other landmarks"),
        (lambda: fit(LDTADataModule(TEXTS, embeddings=np.ones((400, 3))), 4), "all the same"),
        (lambda: fit(embedded(np.eye(30)), 4), "embedding_model needs text"),
        (lambda: fit(embedded(embedding_model=Short()), 4), "returned 1 vectors for 3 texts"),
        (lambda: embedded(embedding_model=VECTORS), "Give vectors as embeddings"),
        (lambda: fit(embedded(embedding_model="nobody/nothing"), 4), "could not be downloaded .* copy the model"),
    ]:
        with pytest.raises(LDTAError, match=message):
            call()


def test_texts_are_embedded_once_and_an_interrupted_run_goes_on():
    class Tiring(Thesaurus):
        most = 1

        def encode(self, texts):
            if sum(len(call) > 3 for call in self.calls) >= self.most:
                raise KeyboardInterrupt
            return super().encode(texts)

    texts, encoder = [f"{text} n{number}" for number, text in enumerate(TEXTS * 8)], Tiring()
    with pytest.raises(KeyboardInterrupt):
        embedded(texts, embedding_model=encoder).train_dataloader()
    encoder.most = 100
    model = fit(embedded(texts, embedding_model=encoder), 4, 1)
    model.transform(texts), fit(embedded(texts, embedding_model=encoder), 5, 1)
    assert sorted(text for call in encoder.calls if len(call) > 3 for text in call) == sorted(texts)


@pytest.mark.parametrize("streaming", [False, True])
def test_past_the_budget_a_fit_embeds_a_sample_and_says_so(streaming):
    texts, encoder = [f"{text} n{number}{streaming}" for number, text in enumerate(TEXTS)], Thesaurus()
    model = fit(embedded(texts, embedding_model=encoder, embedding_budget=600, streaming=streaming), 4)
    assert sum(len(call) for call in encoder.calls if len(call) > 3) == pytest.approx(200, abs=30)
    assert "the fit embeds 50% of the documents" in model.record.source and agreement(model, texts) > 0.9


def test_scores_are_of_words_alone_and_embed_nothing():
    data = embedded([f"{text} {text}" for text in TEXTS], val_fraction=0.2)
    model = fit(data, 4)
    encoder = model.vectorizer.landmarks.encoder.given
    encoder.calls.clear()
    plain = LDTAModule.from_parameters(model.topics, model.prior, model)
    (ours,), (theirs,) = (trainer().validate(each, data, verbose=False) for each in (model, plain))
    assert ours == pytest.approx(theirs)
    assert_close(metrics.InSamplePerplexity()(model, TEXTS), metrics.InSamplePerplexity()(plain, TEXTS))
    assert not encoder.calls


def test_a_stored_model_asks_for_an_encoder_that_it_cannot_hold(model):
    model.save("model.ckpt")
    loaded, expected = LDTAModule.load_from_checkpoint("model.ckpt"), model.transform(TEXTS)
    assert_close(loaded.transform(TEXTS, use_embeddings=False), model.transform(TEXTS, use_embeddings=False))
    with pytest.raises(LDTAError, match="an encoder of your own"):
        loaded.transform(TEXTS)
    assert_close(loaded.transform(embedded()), expected)
    for other in (
        LDTAModule.load_from_checkpoint("model.ckpt", embedding_model=Thesaurus()),
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model).double().float(),
    ):
        assert_close(other.transform(TEXTS), expected)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.pop("core.landmark_topics"),
        lambda state: state.update({"core.landmark_topics": state["core.landmark_topics"][:, 1:]}),
        lambda state: state.update({"core.landmark_masses": -state["core.landmark_masses"]}),
        lambda state: state["_extra_state"]["record"].update(cluster_counts=torch.ones(2, 2)),
        lambda state: state["_extra_state"]["vectorizer"]["landmarks"].update(mean=torch.ones(3)),
        lambda state: state["_extra_state"]["vectorizer"]["landmarks"].update(languages={"en": torch.tensor([-1])}),
        lambda state: state["_extra_state"]["vectorizer"]["landmarks"]["encoder"].update(runtime="exec"),
    ],
)
def test_damaged_landmarks_are_refused(model, damage):
    model.save("model.ckpt")
    checkpoint = torch.load("model.ckpt")
    damage(checkpoint["state_dict"])
    torch.save(checkpoint, "model.ckpt")
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint("model.ckpt")


def test_a_fit_resumes_from_the_middle_of_an_epoch_whatever_the_batch_size():
    def run(path=None, size=50, **options):
        model = LDTAModule(4, "learned", tol=0)
        trainer(max_epochs=4, precision="64-true", **options).fit(model, embedded(batch_size=size), ckpt_path=path)
        return model.core.table

    whole = run(
        callbacks=[ModelCheckpoint("saved", "{step}", every_n_train_steps=11, save_top_k=-1)], enable_checkpointing=True
    )
    assert_close(run("saved/step=11.ckpt", 130), whole)


@pytest.mark.parametrize(
    "settings",
    [
        {"keywords": {name: words.split()[:5] for name, words in THEMES.items()}},
        {"covariates": ["side"], "tree": "learned"},
        {"online": True},
        {"restarts": 2},
    ],
    ids=str,
)
def test_other_settings_work_with_embeddings(settings):
    frame = FRAME[["text"]].assign(side=np.arange(400) // 7 % 2)
    model = fit(embedded(frame), 4, 10, **settings)
    assert agreement(model, frame) > 0.9
    trainer(max_epochs=2).fit(model, LDTADataModule(frame[:200]))
    assert agreement(model, frame) > 0.9


def test_a_learned_tree_and_reduce_join_topics_of_like_meaning():
    model = fit(embedded(), 12, tree="learned")
    assert model.tree.groups and agreement(model.reduce(4)) > 0.85
    top = np.stack(
        [
            model.transform(TEXTS).numpy()[:, model.tree.leaves(node)].sum(1)
            for node in model.tree.children[model.tree.num_branches]
        ]
    )
    assert adjusted_rand_score(LABELS, top.argmax(0)) > 0.85
    merged = model.merge([0, 1])
    trainer(max_epochs=1).fit(merged, embedded())
    assert merged.core.landmarks[0].shape == merged.record.cluster_counts.shape == (11, model.core.num_landmarks)


def test_effects_the_report_and_the_search_use_them(model):
    unknown = FRAME.assign(text=[f"{text.split()[0]}ish" for text in TEXTS])
    with pytest.warns(UserWarning, match="unknown words"):
        table = model.effects(unknown, "label")
    assert (table.groupby("value").share.max() > 0.85).all()
    report.write_report(model, "report.html", FRAME)
    with open("report.html", encoding="utf-8") as page:
        assert "Embeddings are by your own encoder" in page.read()
    doubled = [f"{text} {RANDOM.choice(THEMES[label].split())}" for text, label in zip(TEXTS, LABELS, strict=True)]
    table = search_num_topics(embedded(doubled), [2, 4])
    assert table.perplexity[1] < 0.9 * table.perplexity[0] and table.stability[1] > 0.9


@pytest.mark.parametrize("trainable", [False, True])
def test_a_classifier_keeps_the_landmarks(of_vectors, trainable):
    data = LDTADataModule(FRAME, label_column="label", embeddings=VECTORS)
    fitter, features = trainer(max_epochs=1), TopicFeatures(of_vectors, trainable)
    assert_close(features(data), of_vectors.transform(data), atol=2e-3, rtol=0)
    assert_close(features.to_model().transform(data), of_vectors.transform(data), atol=2e-3, rtol=0)
    fitter.fit(classifier := TopicClassifier(of_vectors, trainable=trainable), data)
    fitter.save_checkpoint("classifier.ckpt")
    loaded = TopicClassifier.load_from_checkpoint("classifier.ckpt")
    assert_close(loaded.topic_features(data), classifier.topic_features(data))


def test_the_commands_take_a_column_of_vectors(ldta):
    FRAME.assign(vector=list(VECTORS)).to_parquet("texts.parquet")
    output = ldta("fit", "--data.source=texts.parquet", "--data.embeddings=vector", "--model.num_topics=4")
    assert "Embeddings are your own" in output
    checkpoint = output.rpartition("Checkpoint: ")[2].strip()
    ldta("predict", "--config=lightning_logs/version_0/config.yaml", "--ckpt_path", checkpoint, "--output=out.csv")
    assert adjusted_rand_score(LABELS, pd.read_csv("out.csv").to_numpy().argmax(1)) > 0.9
    assert "Shares by label" in ldta("effects", "--ckpt_path", checkpoint, "--of=label")
