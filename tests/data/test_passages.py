import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldta_lightning import LDTADataModule, LDTAError
from ldta_lightning.data.text.passages import cut
from tests.data.files import write
from tests.data.studies import MODEL, food, texts
from tests.helpers import fit


@given(st.text(st.sampled_from("ab .!\n。中กิ"), max_size=400), st.integers(5, 30))
def test_passages_hold_all_the_text_in_order(text, length):
    assert "".join("".join(cut(text, length)).split()) == "".join(text.split())


def test_paragraphs_stay_whole_and_wrapped_lines_are_not_paragraphs():
    paragraph = "One two three four.\nFive six seven\neight. Nine ten."
    assert cut("\n\n".join([paragraph] * 9), 10) == [paragraph] * 9
    assert cut("\r\n\r\n".join([paragraph] * 8), 20) == [f"{paragraph}\r\n\r\n{paragraph}"] * 4


@pytest.mark.parametrize(
    "sentence",
    [
        "Mr. J. Smith of the U.S. Navy paid 3.5 dollars, and said “no.” ",
        "Совет решил, что старый мост будет закрыт на два года. ",
        "市议会决定将这座旧桥关闭两年，没有人对此感到高兴。",
        "परिषद ने तय किया है कि पुराना पुल दो साल बंद रहेगा। ",
        "هل قرر المجلس أن الجسر القديم سوف يغلق لمدة عامين؟ ",
        "สภาเมืองตัดสินใจว่าจะปิดสะพานเก่าเป็นเวลาสองปี ",
    ],
)
def test_a_long_paragraph_is_cut_at_sentences_in_any_script(sentence):
    passages = cut(sentence * 100, 50)
    assert 15 <= len(passages) <= 35
    assert not any(passage.replace(sentence.strip(), "").strip() for passage in passages)


def test_text_without_punctuation_and_token_lists():
    assert {len(passage.split()) for passage in cut("word " * 1000, 100)} == {100}
    assert len(cut("中" * 1700, 100)) == 10
    assert cut(list("abcdefghijk"), 5) == [list("abcde"), list("fghijk")]


@pytest.fixture(scope="module")
def speeches():
    """Each has a share of its own, so that its passages are not independent."""
    random = np.random.default_rng(0)
    long = ["\n\n".join(texts([share] * (4 + row % 5), 20, row)) for row, share in enumerate(random.beta(1, 1, 30))]
    return pd.DataFrame({"id": [f"s{row}" for row in range(30)], "text": long, "side": ["a", "b"] * 15})


@pytest.mark.parametrize("streaming", [False, True])
def test_each_passage_is_a_row_with_its_texts_columns(speeches, streaming):
    data = LDTADataModule(
        speeches[["id", "text"]], metadata=speeches[["id", "side"]][::-1], passages=20, streaming=streaming
    )
    expected = speeches.assign(text=speeches.text.str.split("\n\n")).explode("text")
    rows = data.dataset.to_pandas()
    assert rows[["document", "text", "side"]].to_numpy().tolist() == expected.to_numpy().tolist()
    table = MODEL.proportion_table(data)
    assert table.index[:5].tolist() == ["s0#1", "s0#2", "s0#3", "s0#4", "s1#1"]
    np.testing.assert_allclose(table["topic 0"], MODEL.transform(expected.text)[:, 0], atol=1e-6)


def test_effects_cluster_by_text_unless_told_otherwise(speeches):
    data = LDTADataModule(speeches, passages=20)
    table = food(data, "side")
    pd.testing.assert_frame_equal(table, food(data, "side", cluster="id"))
    pd.testing.assert_frame_equal(table, food(LDTADataModule(data.dataset), "side"))
    bare = LDTADataModule(speeches[["id", "text"]], passages=20)
    for metadata in (speeches[["id", "side"]][::-1], {"side": speeches.side}):
        pd.testing.assert_frame_equal(table, food(bare, "side", metadata=metadata))
    naive = food(data, "side", cluster="")
    assert (table.effect_high - table.effect_low)[1] > 1.8 * (naive.effect_high - naive.effect_low)[1]


def test_proportions_are_averaged_by_any_column_weighted_by_length(speeches):
    table = MODEL.proportion_table(LDTADataModule(speeches, passages=20), by="document")
    assert table.index.tolist() == speeches.id.tolist()
    np.testing.assert_allclose(table["topic 0"], MODEL.transform(speeches)[:, 0], atol=0.05)
    frame = pd.DataFrame({"text": ["bread " * 30, "goal " * 10, "goal", ""], "year": [2010, 2010, None, 2009]})
    shares, table = MODEL.transform(frame)[:, 0].numpy(), MODEL.proportion_table(frame, by="year")
    np.testing.assert_allclose(
        table["topic 0"], [shares[3], np.average(shares[:2], weights=[3, 1]), shares[2]], rtol=1e-5
    )
    assert table.index[:2].tolist() == [2009, 2010] and table.leading.tolist() == [None, "topic 0", "topic 1"]


def test_a_text_is_held_out_whole_and_an_empty_one_keeps_a_row(speeches):
    rows = LDTADataModule([*speeches.text, ""], passages=20, val_fraction=0.2).dataset.to_pandas()
    splits = rows.groupby("document").ldta_split
    assert len(splits) == 31 and (splits.nunique() == 1).all() and set(rows.ldta_split) == {"train", "val"}


def test_a_column_called_document_makes_way(speeches):
    data = LDTADataModule(speeches.rename(columns={"text": "document"}), "document", passages=20)
    assert data.dataset[0]["document"] == "s0" and data.dataset[0]["source_document"] == speeches.text[0].split("\n")[0]


def test_passages_are_suggested_for_a_few_long_texts():
    for number, text in enumerate(texts([0.1, 0.9] * 3, 1200)):
        write(f"books/{number}.txt", text)
    with pytest.warns(UserWarning, match="6 long texts.* passages=True"):
        fit("books", 2, 1)
    with warnings.catch_warnings(record=True) as said:
        assert "48 passages of 6 texts" in fit(LDTADataModule("books", passages=True), 2, 1).record.source
    assert not [each for each in said if "passages" in str(each.message)]


@pytest.mark.parametrize(("source", "passages"), [(np.ones((3, 3)), True), (["fig"], 1), (["fig"], "yes")])
def test_what_cannot_be_cut_is_refused(source, passages):
    with pytest.raises(LDTAError, match="passages"):
        LDTADataModule(source, passages=passages).setup()
