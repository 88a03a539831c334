"""A coded sample: its workbook, the table of validation, and corrected effects."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import precision_recall_fscore_support

from ldta_lightning import DirichletTree, LDTAError, LDTAModule, Tree, report
from ldta_lightning.analysis.coding.correction import Correction
from ldta_lightning.analysis.effects.estimation import Rows

NAMES = np.array(["oil", "farm, land", "music"])
TREE = Tree({"goods": {"oil": 0, "farm, land": 1}, "music": 2})
MODEL = LDTAModule.from_parameters(np.eye(3) + 0.01, DirichletTree.symmetric(TREE, 0.1), ["oil", "corn", "piano"])
RANDOM = np.random.default_rng(0)
SIDES = np.arange(3000) % 2
TRUTH = np.where(RANDOM.random(3000) < 0.2 + 0.3 * SIDES, 0, RANDOM.integers(1, 3, 3000))
GUESSES = np.where((TRUTH == 0) & (SIDES == 1) & (RANDOM.random(3000) < 0.4), 1, TRUTH)
"""The model misses much of the oil on one side, so that its own difference is far too small."""
FRAME = pd.DataFrame(
    {
        "id": [f"-a{row}" for row in range(3000)],
        "text": [f"={word} {word} {word}" for word in np.array(MODEL.vocabulary)[GUESSES]],
        "side": SIDES,
    }
)
ROWS = RANDOM.permutation(3000)[:400]


def coded(rows=ROWS, codes=NAMES[TRUTH]):
    return FRAME.assign(code=pd.Series(list(codes[rows]), rows, dtype=object))


def test_precision_and_recall_are_scikit_learns_and_the_shares_are_corrected():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = MODEL.validation_table(coded(), "code")
    assert table.name.tolist() == [*NAMES, "goods"] and table.f1[3] == 1
    expected = precision_recall_fscore_support(TRUTH[ROWS], GUESSES[ROWS])
    np.testing.assert_allclose(table[["precision", "recall", "f1", "coded"]][:3].T, expected)
    truth = np.mean(TRUTH == 0)
    assert table.model_share[0] < table.share_low[0] < truth < table.share_high[0]
    assert table.share_high[2] - table.share_low[2] < 0.02


def test_a_corpus_that_is_all_coded_has_its_own_shares():
    table = MODEL.validation_table(coded(np.arange(3000)), "code")[:3]
    for column in ("share", "share_low", "share_high"):
        np.testing.assert_allclose(table[column], np.bincount(TRUTH) / 3000, atol=1e-9)


def test_effects_are_corrected_and_can_be_plotted():
    truth = np.mean(TRUTH[SIDES == 1] == 0) - np.mean(TRUTH[SIDES == 0] == 0)
    table = MODEL.effects(coded(), "side", coded="code")
    plain, own = (each.query("name == 'oil'").iloc[1] for each in (MODEL.effects(FRAME, "side"), table))
    assert plain.effect_high < own.effect_low < truth < own.effect_high and own.q_value < 0.01 > own.node_q_value
    assert list(table.columns) == list(plain.index) and report.plot_differences(MODEL, table)
    trend = MODEL.effects(coded().assign(day=SIDES * 50 + np.arange(3000) % 50), "s(day)", coded="code")
    oil = trend.query("name == 'oil'")
    assert oil.share[oil.value > 60].mean() - oil.share[oil.value < 40].mean() == pytest.approx(truth, abs=0.08)
    assert report.plot_trends(MODEL, trend)


def test_weights_count_and_only_named_nodes_have_rows():
    model = MODEL.with_tree([[0, 1], 2])
    table = model.validation_table(coded().assign(weight=1 + 9 * SIDES), "code", weights="weight").set_index("name")
    assert table.share_low["oil"] < np.average(TRUTH == 0, weights=1 + 9 * SIDES) < table.share_high["oil"]
    assert table.share_low["oil"] > np.mean(TRUTH == 0)


@pytest.mark.parametrize("clustered", [False, True])
def test_intervals_cover_differences_with_weights_clusters_and_a_rare_theme(clustered):
    random, covered = np.random.default_rng(1), []
    groups, design = np.arange(2000) // 1000, np.array([[1.0, 0], [1, 1]])
    clusters = np.arange(2000) // (20 if clustered else 1)
    for _ in range(500):
        rates = (np.array([0.3, 0.03]) * (1 + groups[:, None])) * random.uniform(0.4, 1.6, (2000, 2))[clusters]
        marks = random.random((2000, 2)) < rates
        guesses = np.where(random.random((2000, 2)) < 0.1 + 0.2 * groups[:, None], 0.05, 0.9 * marks)
        rows, weights = random.choice(2000, 300, False), random.uniform(0.3, 1.7, 2000)
        found = Correction(Rows(design, groups), weights, clusters if clustered else None, guesses, rows, marks[rows])
        difference = found.estimate(np.array([[0.0, 1]]), 0.95, False)
        covered.append((difference.low[0] <= [0.3, 0.03]) & (difference.high[0] >= [0.3, 0.03]))
    assert ((np.mean(covered, 0) > 0.91) & (np.mean(covered, 0) < 0.99)).all()


@pytest.mark.parametrize("written", [list, "; ".join, str])
def test_several_codes_and_none(written):
    texts = ["oil oil piano piano", "corn corn", "oil"] * 100
    codes = [
        written(["oil", "music"]),
        written(["farm, land"]),
        "No theme" if written([]) == "" else written([]),
    ] * 20 + [None] * 240
    if written is str:
        codes = [code and code.replace("[]", "none") for code in codes]
    table = MODEL.validation_table(texts, "code", metadata={"code": codes})
    assert table.recall.tolist() == [1] * 4 and table.precision.tolist()[:3] == [0.5, 1, 1]
    np.testing.assert_allclose(table.share[:3], 1 / 3, atol=0.01)


def test_codes_of_a_group_say_nothing_of_its_members():
    table = MODEL.validation_table(coded(codes=np.array(["goods", "goods", "music"])[TRUTH]), "code")
    assert table.name.tolist() == ["music", "goods"] and table.f1.tolist() == [1, 1]


def test_what_is_probably_wrong_is_named():
    with pytest.warns(match="do not look like a random sample"):
        MODEL.validation_table(coded(np.flatnonzero((GUESSES > 0) | (np.arange(3000) % 7 == 0))[:300]), "code")
    with pytest.warns(match="fewer than 5 documents are coded as 'music'"):
        table = MODEL.validation_table(coded(codes=NAMES[TRUTH % 2]), "code")
    assert table.share_low[2] == 0 < table.share_high[2] < 0.02
    with pytest.warns(match="too few coded documents are at or near 1"), pytest.warns(match="random sample"):
        table = MODEL.effects(coded(ROWS[ROWS % 2 == 0]), "side", coded="code")
    assert table.iloc[1][["effect_low", "effect_high", "q_value"]].tolist() == [-1, 1, 1]
    with pytest.raises(LDTAError, match=r"'musik' \(near: music\)"):
        MODEL.validation_table(coded(codes=np.array(["oil", "OIL", "musik"])[TRUTH]), "code")
    with pytest.raises(LDTAError, match="only 3 documents are coded"):
        MODEL.validation_table(coded(ROWS[:3]), "code")


@pytest.mark.parametrize(("name", "key"), [("sample.xlsx", "id"), ("sample.xlsx", "row"), ("sample.csv", "id")])
def test_a_sample_is_written_coded_and_read_back_in_any_order(ldta, name, key):
    MODEL.save("model.ckpt")
    (source := FRAME if key == "id" else FRAME.drop(columns="id")).to_csv("texts.csv", index=False)
    given = "--ckpt_path=model.ckpt", "--data.source=texts.csv"
    assert "300 documents" in ldta("sample", *given, f"--output={name}")
    sample = pd.read_excel(name) if "xlsx" in name else pd.read_csv(name)
    assert list(sample.columns) == [key, "text", "code"] and sample.code.isna().all()
    rows = sample[key].astype(str).str.extract(r"(\d+)")[0].astype(int).to_numpy()
    assert abs(rows.mean() - 1500) < 150 and len(set(rows)) == 300
    if "xlsx" in name:
        book = openpyxl.load_workbook(name)
        assert {cell.data_type for cell in book["Sample"]["B"]} == {"s"}
        assert [cell.value for cell in book["Codebook"]["A"]][1:] == [*NAMES, "no theme"]
        for line, row in enumerate(rows, 2):
            book["Sample"].cell(line, 3, NAMES[TRUTH[row]])
        book.save(name)
    else:
        sample.assign(code=NAMES[TRUTH[rows]])[::-1].to_csv(name, index=False)
    with pytest.raises(SystemExit, match="may have people's codes"):
        ldta("sample", *given, f"--output={name}")

    assert "300 coded documents" in ldta("validation", *given, f"--coded={name}", "--output=table.csv")
    np.testing.assert_allclose(pd.read_csv("table.csv").share, MODEL.validation_table(coded(rows), "code").share)
    assert "corrected by 300" in ldta("effects", *given, "--of=side", f"--coded={name}", "--plot=plot.png")
    shuffled = source.sample(frac=1, random_state=0).reset_index(drop=True)
    if key == "id":
        np.testing.assert_allclose(MODEL.validation_table(shuffled, name).share, pd.read_csv("table.csv").share)
        with pytest.raises(LDTAError, match="is not among the documents"):
            MODEL.validation_table(source[:1000], name)
    else:
        with pytest.raises(LDTAError, match="texts are not those of the documents"):
            MODEL.validation_table(shuffled, name)


def test_codes_that_are_numbers_draw_a_warning_that_shows_how_they_are_read(story_model, stories):
    table = {"text": stories["text"], "code": [1, 2, 3, 4] * 50}
    with pytest.warns(UserWarning, match="begin at 0: 1 is 'topic 1'"):
        story_model.validation_table(table, coded="code")
