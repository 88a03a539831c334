"""The ridge head, a classifier's own topics, its reasons, and pretrained encoders."""

import json
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback
from lightning.pytorch.callbacks import ModelCheckpoint
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import f1_score, precision_recall_fscore_support
from torch import nn

from ldta_lightning import LDTADataModule, LDTAError, TopicClassifier
from ldta_lightning.classifying import calibration, ridge
from ldta_lightning.classifying import classifier as ridge_classifier
from ldta_lightning.data.embedding import encoders
from tests.helpers import ROOT, THEMES, Thesaurus, checkpoint_of, make_stories, trainer

TEXTS = list(THEMES.values())


@pytest.fixture
def table():
    """Only 24 of the rows have a label."""
    stories = pd.DataFrame(make_stories())
    return stories.assign(label=stories["label"].where(stories.index < 24))


def fitted(classifier, source, epochs=30, **settings):
    fitter = trainer(max_epochs=epochs)
    fitter.fit(classifier, LDTADataModule(source, **{"text_column": "text", "label_column": "label"} | settings))
    fitter.save_checkpoint("classifier.ckpt")
    return fitter


def test_the_left_out_scores_are_those_of_fitting_without_each_example():
    random = np.random.default_rng(0)
    points, targets = random.normal(size=(30, 5)), (random.random((30, 3)) < 0.3).astype(float)
    kernel = np.exp(points @ points.T / 10)
    solution = ridge.solve_exactly(kernel, targets)
    centred = targets - solution.means
    penalty = float(np.median((centred - kernel @ solution.weights) / solution.weights))
    for row in (0, 7):
        others = np.arange(30) != row
        model = KernelRidge(penalty, kernel="precomputed").fit(kernel[others][:, others], centred[others])
        np.testing.assert_allclose(solution.left_out[row] - solution.means, model.predict(kernel[[row]][:, others])[0])


def test_a_threshold_is_where_the_expected_f1_is_highest():
    probabilities = np.random.default_rng(0).beta(0.3, 1.5, (4000, 1))
    (threshold,) = calibration.thresholds_of(calibration.histogram_of(probabilities))

    def expected_f1(cut):
        return 2 * probabilities[probabilities > cut].sum() / ((probabilities > cut).sum() + probabilities.sum())

    assert threshold == pytest.approx(max(np.linspace(0, 1, 200), key=expected_f1), abs=0.015)


def test_one_epoch_goes_from_a_partly_labelled_table_to_a_checkpoint(table):
    classifier = TopicClassifier("auto", encoder="embeddings", head="ridge")
    fitter = fitted(classifier, table, embedding_model=Thesaurus(), val_fraction=0.2)
    assert fitter.current_epoch == 1
    assert fitter.callback_metrics["val/accuracy"] == 1
    assert fitter.callback_metrics["train/unlabelled"] > 130

    loaded = TopicClassifier.load_from_checkpoint("classifier.ckpt", embedding_model=Thesaurus())
    unseen_words = ["barrelish opecish", "tractorish", "refereeish coachish", "violinish"]
    assert loaded.predict(unseen_words).labels == list(THEMES)
    torch.testing.assert_close(loaded.predict(TEXTS).probabilities, classifier.predict(TEXTS).probabilities)


def test_past_the_stored_examples_all_the_rows_still_count(monkeypatch):
    monkeypatch.setattr(ridge_classifier, "MOST_STORED_EXAMPLES", 40)
    monkeypatch.setattr(ridge_classifier, "_EXAMPLES_FOR_THE_BLEND", 30)
    stories = make_stories(400)
    stories["label"][-1] = "rare"
    fitted(classifier := TopicClassifier("auto", head="ridge"), stories)
    solved = classifier.head.solved
    assert solved.targets.shape == (40, 5)
    assert solved.targets.any(0).all()
    assert solved.sizes.sum() == 400
    assert classifier.predict(TEXTS).labels == list(THEMES)


