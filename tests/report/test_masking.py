from pathlib import Path

import pytest

from ldta_lightning import Study
from ldta_lightning.report.quoting import Masker
from tests.helpers import make_reviews
from tests.study.helpers import sheet, study_of


@pytest.mark.parametrize(
    "private",
    [
        "jo.o'neil+shop@mail.example.co.uk",
        "jörg@müller.de",
        "07700 900123",
        "+44 (0)20 7946 0958",
        "(555) 010-9999",
        "555.010.9999",
        "06 12 34 56 78",
        "030/1234567",
        "4111-1111-1111-1111",
        "０９０-１２３４-５６７８",
        "12345678",
        "555-0199",
    ],
)
def test_addresses_and_long_numbers_are_masked(private):
    kind = "e-mail" if "@" in private else "number"
    assert Masker().text(f"Reach me at {private}. Thanks") == f"Reach me at [{kind} 1]. Thanks"


@pytest.mark.parametrize(
    "text",
    ["@united", "on 2021-03-04 10:30", "12/01/2020 - 15/01/2020", "1861-1865", "$1,250,000", "2.000.000", "3.1415926"],
)
def test_dates_and_amounts_are_not(text):
    assert Masker().text(text) == text


def test_a_value_keeps_its_number():
    assert Masker().all_in(["a@b.org", {"x": "c@d.org A@b.org"}]) == ["[e-mail 1]", {"x": "[e-mail 2] [e-mail 1]"}]


def test_no_part_of_the_page_has_what_quotes_withholds(ldta):
    reviews = make_reviews()
    reviews["body"] += [f" Mail user{n}@example.org or call 07700 9{n:05}." for n in range(600)]
    reviews.loc[::3, "body"] += "\n\nKind regards, Zebedee Quux, the head office of the shop, 020 7946 0958"
    reviews["review_id"] = [f"client{n}@example.org" for n in range(600)]
    reviews["region"] += "@example.org"
    result = study_of(reviews, id_column="review_id", keep_numbers=True)
    assert "Masking does not find people's names" in result.said and result.roles["groups"] == ["region"]

    def page():
        return Path("out/report.html").read_text("utf-8")

    assert "was a thing" in page() and "Zebedee" in page()
    assert not any(private in page() for private in ("@example", "07700 9", "7946"))
    assert sheet("Documents")["review_id"][0] == "client0@example.org"
    ldta("revise", "out", "--quotes", "all")
    assert "user599@example.org" in page()
    ldta("revise", "out", "--quotes", "none")
    Study.load("out").edit([{"rename": {0: "first"}}]).write("out", overwrite=True)
    assert not any(private in page() for private in ("@example", "was a thing", "Zebedee"))
