"""The report as a place to work: reading the documents, editing, addresses and printing."""

import io
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from pypdf import PdfReader

from ldta_lightning import Study
from tests.helpers import make_reviews
from tests.study.helpers import sheet, study_of, subjects_of
from tests.study.test_codes import coded_reviews

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
REVIEWS = make_reviews()
REVIEWS.loc[7, "body"] = "=1+1 <img src=x> " + REVIEWS["body"][7] + " Word" * 120 + " the very end"
SUBJECTS = subjects_of(make_reviews()["body"])
DATES = pd.to_datetime(REVIEWS["posted"], dayfirst=True)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    place = tmp_path_factory.mktemp("page") / "out"
    study_of(REVIEWS, place, tree=[[0, 1], [2, 3]], best="high")
    return place


@pytest.fixture(params=[1280, 380])
def page(request, written, visit):
    shutil.copytree(written, "out")
    page = visit("out/report.html")
    page.set_viewport_size({"width": request.param, "height": 800})
    page.wait_for_function("() => drawnWidth === innerWidth")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= request.param


def save(page, button, name):
    with page.expect_download() as saving:
        page.click(button)
    saving.value.save_as(name)
    return Path(name)


def choose(page, name):
    page.locator(f"#map .cell[aria-label^='{name},']").click()


def selected(page):
    return int(page.inner_text("#selected").split()[0].replace(",", ""))


def test_a_finding_leads_to_the_documents_that_it_counts(page):
    for sentence, pattern in [("late parcel takes", "It leads {} of"), ("app crash has risen", "and {} of")]:
        finding = page.locator("#findings li", has_text=sentence)
        finding.get_by_text("Read the documents").click()
        assert pattern.format(selected(page)) in finding.inner_text()
    first = page.locator("#shelf article").first
    assert all(part in first.inner_text() for part in ("app crash", "posted: 202", "stars: ", "region: "))
    choose(page, "cold coffee")
    page.click("#read")
    assert selected(page) == (SUBJECTS == "cold coffee").sum() and page.locator("#shelf article").count() == 25
    page.click("#more")
    assert page.locator("#shelf article").count() == 50


def test_filters_have_an_address_and_their_selection_is_saved_and_copied(page):
    page.select_option("[name='in region']", "north")
    page.fill("[name=lowest]", "4")
    page.fill("[name=from]", "2022-01-01")
    page.fill("[name=to]", "2022-06-30")
    page.fill("[name=search]", "PARCEL")
    page.select_option("[name=order]", "newest")
    is_wanted = (REVIEWS["region"] == "north") & (REVIEWS["stars"] >= 4) & DATES.between("2022-01-01", "2022-06-30")
    wanted = REVIEWS[is_wanted & REVIEWS["body"].str.contains("parcel")]
    page.reload()
    assert selected(page) == len(wanted) > 10 and page.locator("#shelf mark").first.inner_text() == "parcel"

    rows = pd.read_csv(save(page, "#save-documents", "documents.csv"))
    assert set(rows["document"]) == set(wanted["review_id"]) and rows["posted"].is_monotonic_decreasing
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("#copy-documents")
    assert pd.read_csv(io.StringIO(page.evaluate("navigator.clipboard.readText()")), sep="\t").equals(rows)

    page.click("#clear-filters")
    assert selected(page) == 600
    page.fill("[name=search]", "1+1 <img")
    assert page.inner_text("#shelf .text") == REVIEWS["body"][7] and not page.locator("img").count()
    assert pd.read_csv(save(page, "#save-documents", "one.csv"))["text"][0].startswith("'=1+1")


def test_a_topic_has_an_address_and_the_back_button_returns(page, visit):
    choose(page, "friendly staff")
    assert visit_address(page, page.url).startswith("friendly staff")
    page.click("#read")
    page.locator("#findings .topic-name", has_text="app crash").first.click()
    page.go_back()
    page.go_back()
    page.wait_for_function("() => document.getElementById('name').textContent.startsWith('friendly staff')")
    assert visit_address(page, page.url.partition("#")[0] + "#topic=99").startswith("late parcel")


def visit_address(page, url):
    other = page.context.new_page()
    other.goto(url)
    return other.inner_text("#name")


