"""Labels, top documents and the topics of words."""

from itertools import combinations

import numpy as np
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree
from ldta_lightning.analysis.assignments import Colouring
from tests.helpers import fit


def labels(model, count=5):
    overview = model.overview()
    return [overview.label(node, count).split() for node in range(model.tree.num_branches)]


def made_of(tree, *topics):
    words = sorted({word for topic in topics for word in topic})
    table = [[topic.get(word, 0.001) for word in words] for topic in topics]
    return LDTAModule.from_parameters(table, DirichletTree.symmetric(Tree(tree), 0.1), words)


def test_a_node_is_shown_by_what_sets_it_apart_from_its_siblings():
    sport = {"said": 30, "game": 20}
    model = made_of([[0, 1], 2], sport | {"puck": 9, "zamboni": 0.1}, sport | {"pitcher": 9}, {"said": 30, "orbit": 29})
    assert [label[0] for label in labels(model)] == ["puck", "pitcher", "orbit", "game"]
    assert model.top_words(1) == [["said"]] * 3 and "said game" in model.summary(2, relevance=1)


def test_a_label_has_a_word_once_whatever_its_number():
    first = {"models": 9, "model": 8, "studies": 7, "study": 6, "class": 5, "classes": 4, "gas": 3, "ga": 2}
    model = made_of([0, 1], first, {"RPS": 9, "RP": 8, "CD8S": 7, "CD8": 6})
    assert labels(model)[0] == ["models", "studies", "class", "gas", "ga"]
    assert labels(model, 4)[1] == ["RPS", "RP", "CD8S", "CD8"]


@pytest.mark.slow
def test_no_two_siblings_share_more_than_one_of_their_first_five_words(shared):
    model = fit(LDTADataModule(shared / "arxiv_fields.parquet"), 40, tree="learned")
    found = labels(model)
    pairs = [pair for children in model.tree.children.values() for pair in combinations(children, 2)]
    assert len(model.tree.groups) > 3 and max(len(set(found[a]) & set(found[b])) for a, b in pairs) <= 1


def test_the_summary_of_cells_shows_their_markers(shared):
    shown = set(fit(LDTADataModule(shared / "pbmc_facs.h5ad"), 8).summary().split())
    assert {"CD79A", "CD74"} <= shown and {"GNLY", "NKG7"} <= shown and {"S100A8", "S100A9"} <= shown


def test_top_documents_are_distinct_texts(story_model):
    texts = ["oil crude barrel opec"] * 5 + ["", "Crude oil, OPEC, barrel!", "oil petrol", "refinery"]
    topic = int(story_model.transform(["oil"]).argmax())
    for documents in (texts, {"text": texts}, LDTADataModule(texts, batch_size=2)):
        table = story_model.document_table(documents, 3).query(f"topic == {topic}")
        assert list(table.row) == [0, 7, 8] and list(table.text) == [texts[0], *texts[7:]]


def test_a_words_topics_follow_its_document():
    model = made_of([0, 1], {"bank": 5, "river": 5}, {"bank": 5, "loan": 5})
    texts = ["river river bank", "", "loan bank bank loan unknown"]
    table = model.assignment_table(texts, least=0)
    weights = model.topics.T[0] * model.transform(texts)[2]
    bank = table.query("row == 2 and word == 'bank'")
    assert list(bank.topic) == [1, 0] and list(bank["count"]) == [2, 2]
    np.testing.assert_allclose(bank.probability, (weights / weights.sum()).flip(0), rtol=1e-6)
    leading = model.assignment_table(LDTADataModule(texts, batch_size=2), least=1)[["row", "word", "topic"]]
    assert leading.values.tolist() == [[0, "bank", 0], [0, "river", 0], [2, "bank", 1], [2, "loan", 1]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("The Oil-price, (crude).", ["Oil", "price", "crude"]),
        ("北京大学的学生", ["北京大学", "学生"]),
        ("😀 ＯＩＬ", ["ＯＩＬ"]),
    ],
)
def test_the_pieces_of_a_text_are_the_text(text, words):
    model = fit(["oil price crude", "北京大学的学生很多", "学生在北京大学读书"] * 4, 2, 1, restarts=1)
    pieces = Colouring(model).pieces(text, np.ones(2), False)
    assert "".join(piece for piece, _ in pieces) == text and [piece for piece, topic in pieces if topic >= 0] == words
