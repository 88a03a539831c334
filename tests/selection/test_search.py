from pathlib import Path

import pandas as pd
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, Tree, search_num_topics
from ldta_lightning.data.corpus import encoding
from tests.helpers import planted

pytestmark = pytest.mark.slow


def test_the_planted_number_is_found_between_the_rungs():
    counts = planted(DirichletTree.symmetric(Tree.dirichlet(8), 0.1), 300).sample(600, 60).counts
    table = search_num_topics(counts)
    assert list(table.columns) == ["num_topics", "perplexity", "npmi", "diversity", "stability", "suggested"]
    assert table[table.suggested].num_topics.tolist() == [8] and table.notna().all(axis=None)
    assert "within 0.5% of the lowest" in table.attrs["reason"]

    table = search_num_topics(counts, [2, 4, 6])
    assert table.num_topics.tolist() == [2, 4, 6] and table.suggested.sum() == 1
    assert "keeps falling up to 6" in table.attrs["reason"]


def test_the_command_encodes_once_and_writes_the_table_and_the_plot(ldta, stories, monkeypatch):
    passes, real = [], encoding.encode
    monkeypatch.setattr(encoding, "encode", lambda *given: passes.append(1) or real(*given))
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    output = ldta("search", "--data.source=stories.csv", "--candidates=[2,4,6]", "--output=table.csv")
    assert "4 topics are suggested" in output and len(passes) == 1
    assert pd.read_csv("table.csv").suggested.tolist() == [False, True, False]
    assert Path("search.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"candidates": []}, "candidates is empty"),
        ({"candidates": [2, 0]}, "each of the candidates"),
        ({"num_topics": 4}, "num_topics would settle"),
        ({"tree": [0, 1]}, "this tree would settle"),
        ({"min_dff": 4}, "no setting min_dff"),
        ({"source": ["fig"] * 5}, "too few"),
        ({"source": LDTADataModule(["fig"]), "min_df": 2}, "min_df cannot be applied"),
    ],
)
def test_a_bad_search_is_refused_by_name(stories, arguments, cause):
    with pytest.raises(LDTAError, match=cause):
        search_num_topics(**{"source": stories} | arguments)


def test_with_keywords_only_the_free_topics_vary(stories):
    table = search_num_topics(stories, keywords={"energy": ["oil"], "music": ["piano"]})
    assert table.num_topics.min() == 2 and table[table.suggested].num_topics.item() == 4
    with pytest.raises(LDTAError, match="the themes take 2 topics"):
        search_num_topics(stories, [1, 4], keywords={"energy": ["oil"], "music": ["piano"]})


def test_held_out_documents_are_scored_under_their_covariates(stories):
    short = stories | {"text": [" ".join(text.split()[:3]) for text in stories["text"]]}
    plain, informed = (search_num_topics(short, [4], covariates=terms).perplexity[0] for terms in (None, ["label"]))
    assert informed < 0.97 * plain
