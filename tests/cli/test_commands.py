import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from ldta_lightning import LDTAModule
from tests.helpers import ROOT, SHAPES, checkpoint_of, run

CONFIGS = {path.name: path.read_text("utf-8") for path in sorted((ROOT / "configs").glob("*.yaml"))}


@pytest.fixture
def checkpoint(ldta, stories):
    pd.DataFrame(stories).rename(columns={"text": "body"}).to_csv("stories.csv", index=False)
    tree = "{things: [0, 1], people: [2, 3]}"
    return checkpoint_of(
        ldta("fit", "--data.source=stories.csv", "--data.text_column=body", "--model.tree", tree, "--model.restarts=3")
    )


@pytest.mark.slow
def test_a_plain_run_prints_topics_and_no_warning(stories):
    pd.DataFrame(stories).to_parquet("stories.parquet")
    done = run("-m", "ldta_lightning", "fit", "--data.source", "stories.parquet", "--model.num_topics", "4")
    assert "guitar" in done.stdout and "train/objective" in done.stdout and Path(checkpoint_of(done.stdout)).is_file()
    assert "warn" not in done.stderr.lower() and "Tip" not in done.stderr
    assert "leaked" not in done.stderr


def test_every_command_works_from_the_checkpoint_alone(ldta, checkpoint):
    model = LDTAModule.load_from_checkpoint(checkpoint)
    assert ldta("topics", "--ckpt_path", checkpoint, "--output", "topics.csv").strip() == model.summary()
    assert list(pd.read_csv("topics.csv")["name"])[-2:] == ["things", "people"]
    assert json.loads(ldta("topics", "--ckpt_path", checkpoint, "--spec", "true")) == {
        "things": [0, 1],
        "people": [2, 3],
    }
    assert "val/perplexity" in ldta("validate", "--ckpt_path", checkpoint, "--data.source", "stories.csv")
    assert "test/npmi" in ldta("test", "--ckpt_path", checkpoint, "--config", "lightning_logs/version_0/config.yaml")
    ldta("topics", "--ckpt_path", checkpoint, "--config", "lightning_logs/version_0/config.yaml")
    ldta("report", "--ckpt_path", checkpoint, "--output", "report.html")
    assert "story-" in Path("report.html").read_text("utf-8")
    assert [path.name for path in Path("lightning_logs").iterdir()] == ["version_0"]


@pytest.mark.parametrize(("name", "read"), [("out.csv", pd.read_csv), ("new/out.parquet", pd.read_parquet)])
def test_predict_writes_a_row_for_each_input(ldta, checkpoint, name, read):
    texts, ids = ["oil piano", "", "zebra", "wheat corn goal"], ["=1+1", "@x", "-7", "a,\nb"]
    pd.DataFrame({"key": ids, "title": "some other text", "body": texts}).to_csv("new.csv", index=False)
    ldta(
        "predict",
        "--ckpt_path",
        checkpoint,
        "--data.source=new.csv",
        "--data.id_column=key",
        "--model.inference=cvb0",
        "--output",
        name,
    )
    table = read(name)
    assert list(table.pop("key")) == (["'=1+1", "'@x", *ids[2:]] if name.endswith("csv") else ids)
    np.testing.assert_allclose(table, LDTAModule.load_from_checkpoint(checkpoint).transform(texts, "cvb0"), rtol=1e-6)


def test_a_failed_predict_leaves_the_old_output(ldta, checkpoint):
    Path("new.csv").write_text("id,body\n" + "1,oil\n" * 3000 + "2,too,many\n", "utf-8")
    Path("out.csv").write_text("old", "utf-8")
    with pytest.raises(SystemExit, match="line 3002"):
        ldta(
            "predict",
            "--ckpt_path",
            checkpoint,
            "--data.source=new.csv",
            "--data.streaming=true",
            "--data.batch_size=100",
            "--output=out.csv",
        )
    assert Path("out.csv").read_text("utf-8") == "old" and not list(Path().glob(".out*"))


def test_a_whole_number_counts_documents_and_a_float_is_a_share(ldta):
    Path("[draft] news.txt").write_text("fig plum\nfig pear\n", "utf-8")
    assert "3 words" in ldta("fit", "--data.source=[draft] news.txt", "--data.min_df=1", "--data.max_df=1.0")
    assert "2 words" in ldta("fit", "--data.source=[draft] news.txt", "--data.max_df=1")


