"""``Study.edit`` and ``ldta revise``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import LDTAError, Study
from tests.study.helpers import checksums, sheet, subjects_of


def test_a_moved_folder_opens_without_its_source_and_is_its_workbook(folder):
    study = Study.load(folder)
    assert study.roles == {
        "text": ["body"],
        "id": "review_id",
        "time": "posted",
        "rating": "stars",
        "groups": ["region"],
        "cluster": None,
    }
    for name, frame in (("Documents", study.documents), ("Findings", study.findings)):
        pd.testing.assert_frame_equal(frame.fillna(""), sheet(name, folder).fillna(""), check_dtype=False)


def test_a_rename_infers_nothing_and_changes_only_names(folder, monkeypatch):
    before = pd.read_excel(folder / "topics.xlsx", None)
    page = (folder / "report.html").read_text("utf-8")

    def forbid(*_, **__):
        raise AssertionError("a rename has inferred or sampled")

    monkeypatch.setattr("ldta_lightning.topic_model.TopicModel.transform", forbid)
    monkeypatch.setattr("ldta_lightning.topic_model.TopicModel.imputed", forbid)
    monkeypatch.setattr("ldta_lightning.study.estimates.measure", forbid)
    Study.load(folder).edit([{"rename": {"cold coffee": "Drinks"}}]).write("renamed")

    assert "Drinks" in sheet("Topics", "renamed")["name"].tolist()
    for name, table in pd.read_excel("renamed/topics.xlsx", None).items():
        restored = table.replace("Drinks", "cold coffee", regex=True).rename(columns={"Drinks": "cold coffee"})
        pd.testing.assert_frame_equal(restored, before[name])
    assert Path("renamed/report.html").read_text("utf-8").replace("Drinks", "cold coffee") == page


def test_a_merge_adds_up_the_shares_and_estimates_again(folder):
    study = Study.load(folder)
    merged = study.edit([{"merge": ["cold coffee", "friendly staff"], "name": "café"}])
    rows = study.documents
    np.testing.assert_allclose(merged.documents["café"], rows["cold coffee"] + rows["friendly staff"], atol=0.02)
    assert study.model.num_topics == 4

    merged.write("merged")
    is_cafe = subjects_of(rows["body"]).isin(["cold coffee", "friendly staff"])
    mean = sheet("Topics", "merged").set_index("name")["mean stars"]["café"]
    assert mean == pytest.approx(rows["stars"][is_cafe].mean(), abs=0.1)


def test_revise_takes_edits_roles_and_a_title_and_keeps_them(folder, ldta):
    Path("edits.json").write_text(json.dumps([{"rename": {"late parcel": "Delivery"}}]), "utf-8")
    assert '"Delivery" takes' in ldta("revise", folder, "--edits", "edits.json", "--time", "", "--title", "Shops")
    ldta("revise", folder, "--groups", "[region, weather]")
    study = Study.load(folder)
    assert (study.roles["time"], study.roles["groups"]) == (None, ["region", "weather"])
    assert "Delivery" in study.documents.columns
    assert "<title>Shops</title>" in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([{"rename": {"tea": "x"}}], "edit 1 cannot be made.*'tea'"),
        ([{"rename": {0: "a"}}, {"rename": {1: "a"}}], "edit 2 cannot be made"),
        ([{"rename": {0: " "}}], "must give a name"),
        ([{"merge": [0]}], "edit 1"),
        ([{"merge": [0, 99]}], "99"),
        ([{"delete": 0}], "not known"),
        ("merge", "list of steps"),
    ],
)
def test_a_bad_edit_names_its_cause_and_changes_nothing(folder, ldta, steps, cause):
    with pytest.raises(LDTAError, match=cause):
        Study.load(folder).edit(steps)
    before = checksums(folder)
    Path("edits.yaml").write_text(str(steps), "utf-8")
    with pytest.raises(SystemExit, match="edit"):
        ldta("revise", folder, "--edits", "edits.yaml")
    assert checksums(folder) == before
