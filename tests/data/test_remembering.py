"""A model remembers how its source was read, and where it was."""

import pickle
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicFeatures
from tests.data.files import write
from tests.data.studies import study
from tests.helpers import fit, trainer

STUDY = study()


def edited(data):
    fit(data, 3, 3).merge([0, 1]).save("model.ckpt")
    return LDTAModule.load_from_checkpoint("model.ckpt")


def test_the_layer():
    counts = np.random.default_rng(0).poisson(3, (30, 8))
    cells = anndata.AnnData(np.log1p(counts), layers={"counts": counts})
    model = edited(LDTADataModule(cells, layer="counts"))
    expected = model.transform(counts)
    cells.write_h5ad("cells.h5ad")
    assert_close(pickle.loads(pickle.dumps(model)).transform(cells), expected)
    assert_close(TopicFeatures(model)(cells), expected)
    assert_close(torch.cat(trainer().predict(model, LDTADataModule("cells.h5ad"))), expected)
    assert_close(model.transform(anndata.AnnData(counts)), expected)
    with pytest.warns(UserWarning, match="fitted on the layer 'counts'"):
        model.transform(anndata.AnnData(counts * 100.5))


def test_the_layout_of_a_file_applies_only_where_it_is_needed():
    rows = "".join(f"{row.id}|{row.text} café\n" for row in STUDY.itertuples())
    options = {"header_row": 0, "separator": "|", "text_column": "2", "id_column": "1", "encoding": "mac_roman"}
    model = edited(LDTADataModule(write("old.csv", rows, "mac_roman"), **options))
    expected = model.proportion_table(LDTADataModule("old.csv", **options))
    for new in (write("a.csv", rows, "mac_roman"), write("b.csv", rows), write("c.csv", f"id|text\n{rows}")):
        pd.testing.assert_frame_equal(model.proportion_table(LDTADataModule(new)), expected)


def test_only_the_same_rows_are_skipped_again():
    rows = "".join(f"{row.id},{row.text}\n" for row in STUDY.itertuples())
    model = edited(LDTADataModule(write("old.csv", f"id,text\nWho?,Why?\n{rows}"), skip_rows=1))
    for content in (f"id,text\nWho?,Why?\n{rows}", f"id,text\n{rows}"):
        assert model.proportion_table(LDTADataModule(write("new.csv", content))).index.tolist() == STUDY.id.tolist()


def test_the_sheet_a_transposed_table_and_a_long_one():
    with pd.ExcelWriter("t.xlsx") as book:
        STUDY[:20].to_excel(book, sheet_name="pilot"), STUDY.to_excel(book, sheet_name="main")
    assert len(edited(LDTADataModule("t.xlsx", sheet="main")).transform(LDTADataModule("t.xlsx"))) == 60

    counts = pd.DataFrame(np.random.default_rng(0).poisson(2, (9, 12)), list("abcdefghi")).add_prefix("sample ")
    model = edited(LDTADataModule(counts, transpose=True))
    assert_close(model.transform(counts), model.transform(counts.T))

    long = pd.DataFrame({"order": np.arange(90) // 3, "sku": np.arange(90) % 7, "n": 2})
    model = edited(LDTADataModule(long, id_column="order", word_column="sku", count_column="n"))
    assert model.encode(long[:6]).to_scipy().sum(1).A1.tolist() == [6, 6]


@pytest.mark.parametrize("options", [{}, {"date_format": "%d/%m/%Y"}])
def test_the_order_of_day_and_month(options):
    old = STUDY.assign(date="01/02/2021" if options else STUDY.date.dt.strftime("%d/%m/%Y"))
    model, new = edited(LDTADataModule(old, **options)), STUDY.assign(date=["01/08/2021", "02/08/2021"] * 30)
    assert model.effects(new, "date").value[1] == pd.Timestamp("2021-08-02")
    assert model.effects(LDTADataModule(new, date_format="%m/%d/%Y"), "date").value[1] == pd.Timestamp("2021-02-08")


def test_the_commands_find_the_source_of_an_edited_model_from_anywhere(ldta, monkeypatch):
    for row in STUDY.itertuples():
        write(f"texts/{row.id}.txt", row.text)
    STUDY[["id", "side"]][::-1].to_csv("about.csv", index=False)
    data = LDTADataModule("texts", metadata="about.csv", passages=10)
    model, checkpoint = edited(data), Path("model.ckpt").resolve()
    monkeypatch.chdir("texts")
    ldta("effects", "--ckpt_path", checkpoint, "--of=side", "--output=../effects.csv")
    ldta("report", "--ckpt_path", checkpoint, "--output=../report.html")
    monkeypatch.chdir("..")
    np.testing.assert_allclose(pd.read_csv("effects.csv").share_low, model.effects(data, "side").share_low, atol=1e-6)
    assert "doc-" in (page := Path("report.html").read_text("utf-8")) and str(Path.cwd()) not in page


def test_what_a_checkpoint_remembers_is_only_data(ldta):
    STUDY.to_csv("t.csv")
    edited(LDTADataModule("t.csv"))
    checkpoint = torch.load("model.ckpt")
    state = checkpoint["state_dict"]["_extra_state"]
    state["record"]["origin"] |= {
        "tokenizer": "tests.markers.mark",
        "cache_dir": "marked",
        "metadata": "memory://x.csv",
    }
    torch.save(checkpoint, "model.ckpt")
    assert "left" in ldta("effects", "--ckpt_path=model.ckpt", "--of=side") and not Path("marked").exists()
    state["vectorizer"]["reading"]["options"] = {"revision": "main"}
    torch.save(checkpoint, "model.ckpt")
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint("model.ckpt")
