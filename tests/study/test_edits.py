"""``Study.edit`` and ``ldta revise``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import LDTAError, LDTAModule, Study
from tests.helpers import REVIEWS, make_reviews
from tests.study.helpers import checksums, sheet, study_of, subjects_of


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
        ([{"split": 0, "into": 1}], "edit 1 cannot be made: into must be"),
        ([{"split": 0, "into": "two"}], "whole number"),
        ([{"set_aside": topic} for topic in range(4)], "edit 4.*all the topics"),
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


def purity(study):
    table = pd.crosstab(subjects_of(study.documents["body"]), study.documents["leading topic"])
    return table.max(axis=1).sum() / table.to_numpy().sum(), table.idxmax(axis=1).nunique()


def test_a_split_undoes_a_merge_and_leaves_the_other_topics(folder):
    merged = Study.load(folder).edit([{"merge": ["cold coffee", "friendly staff"], "name": "café"}])
    study = merged.edit([{"split": "café"}])
    assert purity(study) == (pytest.approx(1, abs=0.01), 4)
    tree = study.model.tree
    (group,) = [node for node in tree.groups if tree.name(node) == "café"]
    assert {tree.name(part) for part in tree.children[group]} == {"cold coffee", "friendly staff"}
    for name in ("late parcel", "app crash"):
        np.testing.assert_allclose(study.documents[name], merged.documents[name], atol=0.01)
    assert "“cold coffee” lowers" in " ".join(study.findings["finding"])


def test_a_topic_that_is_set_aside_leaves_the_findings_and_can_be_restored(folder):
    study = Study.load(folder)
    study.edit([{"set_aside": "cold coffee"}]).write("aside")
    aside = Study.load("aside")
    assert not aside.findings["finding"].str.contains("cold coffee").any()
    assert sheet("Topics", "aside").set_index("name")["set aside"].loc[lambda is_it: is_it].index == ["cold coffee"]
    pd.testing.assert_frame_equal(aside.documents, study.documents)
    pd.testing.assert_frame_equal(aside.edit([{"restore": "cold coffee"}]).findings, study.findings)


def test_edits_carry_over_to_a_later_file_whose_new_theme_survives_a_split(folder):
    steps = [{"merge": ["cold coffee", "friendly staff"], "name": "café"}, {"set_aside": "late parcel"}]
    Study.load(folder).edit(steps).write(folder, overwrite=True)
    themes = REVIEWS | {"hot battery": "battery overheats charger smoke swollen cable plug socket voltage sparks"}
    later = study_of(make_reviews(seed=1, themes=themes), "later", model=folder / "model.ckpt")
    assert "café" in later.rows.columns and "“late parcel”" not in later.findings

    later.study.edit([{"split": "café"}]).write("split")
    extended = LDTAModule.load_from_checkpoint("split/extended.ckpt")
    names = [extended.tree.name(topic) for topic in range(extended.num_topics)]
    assert names[:4] == [Study.load("split").model.tree.name(topic) for topic in range(4)]
    assert set(sheet("Documents", "split")["new theme"].dropna()) == {names[4]}


def test_a_group_that_lists_its_topics_follows_their_names():
    study = study_of(make_reviews(), tree=[[0, 1], [2, 3]]).study
    old = study.model.tree.name(0)
    assert old in study.model.tree.name(4)
    tree = study.edit([{"rename": {0: "Other", 5: "Mine"}}, {"rename": {2: "Third"}}]).model.tree
    assert tree.name(4) == study.model.tree.name(4).replace(old, "Other") and tree.name(5) == "Mine"
