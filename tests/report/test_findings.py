"""The report's findings, its map of the documents and its saved charts."""

import csv
import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks.analyze import false_findings
from ldta_lightning import LDTADataModule, examples
from ldta_lightning.report import write_report
from tests import helpers
from tests.helpers import fit, make_reviews

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
REVIEWS = make_reviews().assign(text=lambda table: table.pop("body") + " <img src=x>")


@pytest.fixture(scope="module")
def model():
    return fit(REVIEWS.text.tolist(), tree=[[0, 1], [2, 3]]).name_topics(REVIEWS.text.tolist())


@pytest.fixture
def page(model, visit):
    write_report(model, "report.html", LDTADataModule(REVIEWS, id_column="review_id"))
    return visit("report.html")


def saved(page, button):
    with page.expect_download() as saving:
        button.click()
    return Path(saving.value.path()).read_text("utf-8-sig")


def test_each_finding_leads_to_its_chart_and_its_topic(page):
    for sentence, title in [
        ("app crash has risen most", "“app crash” over posted"),
        ("cold coffee lowers", "Mean stars by topic"),
        ("late parcel takes", "“late parcel” by region"),
    ]:
        page.locator("#findings li", has_text=sentence).get_by_text("See the chart").click()
        assert title in page.inner_text(":target") and page.locator(":target svg").is_visible()
    assert "Jan 2022" in page.locator("#evidence .tick").all_text_contents()
    words = page.locator(".topic-name:text('cold coffee') + .gloss").last.get_attribute("data-words").split(", ")
    assert len(words) == 3 and set(words) < set(helpers.REVIEWS["cold coffee"].split())
    page.locator("#findings .topic-name", has_text="cold coffee").last.click()
    assert page.inner_text("#name").startswith("cold coffee") and "stars" in page.inner_text("#rating")
    page.fill("#new-name", "tepid drinks")
    assert all("tepid drinks" in page.text_content(part) for part in ("#findings", "#evidence"))
    assert "'shop': it does not vary" in page.inner_text("#left-out")


def test_with_nothing_to_say_it_says_so(model, visit):
    write_report(model, "report.html", REVIEWS.assign(text=REVIEWS.text.sample(frac=1, random_state=0).to_numpy()))
    page = visit("report.html")
    assert page.locator("#findings .nothing").count() == 3 and page.locator("#findings .to-chart").count() == 1


def test_shuffled_columns_seldom_give_a_finding(model):
    assert false_findings(model, REVIEWS.drop(columns="review_id"), 20) <= 2


def test_the_map_can_be_pointed_at_and_searched(page):
    assert page.locator("#points .point").count() == 600
    page.fill("#find", REVIEWS.review_id[7].lower())
    assert page.inner_text("#matches").startswith("1 of 600")
    page.fill("#find", "Late Parcel")
    found = page.locator("#points .point:not(.faint)")
    assert found.count() == REVIEWS.text.str.contains("late parcel").sum()
    found.last.hover(force=True)
    assert page.locator("#pointed article").count() == 1 and "The late parcel was" in page.inner_text("#pointed")
    first = page.inner_text("#pointed")
    page.locator("#points svg").press("ArrowLeft")
    assert page.inner_text("#pointed") != first and not page.locator("img").count()
    page.set_viewport_size({"width": 340, "height": 640})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")


def test_every_chart_is_saved_as_svg_with_its_numbers(page, model):
    page.locator("#findings .topic-name", has_text="cold coffee").last.click()
    page.fill("#new-name", "=cold <b>")
    buttons = page.locator(".save-svg").all()
    assert len(buttons) == page.locator("figure").count() + 2 > 8
    for button in buttons[:: len(buttons) // 9]:
        picture = ElementTree.fromstring(saved(page, button))
        assert len(list(picture.iter())) > 10 and len(picture.find("{*}desc").text.splitlines()) > 2
        page.wait_for_timeout(110)  # Chromium allows ten downloads a second.
    card = page.locator("#evidence section", has_text="Mean stars by topic")
    rows = list(csv.reader(io.StringIO(saved(page, card.locator(".save-csv")))))
    assert rows[1][0] == "'=cold <b>"
    expected = model.outcome_table(REVIEWS, "stars")["mean"][:4].sort_values()
    np.testing.assert_allclose([float(row[1]) for row in rows[1:]], expected, atol=0.02)


def test_the_chosen_topic_shows_each_values_words(visit):
    model = examples.model_with_content()
    write_report(model, "report.html")
    page = visit("report.html")
    page.locator("#tree .node", has_text="crude").or_(page.locator("#tree .node", has_text="oil")).first.click()
    assert "gasoline" in page.inner_text("#wording") and "American" in page.inner_text("#wording")


def test_a_changes_chart_shows_its_cut_and_both_levels(page):
    sentence = page.locator("#findings li", has_text="app crash has risen most").inner_text()
    card = page.locator("#evidence section", has_text="over posted").first
    before, after = card.locator(".step-level").all_text_contents()
    assert f"from {before} of the text" in sentence
    assert f"to {after} since" in sentence
    assert card.locator("svg .cut").count() == 1