def test_topics_that_do_not_help_get_no_weight():
    random = np.random.default_rng(0)
    stories = pd.DataFrame(make_stories(300))
    is_urgent = random.random(300) < 0.5
    stories = stories.assign(text=stories["text"] + np.where(is_urgent, " now", " whenever"), label=is_urgent)
    fitted(classifier := TopicClassifier("auto", head="ridge"), stories)
    assert classifier.head.solved.blend["topics"] == 0


def test_a_description_stands_in_for_examples(table):
    table["label"] = table["label"].map({name: f"C{number}" for number, name in enumerate(THEMES)})
    descriptions = {f"C{number}": words for number, words in enumerate(TEXTS)}
    fitted(plain := TopicClassifier("auto", head="ridge"), table)
    fitted(told := TopicClassifier("auto", head="ridge", class_descriptions=descriptions), table)
    assert plain.head.solved.descriptions is None
    assert told.head.solved.descriptions.texts == TEXTS
    assert TopicClassifier.load_from_checkpoint("classifier.ckpt").predict(TEXTS).labels == list(descriptions)
    with pytest.raises(LDTAError, match="has C9, but the classes are"):
        fitted(TopicClassifier("auto", head="ridge", class_descriptions={"C9": "tea"}), table)


def test_real_requests_are_classified_better_than_by_tf_idf_and_are_calibrated(shared):
    from benchmarks import few_labels

    hidden, labelled, scored = few_labels.draw(few_labels.load("nlupp_banking"), 0)
    fitted(classifier := TopicClassifier("auto", head="ridge"), hidden)
    prediction = classifier.predict(scored["text"].tolist())
    assert few_labels.f1_scores(scored["label"], prediction.labels)[0] > 0.79  # Logistic regression has 0.76.
    assert few_labels.calibration_error(classifier, prediction.probabilities.numpy(), scored["label"]) < 0.05


@pytest.mark.parametrize("head", [None, "ridge"])
def test_the_class_table_and_the_logged_scores_are_scikit_learns(story_model, stories, head):
    random = np.random.default_rng(0)
    labels = [[label, "urgent"][: 1 + (random.random() < 0.4)] for label in stories["label"]]
    fitted(classifier := TopicClassifier(story_model, head=head), stories | {"label": labels})
    data = LDTADataModule(stories | {"label": labels}, "text", "label", split="test")
    true, predicted = (
        np.array([[name in row for name in classifier.classes] for row in rows])
        for rows in (labels, classifier.predict(stories["text"]).labels)
    )
    by_class = classifier.class_table(data)
    expected = np.transpose(precision_recall_fscore_support(true, predicted))
    np.testing.assert_allclose(by_class[["precision", "recall", "f1", "support"]], expected)
    assert by_class["threshold"].iloc[-1] < 0.4
    (scores,) = trainer().test(classifier, data, verbose=False)
    assert scores["test/micro_f1"] == pytest.approx(f1_score(true, predicted, average="micro"))
    assert TopicClassifier.load_from_checkpoint("classifier.ckpt").class_table(data).equals(by_class)


@pytest.mark.parametrize("head", [None, "ridge"])
def test_the_reasons_are_the_telling_words_topics_and_examples(story_model, stories, head):
    fitted(classifier := TopicClassifier(story_model, head=head), stories)
    reasons = classifier.explain(["Yesterday the wheat came by lorry", "A piano"], count=2)
    assert reasons.columns.tolist() == ["document", "label", "kind", "feature", "weight"]
    best = reasons.drop_duplicates(["document", "kind"]).set_index(["document", "kind"])
    assert best["feature"][:, "word"].tolist() == ["wheat", "piano"]
    assert best["label"][:, "word"].tolist() == ["farm", "music"]
    assert best["feature"][0, "topic"].split()[-1] in THEMES["farm"]
    examples = reasons.query("kind == 'example' and document == 0")["feature"]
    assert [stories["label"][stories["text"].index(text)] for text in examples] == ["farm"] * (2 if head else 0)