def test_errors_take_a_line(ldta, checkpoint):
    predict = "predict", "--data.source=stories.csv", "--ckpt_path", checkpoint
    for arguments, cause in [
        (("fit", "--data.source=stories.csv", "--data.text_column=txt"), "stories.csv has: id, body, label"),
        (("fit", "--data.source=stories.csv", "--model.tree=[[0,1],1]"), "repeated leaf"),
        (("fit", "--data.source=stories.csv", "--model.num_topics=many"), "num_topics"),
        (("fit", "--data.source=stories.csv", "--trainer.precision=bf16-true"), "half precision"),
        (("fit", "--data.source=stories.csv", "--trainer.strategy=fsdp"), "FSDP"),
        (("fit", "--data.source=stories.csv", "--trainer.strategy=deepspeed"), "DeepSpeed"),
        (("fit", "--data.source=stories.csv", "--trainer.default_root_dir=/dev/null/x"), "/dev/null"),
        (("fit",), "--data.source"),
        (("topics",), "--ckpt_path"),
        (("topics", "--ckpt_path=stories.csv"), "not an ldta-lightning checkpoint"),
        (predict, "--output"),
        ((*predict, "--output=/dev/null/out.csv"), "cannot write"),
        ((*predict, "--output=stories.csv"), "replace an input"),
    ]:
        with pytest.raises(SystemExit, match=cause) as stop:
            ldta(*arguments)
        assert "\n" not in str(stop.value)


def test_a_classifier_trains_from_the_command_line(ldta, checkpoint):
    options = "--model.topic_model", checkpoint, "--data.source=stories.csv", "--trainer.max_epochs=8"
    head = "--model.head={class_path: torch.nn.LazyLinear, init_args: {out_features: 4}}"
    trained = checkpoint_of(ldta("classify", "fit", "--data.label_column=label", head, *options))
    shutil.rmtree("lightning_logs/version_0")
    ldta("classify", "predict", "--ckpt_path", trained, "--data.source=stories.csv", "--output=out.csv")
    assert (pd.read_csv("out.csv")["label"] == pd.read_csv("stories.csv")["label"]).mean() > 0.95


@pytest.mark.parametrize("config", [name for name, text in CONFIGS.items() if "ldta classify" not in text])
def test_the_example_configs_fit(ldta, config, stories):
    pd.DataFrame(stories).to_parquet("stories.parquet")
    on_this_machine = [
        f"--trainer.{x}" for x in ("accelerator=cpu", "devices=1", "num_nodes=1", "strategy=auto", "max_epochs=2")
    ]
    ldta("fit", "--config", ROOT / "configs" / config, "--data.source=stories.parquet", *on_this_machine)
    settings = yaml.safe_load((ROOT / "configs" / config).read_text("utf-8"))["model"]
    assert settings.items() <= yaml.safe_load(next(Path().rglob("config.yaml")).read_text("utf-8"))["model"].items()


@pytest.mark.parametrize("tree", [*SHAPES, json.dumps([list(range(8)), [list(range(8, 14)), list(range(14, 20))]])])
def test_reuters_gives_recognisable_topics(ldta, shared, tree):
    output = ldta("fit", "--data.source", shared / "reuters.parquet", "--model.num_topics=20", "--model.tree", tree)
    topics = [set(line.split()) for line in output.splitlines() if "─ topic" in line]
    assert len(topics) == 20
    for theme in ({"oil", "crude"}, {"cts", "shr"}, {"trade", "japan"}):
        assert any(theme <= topic for topic in topics)
    assert any("wheat" in topic and {"tonnes", "grain", "corn"} & topic for topic in topics)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cells", "images"])
def test_cells_and_images_fit_save_load_and_predict(ldta, shared, kind):
    source = shared / "pbmc3k"
    if kind == "images":
        pd.read_parquet(shared / "scenes5.parquet")[::25].to_parquet(source := "scenes.parquet")
    trained = checkpoint_of(ldta("fit", "--data.source", source, "--model.num_topics=5", "--trainer.max_epochs=2"))
    ldta("predict", "--data.source", source, "--ckpt_path", trained, "--output=out.csv")
    table = pd.read_csv("out.csv")
    if kind == "cells":
        assert list(table.pop("barcode")) == list(pd.read_csv(source / "labels.csv")["barcode"])
    np.testing.assert_allclose(table.sum(axis=1), np.ones(2700 if kind == "cells" else 55), 1e-5)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "utf-8"])
def test_a_config_in_any_encoding_and_the_line_that_says_what_was_read(ldta, stories, encoding):
    pd.DataFrame(stories).rename(columns={"text": "récit"}).to_csv("stories.csv", index=False)
    config = "data:\n  source: stories.csv\n  text_column: récit\n  val_fraction: 0.1\ntrainer:\n  max_epochs: 1\n"
    Path("config.yaml").write_text(config, encoding)
    line = "Read stories.csv: 200 rows (180 train, 20 val), text from 'récit', id 'id', 32 words."
    assert line in ldta("fit", "--config", "config.yaml")
