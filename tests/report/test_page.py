import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, Tree
from ldta_lightning.report import write_report
from tests.helpers import THEMES, fit

MARKUP = "</script><script>window.hacked=1</script><img src=x onerror='window.hacked=1'><!-- {{7*7}} &amp;"
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


@pytest.fixture(scope="module")
def fitted(stories):
    table = {
        "id": [f"<b>{i}</b>" for i in range(200)],
        "text": [f"{MARKUP} <u>word</u> {text}" for text in stories["text"]],
        "<u>desk</u>": [f"<i>{label}</i>" for label in stories["label"]],
        "date": pd.date_range("2001-01-01", periods=200, freq="30D").astype(str),
    }
    data = LDTADataModule(table, tokenizer=str.split)
    return fit(data, tree={"<i>one</i>": [0, 1], "two": [2, 3]}), data


@pytest.fixture
def page(fitted, visit):
    write_report(fitted[0], "report.html", fitted[1], title="<h2>Title</h2>")
    return visit("report.html")


def test_the_report_in_a_browser(page):
    assert page.inner_text("h1") == "<h2>Title</h2>" and "<i>one</i>" in page.inner_text("#tree")
    assert MARKUP in page.inner_text("#documents") and "<b>" in page.inner_text("#documents")
    assert page.evaluate("window.hacked") is None and page.locator("img, i, u").count() == 0

    visible = page.locator("#tree li:visible")
    assert visible.count() == 6
    page.locator("button.toggle").first.click()
    assert visible.count() == 4
    page.click("#fold")
    assert visible.count() == 2
    page.click("#unfold")
    assert visible.count() == 6

    page.fill("#search", "GUIT")
    page.locator("#found button").first.click()
    page.locator("#relevance").fill("0")
    assert "guitar" in page.inner_text("#words") and "<u>" not in page.locator("#words li").first.inner_text()
    page.fill("#search", "<u>")
    assert "<u>word</u>" in page.inner_text("#found")
    page.hover("#correlations", position={"x": 3, "y": 3})
    assert page.inner_text("#pair").endswith("1.000")
    assert page.locator("#convergence polyline").count() == 1

    page.set_viewport_size({"width": 340, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def choose(page, model, word):
    topic = int(model.transform([word]).argmax())
    page.locator("#tree .node", has_text=f"topic {topic}").click()
    return topic


def test_the_overview_has_areas_by_share_and_chooses(page, fitted):
    cells = page.locator("#map .cell").all()
    areas = {cell.get_attribute("aria-label").partition(",")[0]: cell.bounding_box() for cell in cells}
    areas = np.array([areas[f"topic {k}"]["width"] * areas[f"topic {k}"]["height"] for k in range(4)])
    np.testing.assert_allclose(areas / areas.sum(), fitted[0].transform(fitted[1]).mean(0), atol=0.005)
    page.locator("#map .cell[aria-label^='topic 2']").click()
    assert page.inner_text("#name").startswith("topic 2") and "topic 2" in page.inner_text("#tree .chosen")
    page.locator("#tree .node", has_text="two").click()
    assert page.locator("#map .chosen").count() == 2 and "each of its topics" in page.inner_text("#stability")


def test_shares_over_time_and_by_group_are_the_models_effects(page, fitted):
    model, data = fitted
    topic = choose(page, model, "oil")
    assert page.locator("#charts h3").all_inner_texts() == ["Share over date", "Share by <u>desk</u>"]
    trend, groups = page.locator("#charts figure").all()
    assert trend.locator(".band").count() == 2 and "95% interval" in trend.inner_text()
    assert {"2010", "date", "share of a document"} <= set(trend.locator("text").all_text_contents())
    row = model.effects(data, "<u>desk</u>").query(f"node == {topic} and value == '<i>oil</i>'").iloc[0]
    told = groups.locator("circle title").all_text_contents()[2]
    shown = [float(part.strip("%()")) for part in told.split()[1:] if part != "to"]
    assert told.startswith("<i>oil</i>: ") and page.locator("i, u").count() == 0
    np.testing.assert_allclose(shown, 100 * row[["share", "share_low", "share_high"]].to_numpy(float), atol=1)
    assert "of 8 short fits found it" in page.inner_text("#stability")


def test_a_documents_words_are_coloured_by_topic(page, fitted):
    choose(page, fitted[0], "oil")
    own = set(page.locator("#documents .text mark.own").all_inner_texts())
    assert len(own & set(THEMES["oil"].split())) > 5
    choose(page, fitted[0], "wheat")
    assert len(set(page.locator("#documents .text mark.own").all_inner_texts()) & set(THEMES["farm"].split())) > 5
    assert page.locator("#documents article").count() == 5 and "%" in page.inner_text("#documents .legend .own")


def test_typed_names_are_saved_for_the_command(page, fitted, ldta):
    topic = choose(page, fitted[0], "oil")
    page.fill("#new-name", "two")
    assert page.is_disabled("#save") and "Two are named" in page.inner_text("#naming-note")
    page.fill("#new-name", name := '<img src=x> "能源"')
    assert all(name in page.inner_text(part) for part in ("#name", "#tree", "#map")) and not page.locator("img").count()
    with page.expect_download() as saving:
        page.click("#save")
    saving.value.save_as("names.json")
    assert json.loads(Path("names.json").read_text("utf-8")) == {str(topic): name}
    fitted[0].save("model.ckpt")
    ldta("edit", "--ckpt_path=model.ckpt", "--rename=names.json", "--output=named.ckpt")
    assert LDTAModule.load_from_checkpoint("named.ckpt").tree.name(topic) == name


def test_the_keyboard_reaches_everything(page):
    page.focus("#search")
    for key in ("Tab", "End", "Enter"):
        page.keyboard.press(key)
    assert page.get_attribute("#map .cell >> nth=3", "aria-label").startswith(page.inner_text("#name").split(" · ")[0])
    for key in ("Tab", "Tab", "Tab", "Home", "ArrowLeft", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    assert page.inner_text("#name").startswith("two") and page.locator("#tree li:visible").count() == 4
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "new-name"
    page.focus("#correlations")
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#pair").startswith("topic 0") and " and topic 1" in page.inner_text("#pair")


def test_it_tells_what_was_read_with_the_warnings_and_keywords_of_the_fit(stories, visit):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    with pytest.warns(UserWarning):
        model = fit(
            LDTADataModule("stories.csv"), 4, 1, keywords={"energy": ["oil", "<u>uranium</u>"], "art": ["piano"]}
        )
    model.save("model.ckpt")
    write_report(LDTAModule.load_from_checkpoint("model.ckpt"), "report.html")
    page = visit("report.html")
    assert "Read stories.csv: 200 rows" in page.inner_text("#about") and page.inner_text("#warned") == "2 warnings"
    assert "<u>uranium</u>" in page.inner_text("#warnings") and "after 1 epoch" in page.inner_text("#warnings")
    page.locator("#tree .node", has_text="energy").click()
    assert "oil (" in page.inner_text("#keywords") and "<u>uranium</u> (not in the corpus)" in page.inner_text(
        "#keywords"
    )
    assert page.is_hidden("#stability") and page.is_hidden("#documents-title")


def test_among_many_topics_the_overview_labels_groups(visit):
    tree = Tree(np.arange(100).reshape(10, 10).tolist())
    model = LDTAModule.from_parameters(np.eye(100) + 0.01, DirichletTree.symmetric(tree), [f"w{i}" for i in range(100)])
    write_report(model.rename({100: "first"}), "report.html")
    page = visit("report.html")
    assert page.locator("#map .region").count() == 10 and "first" in page.inner_text("#map")
    page.locator("#map .cell[aria-label^='topic 55,']").click()
    assert page.inner_text("#words li").startswith("w55")


def test_the_user_can_name_the_columns(story_model, stories, visit):
    columns = {"age": np.arange(200) % 50, "wave": np.arange(200) % 3, "batch": np.arange(200) // 5}
    write_report(story_model, "report.html", stories, time="age", groups="wave", cluster="batch", metadata=columns)
    page = visit("report.html")
    assert page.locator("#charts h3").all_inner_texts() == ["Share over age", "Share by wave"]
    assert "of one batch" in page.inner_text("#charts")
    for options, message in [({"time": "label"}, "not a number"), ({"groups": ["colour"]}, "'colour' not found")]:
        with pytest.raises(LDTAError, match=message):
            write_report(story_model, "wrong.html", stories, **options)
    assert not Path("wrong.html").exists()
