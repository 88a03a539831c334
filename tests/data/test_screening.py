"""``where``, ``questions``, stock replies, boilerplate and copies, as settings of the data module."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

from ldta_lightning import LDTADataModule, LDTAError
from ldta_lightning.data.text.boilerplate import strip_boilerplate
from ldta_lightning.data.text.stock_replies import are_stock_replies
from tests.helpers import fit, make_reviews, make_stories

ORDERS = pd.DataFrame(
    {
        "text": ["red apple", "green pear", "blue plum", "black grape"],
        "channel": ["web", " Web", "shop", None],
        "price": [4.5, 10, None, 2],
        "a=b": ["x", "y", "x", "y"],
        "day": ["31/01/2024 23:30", "01/02/2024 08:00", "15/02/2024 09:00", "01/01/2025 00:00"],
    }
)
FOOTER = "This message is confidential and meant solely for its recipient. If it reached you by mistake, delete it."


def rows_with_words(data):
    return np.flatnonzero(data.to_scipy("all").getnnz(axis=1)).tolist()


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("channel=web", [0, 1]),
        ("Channel == 'shop'", [2]),
        ("channel!=web", [2, 3]),
        ("channel=", [3]),
        ("price>=4.50", [0, 1]),
        ("price<10", [0, 3]),
        ("price=10", [1]),
        ("a=b=y", [1, 3]),
        ("day<=2024-01-31", [0]),
        ("day=2024-02", [1, 2]),
        ("day>2024", [3]),
        (["channel=web", "price>5"], [1]),
    ],
)
def test_where_keeps_every_row_and_reads_only_some(where, rows, as_file):
    ORDERS.to_csv("orders.csv", index=False)
    data = LDTADataModule("orders.csv" if as_file else ORDERS, where=where)
    assert data.to_scipy("all").shape[0] == len(ORDERS)
    assert rows_with_words(data) == rows
    assert data.to_scipy("train").shape == (len(rows), 2 * len(rows))


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("web", "such as 'channel=web'"),
        ("chanel=web", "'chanel', which is not there"),
        ("channel=phone", "no row.*'web'"),
        ("channel>web", "not a number"),
        ("price<cheap", "'cheap', which is not one"),
        ("day>March", "2024-03"),
        ("__import__('os').mkdir('ran')==None", "not there"),
    ],
)
def test_a_bad_condition_names_its_cause(where, cause):
    with pytest.raises(LDTAError, match=cause):
        LDTADataModule(ORDERS, where=where).prepare()


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([*ORDERS, *"=<>!'\" -.", "2024", "13", "1e999", "nan", "web", "²", "\x00"]), max_size=6)
)
def test_any_condition_is_met_or_refused(parts):
    try:
        assert set(rows_with_words(LDTADataModule(ORDERS, where="".join(parts)))) <= {0, 1, 2, 3}
    except LDTAError as error:
        assert "where" in str(error) or "column" in str(error) or "no row" in str(error)


def test_where_applies_to_counts_and_to_effects():
    counts = csr_matrix(np.arange(1, 13).reshape(4, 3))
    assert rows_with_words(LDTADataModule(counts, metadata=ORDERS[["channel"]], where="channel=web")) == [0, 1]

    reviews = make_reviews()
    model = fit(LDTADataModule(reviews, "body"), 4)
    filtered = model.effects(LDTADataModule(reviews, "body", where="region=north"), "weather")
    alone = model.effects(reviews[reviews["region"] == "north"], "weather")
    np.testing.assert_allclose(filtered["share"], alone["share"], atol=0.01)


def test_each_answer_to_several_questions_is_a_document():
    table = {"id": ["a", "b"], "Good?": ["kind staff", "No comment"], "Bad?": ["cold soup", "long queue"]}
    data = LDTADataModule(table, questions=["Good?", "Bad?"], skip_stock_replies=True)
    assert list(data.dataset["question"]) == ["Good?", "Bad?"] * 2
    assert list(data.dataset["document"]) == ["a", "a", "b", "b"]
    assert list(data.tokens()) == [["kind", "staff"], ["cold", "soup"], ["long", "queue"]]


def test_stock_replies_are_told_from_short_answers():
    stock = ["N/A", "nothing.", "No comment!", "I can’t think of anything", "-", "Keine Angabe", "Rien à signaler"]
    stock += ["Nada más, gracias", "特になし", "нет", "Not at the moment, thanks", "Did not answer"]
    answers = [
        "Nothing works",
        "No parking",
        "Not good",
        "Thanks",
        "👍",
        "5",
        "Nothing, the crew were lovely",
        "",
        None,
    ]
    assert are_stock_replies(pa.array(stock + answers)).tolist() == [True] * len(stock) + [False] * len(answers)


@pytest.mark.parametrize("name", ["banking77", "stackoverflow", "fabsa"])
def test_real_texts_are_seldom_taken_for_stock_replies(shared, name):
    assert are_stock_replies(pa.array(pd.read_parquet(shared / f"{name}.parquet")["text"].tolist())).mean() < 0.01


@pytest.mark.parametrize(
    "ending",
    [f"\n\n{FOOTER}", f" {FOOTER}", "\nBest regards,\nThe Acme team", "\n\n> " + FOOTER.replace(". ", ".\n> ")],
)
def test_what_recurs_at_the_end_is_taken_out(ending):
    bodies = [text + "." for text in make_stories(60)["text"]]
    stripped = strip_boilerplate(pa.array([body + ending * (row % 3 == 0) for row, body in enumerate(bodies)]))
    assert stripped.texts.to_pylist() == bodies
    assert stripped.num_changed == 20


def test_common_sentences_and_repeated_messages_stay():
    bodies = make_stories(60)["text"]
    texts = [f"The staff were friendly. {body}. Thank you." for body in bodies]
    texts += [f"RT @user{number}: Look. {FOOTER}" for number in range(20)]
    assert strip_boilerplate(pa.array(texts)).texts.to_pylist() == texts


def test_copies_are_not_trained_on_but_keep_their_words():
    table = pd.DataFrame({"text": ["red apple", "red apple", "red apple", "green pear"], "shop": ["a", "a", "b", "a"]})
    data = LDTADataModule(table, skip_copies=True, max_df=1.0)
    assert data.to_scipy("train").shape[0] == 3
    assert rows_with_words(data) == [0, 1, 2, 3]


def test_by_default_nothing_is_left_out():
    assert LDTADataModule(["Did not answer", "red apple", "red apple", None]).to_scipy("train").shape[0] == 4


def test_a_stream_cannot_be_screened():
    with pytest.raises(LDTAError, match="where cannot be applied"):
        LDTADataModule(ORDERS, where="channel=web", streaming=True).prepare()