FORMS = {
    "lists": lambda rows: {"label": rows},
    "text": lambda rows: {"label": [row and "; ".join(row) for row in rows]},
    "python": lambda rows: {"label": [row and str(row) for row in rows]},
    "indicators": lambda rows: {name: [1 if row and name in row else None for row in rows] for name in ("b", "a", "c")},
    "multi-hot": lambda rows: {"label": [row and [float(name in row) for name in "abc"] for row in rows]},
    "multi-hot text": lambda rows: {"label": [row and str(np.isin(list("abc"), row).astype(int)) for row in rows]},
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_as_people_have_them(form):
    rows = [["a"], ["a", "b"], None, ["c"], ["b"], ["b", "c"]]
    columns = FORMS[form](rows)
    data = LDTADataModule(
        {"text": TEXTS + TEXTS[:2]} | columns, "text", "label" if "label" in columns else list(columns)
    )
    name_of = "abc".__getitem__ if "multi-hot" in form else str
    assert [labels and sorted(map(name_of, labels)) for labels in data.labels()] == rows
    assert list(map(name_of, data.classes)) == list("bac" if form == "indicators" else "abc")


def test_names_with_separators_and_lists_of_numbers_are_not_misread():
    def classes(labels):
        return LDTADataModule({"text": TEXTS, "label": labels}, "text", "label").classes

    assert classes(["Food, drink", "Staff", "Staff", "Parking"]) == ["Food, drink", "Parking", "Staff"]
    assert classes([[0], [0, 1], [1], [0]]) == [0, 1]
    assert classes([0.5, 1, 1.5, 1]) == [1, "0.5", "1.5"]


def test_a_class_label_keeps_its_order_and_a_continuous_target_is_refused(stories):
    dataset = datasets.Dataset.from_dict(stories).cast_column("label", datasets.ClassLabel(names=list(THEMES)))
    assert LDTADataModule(dataset, "text", "label").classes == list(THEMES)
    with pytest.raises(LDTAError, match="'price' is a continuous target"):
        fitted(TopicClassifier("auto"), stories | {"price": np.linspace(0, 9, 200)}, label_column="price")


def test_the_validation_split_strands_no_class(stories):
    labels = [f"rare {row}" if row < 40 else label for row, label in enumerate(stories["label"])]
    data = LDTADataModule(stories | {"label": labels}, "text", "label", val_fraction=0.25)
    assert len(data.classes) == 44
    assert set(data.labels("val")) == set(THEMES)


class Rows(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_start(self, trainer, module, batch, index):
        self.seen += batch.rows.tolist()


def test_training_sees_only_labelled_rows_and_resumes_within_an_epoch(story_model, table):
    def fit(**options):
        torch.manual_seed(0)
        rows, classifier = Rows(), TopicClassifier(story_model, dropout=0)
        saver = ModelCheckpoint(".", "step{step}", every_n_train_steps=2, save_top_k=-1, auto_insert_metric_name=False)
        data = LDTADataModule(table, "text", "label", batch_size=4)
        trainer(max_epochs=2, enable_checkpointing=True, callbacks=[rows, saver]).fit(classifier, data, **options)
        return rows.seen, classifier.predict(TEXTS).probabilities

    seen, probabilities = fit()
    assert sorted(seen) == sorted(list(range(24)) * 2)
    for step in (2, 6, 8):
        rest, resumed = fit(ckpt_path=f"step{step}.ckpt")
        assert rest == seen[4 * step :]
        torch.testing.assert_close(resumed, probabilities)


class TextLength(nn.Module):
    def forward(self, batch):
        return torch.tensor([[len(text) / 100] for text in batch.columns["text"]])


def test_an_encoder_that_reads_a_column_of_text_predicts_from_a_list(story_model, stories):
    fitted(classifier := TopicClassifier(story_model, TextLength()), stories, batch_columns="text")
    assert classifier.predict(TEXTS).labels == list(THEMES)


def test_a_split_without_labels_has_no_scores(story_model, table):
    fitted(classifier := TopicClassifier(story_model), table, 1)
    with pytest.warns(UserWarning, match="no scores"):
        (scores,) = trainer().test(classifier, LDTADataModule(table[24:], "text", "label", split="test"), verbose=False)
    assert scores == {"test/unlabelled": 176}


def test_the_command_takes_an_optimizer_and_its_config_serves_to_predict(table, ldta):
    table.to_csv("tickets.csv", index=False)
    table[["text"]].to_csv("new.csv", index=False)
    flags = ["--data.source=tickets.csv", "--data.label_column=label", "--model.topic_model=auto"]
    flags += ["--optimizer=SGD", "--optimizer.lr=8", "--lr_scheduler=StepLR", "--lr_scheduler.step_size=10"]
    checkpoint = checkpoint_of(ldta("classify", "fit", *flags))
    (head, _) = torch.load(checkpoint)["optimizer_states"][0]["param_groups"]
    assert (head["lr"], "betas" in head) == (pytest.approx(0.08), False)
    config = Path(checkpoint).parents[1] / "config.yaml"
    ldta("classify", "predict", "-c", config, "--ckpt_path", checkpoint, "--data.source=new.csv", "--output=labels.csv")
    assert pd.read_csv("labels.csv")["label"].tolist() == make_stories()["label"]


@pytest.mark.xdist_group("pretrained")
def test_a_transformer_is_fine_tuned_from_a_config_and_its_checkpoint_needs_nothing(
    pretrained, table, ldta, monkeypatch
):
    table.assign(text=table["text"].str.split().str[:4].str.join(" ")).to_csv("tickets.csv", index=False)
    flags = ["--data.source=tickets.csv", "--data.label_column=label", "--trainer.max_epochs=3"]
    checkpoint = checkpoint_of(ldta("classify", "fit", "-c", ROOT / "configs" / "fine_tuning.yaml", *flags))
    stored = torch.load(checkpoint)
    assert stored["hyper_parameters"]["encoder"] == encoders.ENGLISH
    assert [group["initial_lr"] for group in stored["optimizer_states"][0]["param_groups"]][::2] == [0.03, 5e-5]

    blueprint = stored["state_dict"]["_extra_state"]["pretrained"]
    config = json.loads(blueprint["config"])
    blueprint["config"] = json.dumps(config | {"auto_map": {"AutoModel": "marker.Module"}, "_name_or_path": "."})
    Path("marker.py").write_text("open('mark', 'w').close()", "utf-8")
    torch.save(stored, "hostile.ckpt")
    monkeypatch.setattr("ldta_lightning.data.embedding.runtimes.fetch", None)
    loaded = TopicClassifier.load_from_checkpoint("hostile.ckpt")
    assert loaded.predict(["petroleum prices", "a singer and her band"]).labels == ["oil", "music"]
    assert not Path("mark").exists()

    blueprint["config"] = json.dumps(config | {"vocab_size": 10**9})
    torch.save(stored, "hostile.ckpt")
    with pytest.raises(LDTAError, match="larger parts"):
        TopicClassifier.load_from_checkpoint("hostile.ckpt")


def test_the_example_config_goes_from_a_table_to_predictions(table, ldta):
    table.to_csv("tickets.csv", index=False)
    without_a_download = "--model.encoder=null", "--data.embedding_model=null"
    trained = checkpoint_of(ldta("classify", "fit", "-c", ROOT / "configs" / "classifier.yaml", *without_a_download))
    ldta("classify", "predict", "--ckpt_path", trained, "--data.source=tickets.csv", "--output=out.csv")
    is_labelled = table["label"].notna()
    assert (pd.read_csv("out.csv")["label"] == table["label"])[is_labelled].mean() > 0.95