def test_edits_survive_a_reload_and_reach_a_copy_and_the_new_workbook(page, browser, ldta):
    name = "Drinks </script> & <b>"
    choose(page, "cold coffee")
    page.fill("#new-name", name)
    choose(page, "friendly staff")
    page.select_option("#reshape", label=f"merge into {name}")
    choose(page, "app crash")
    page.check("#set-aside")
    choose(page, "late parcel")
    page.select_option("#reshape", label="split in 2")
    page.reload()
    assert "4 edits" in page.inner_text("#editing") and page.locator("#map .aside").count() == 1
    assert "app crash" not in page.inner_text("#findings") and "set aside" in page.inner_text("#withheld")
    assert "cold coffee" not in " ".join(page.locator("#tree b, .topic-name, option, svg text").all_text_contents())
    chart = save(page, "#evidence section:has-text('Mean stars') .save-svg", "chart.svg")
    texts = [element.text for element in ElementTree.parse(chart).iterfind(".//{*}text")]
    assert {"95% interval", "overall mean"} <= set(texts) and any(text.startswith("Drinks") for text in texts)

    colleague = browser.new_page()
    colleague.goto(save(page, "#save-copy", "copy.html").resolve().as_uri())
    assert name in colleague.inner_text("#findings") and colleague.locator("#tree li").count() == 6
    colleague.close()

    ldta("revise", "out", "--edits", save(page, "#save", "edits.json"))
    topics = sheet("Topics").set_index("name")
    is_led = sheet("Documents")["leading topic"] == name
    is_about = SUBJECTS.isin(["cold coffee", "friendly staff"])
    assert topics["documents"][name] == is_led.sum()
    # Row 7 is mostly one word that no other row has, and which any topic may take.
    assert is_led.drop(7).tolist() == is_about.drop(7).tolist()
    assert topics.index[topics["set aside"]].tolist() == ["app crash"] and (topics["group"] == "late parcel").sum() == 2
    page.reload()
    assert page.is_hidden("#editing") and name in page.inner_text("#findings")


def test_edits_can_be_undone(page):
    findings = page.inner_text("#findings")
    page.fill("#new-name", "other")
    page.on("dialog", lambda dialog: dialog.accept())
    page.click("#undo")
    page.reload()
    assert page.inner_text("#findings") == findings and page.is_hidden("#editing")


def test_the_keyboard_edits_reads_and_saves(page):
    page.focus("#new-name")
    page.keyboard.press("Control+A")
    page.keyboard.type("Late post")
    for key in ("Tab", "Tab", "ArrowDown", "Tab", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate("document.activeElement.id") == "library-title"
    page.keyboard.press("Tab")
    page.keyboard.type("courier")
    assert selected(page) == ((SUBJECTS == "late parcel") & REVIEWS["body"].str.contains("(?i)courier")).sum() > 0
    with page.expect_download() as saving:
        page.press("#save", "Enter")
    steps = json.loads(Path(saving.value.path()).read_text("utf-8"))
    assert steps == [{"rename": {"late parcel": "Late post"}}, {"split": "Late post", "into": 2}]


def test_pointing_at_the_map_keeps_the_search(page):
    page.fill("#find", "cold coffee")
    found = page.inner_text("#matched")
    page.locator("#points .point:not(.faint)").last.hover(force=True)
    assert page.locator("#pointed article").count() == 1 and page.inner_text("#matched") == found != ""


def test_in_print_it_is_a_summary_with_its_warnings_colours_and_whole_tree(visit):
    study_of(pd.concat([REVIEWS[:300]] * 2), num_topics=24, tree=[list(range(12)), list(range(12, 24))])
    page = visit("out/report.html")
    page.click("#fold")
    page.emulate_media(media="print")
    assert page.locator("#tree li:visible").count() == 26 and page.is_hidden("#library")
    assert page.evaluate("(tree = document.getElementById('tree')).scrollHeight <= tree.clientHeight")
    assert page.evaluate("getComputedStyle(document.querySelector('.cell')).printColorAdjust") == "exact"
    first_page = PdfReader(io.BytesIO(page.pdf())).pages[0].extract_text()
    assert "repeat an earlier one" in first_page and "Save" not in first_page


def test_a_page_that_holds_a_sample_says_so(written, visit, monkeypatch):
    assert visit(written / "report.html").is_hidden("#held")
    monkeypatch.setattr("ldta_lightning.report.library.MOST_DOCUMENTS", 100)
    Study.load(written).write("small")
    assert "random sample of 100 of the 600" in visit("small/report.html").inner_text("#held")


@pytest.mark.parametrize("quotes", ["masked", "none"])
def test_a_code_has_its_charts_and_its_documents(visit, quotes):
    result = study_of(coded_reviews(), codes="tags", quotes=quotes)
    page = visit("out/report.html")
    assert "“Delivery” by region" in page.inner_text("#evidence")
    page.locator("#codes a", has_text="Food, drink").click()
    assert page.inner_text("#rating").startswith("Mean stars. 1.") and page.locator("#charts figure").count() == 2
    assert page.is_visible("#library") == (quotes == "masked")
    if quotes == "masked":
        page.click("#read")
        assert selected(page) == (result.rows["predicted codes"] == "Food, drink").sum()
