"""The plots of effects, changes and outcomes."""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from benchmarks.effects import with_known_topics
from benchmarks.generated import Case, generate
from ldta_lightning import LDTAError, report
from ldta_lightning.cli import main

CASE = Case(20, "nested", "group")
CORPUS = generate(CASE, 400, 0)
MODEL = with_known_topics(CASE, CORPUS)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def effects(of, baseline=None, **columns):
    return MODEL.effects(CORPUS.counts, of, metadata=CORPUS.columns.assign(**columns), baseline=baseline)


@pytest.mark.parametrize("baseline", [0, 1])
def test_differences_are_drawn_against_the_baseline(baseline):
    table = effects("group", baseline)
    (axes,) = report.plot_differences(MODEL.rename({0: "$a$"}), table).axes
    order = [node for node, _ in MODEL.tree.walk()[1:]]
    assert [text.get_text().strip().partition(":")[0] for text in axes.get_yticklabels()][:2] == ["group 8", r"\$a\$"]
    expected = 100 * table.effect[1 - baseline :: 2].to_numpy()[order]
    np.testing.assert_allclose(axes.collections[1].get_offsets()[:, 0], expected)
    assert axes.get_title().endswith(f"against {baseline}")
    with pytest.raises(LDTAError, match="plot_differences"):
        report.plot_trends(MODEL, effects("kind", kind=["a", "b"] * 200))


@pytest.mark.filterwarnings("ignore:too few")
def test_a_trend_is_drawn_only_where_its_group_has_documents_and_no_band_floods_it():
    day = np.arange(400)
    table = effects("kind:s(day)", day=day, kind=np.where((day % 2 == 0) & ((day < 100) | (day > 300)), "a", "b"))
    (axes,) = report.plot_trends(MODEL, table, [0]).axes
    rows = table[table.node == 0]
    for colour, own in (("C0", rows[:40]), ("C1", rows[40:])):
        drawn = pd.concat(
            [pd.Series(line.get_ydata()).reset_index(drop=True) for line in axes.lines if line.get_color() == colour]
        ).dropna()
        assert set(drawn.index) == set(np.flatnonzero(own.documents))
        np.testing.assert_allclose(drawn, own.share.to_numpy()[drawn.index])
    assert (rows.documents[:40] == 0).sum() > 15
    band, dots = axes.collections[:2]
    np.testing.assert_allclose(dots.get_offsets()[:, 1].compressed(), rows.observed[:40].dropna())
    for path in band.get_paths():
        heights = pd.Series(path.vertices[:, 1]).groupby(path.vertices[:, 0]).agg(np.ptp)
        assert heights.max() < 0.8 * axes.get_ylim()[1]


def test_what_goes_beyond_an_axis_has_an_arrowhead():
    table = effects("group", 0)
    table.loc[table.node == 3, "effect_high"] = 50.0
    (axes,) = report.plot_differences(MODEL, table).axes
    (arrowhead,) = [line for line in axes.lines if line.get_marker() == ">"]
    row = [node for node, _ in MODEL.tree.walk()[1:]].index(3)
    assert arrowhead.get_xydata().tolist() == [[axes.get_xlim()[1], axes.get_yticks()[row]]]

    table = effects("s(day)", day=np.arange(400)).query("node == 0").reset_index(drop=True)
    table.loc[7, ["observed", "documents"]] = 1.0, 1
    (axes,) = report.plot_trends(MODEL, table, [0]).axes
    (arrowheads,) = [dots for dots in axes.collections if not dots.get_clip_on()]
    assert [table.value[7], axes.get_ylim()[1]] in arrowheads.get_offsets().tolist()


def test_changes_and_outcomes_are_ranked():
    columns = CORPUS.columns.assign(stars=1 + CORPUS.columns.group * 3 + np.arange(400) % 3 // 2)
    changes, outcomes = (
        MODEL.change_table(CORPUS.counts, "group", metadata=columns),
        MODEL.outcome_table(CORPUS.counts, "stars", metadata=columns),
    )
    for plot, table, values in (
        (report.plot_changes, changes, 100 * changes.change),
        (report.plot_outcomes, outcomes, outcomes["mean"]),
    ):
        (axes,) = plot(MODEL, table).axes
        np.testing.assert_allclose(axes.collections[1].get_offsets()[:, 0], sorted(values[table.node < 8])[::-1])
        assert axes.get_yticklabels()[0].get_text().startswith("topic 0")
    with pytest.raises(LDTAError, match="model.change_table returned"):
        report.plot_changes(MODEL, outcomes)


def test_a_table_of_another_models_nodes_is_refused():
    table = effects("group")
    for other in (with_known_topics(CASE, generate(CASE, 10, 1)), MODEL.with_tree([[7, 1, 2], [3, [4, 5]], 6, 0])):
        with pytest.raises(LDTAError, match="another model's nodes"):
            report.plot_differences(other, table)


def test_long_names_do_not_overprint():
    model = MODEL.rename([f"Home cooking and the rising cost of groceries, part {number}" for number in range(8)])
    for figure in (report.plot_top_words(model), report.plot_trends(model, effects("s(day)", day=np.arange(400)))):
        figure.canvas.draw()
        titles = [axes.title.get_window_extent() for axes in figure.axes]
        assert not any(first.overlaps(second) for first, second in combinations(titles, 2))


def test_the_commands_print_write_and_draw_what_the_methods_return(story_model, stories, capsys):
    frame = pd.DataFrame(stories).assign(day=np.arange(200), stars=[1, 2, 4, 5] * 50, w=[1, 2] * 100)
    frame.to_csv("stories.csv", index=False)
    story_model.save("model.ckpt")
    for command, column, expected, heading in [
        (
            "effects --of label --baseline oil",
            "effect",
            story_model.effects(frame, "label", weights="w", baseline="oil"),
            "share at oil",
        ),
        (
            "change --time day --since 150",
            "change",
            story_model.change_table(frame, "day", 150, weights="w"),
            "since 150",
        ),
        ("outcome --column stars", "impact", story_model.outcome_table(frame, "stars", weights="w"), "mean stars"),
    ]:
        main(
            f"{command} --weights w --ckpt_path model.ckpt --data.source stories.csv".split()
            + ["--output=t.csv", f"--plot={column}.png"]
        )
        assert heading in capsys.readouterr().out and plt.imread(f"{column}.png").std() > 0
        np.testing.assert_allclose(pd.read_csv("t.csv")[column], expected[column], atol=1e-4)
