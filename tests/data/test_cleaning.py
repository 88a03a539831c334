from collections import Counter

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from datasets import Dataset
from hypothesis import given, settings
from hypothesis import strategies as st

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.data.text import Analyzer
from tests.data.files import in_bulk, write
from tests.helpers import fit

ANALYZER = Analyzer(clean=True, min_length=2, stop_words=frozenset({"est", "ce"}), segmenters=(("chinese", "pairs"),))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5G, CO2, H1N1, p53 and IL-6/IL-10", "5g co2 h1n1 p53 and il-6 il-10"),
        ("C++, C#, R&D and the U.S. or U.S-led COVID‑19 x-ray.", "c++ c# r&d and the u.s. or u.s. led covid-19 x-ray"),
        ("In 1987, 3.5% of 1,200 won 2-1 on 2.5G", "in of won on 2.5g"),
        ("oil-price non-linear est-ce it ended.Then Node.js", "oil price non-linear it ended then node.js"),
        ("caf&eacute; AT&amp;T &amp;amp;lt;b&amp;gt;bold &#233;t&#xE9;", "café at&t bold été"),
        ("Dell #39;s  quot;best quot; S amp;P &nbsp rock&region", "dell best s&p rock region"),
        ('<p>One<br/>two</p><a href="http://x.org/page">three</a><my-tag id=4>H<sub>2</sub>O', "one two three h2o"),
        ("<style>p { color: red }</style>seen<!-- unseen --><script>var x</script>", "seen"),
        ("if aa < bb and cc > dd, or aa <b and cc> dd", "if aa bb and cc dd or aa and cc dd"),
        ("Big Blue &lt;IBM> and <Acme Corp> use List<String>", "big blue ibm and acme corp use list string"),
        ("See https://t.co/abc?x=long, www.site.org/page or bit.ly/x1y at Amazon.com", "see or at amazon"),
        ("Write to ann.lee+news@mail.example.org today", "write to today"),
        ("RT @Jet_Blue: #Fail again, no RT-PCR", "jet_blue fail again no rt-pcr"),
        (
            r"A \emph{free} group $\mathbb{Z} \times G$ \cite{smith99}, K\"ahler Poincar\'e",
            "free group kähler poincaré",
        ),
        (r"a dwindling\band of \$5 in C:\Users\ann", "dwindling band of in users ann"),
        ("访问http://a.cn/b今天5G网络", "访问 今天 5g 网络"),
        ("\x1b[32mgreen\x1b[0m", "green"),
        ("İstanbul", "istanbul"),
    ],
)
def test_what_is_kept_of_raw_text(text, expected):
    assert ANALYZER.words(text) == expected.split()


def test_without_clean_text_is_cut_at_everything_but_letters():
    assert next(LDTADataModule(["IL-6 &lt;b> R&D http://x.org"], clean=False).tokens()) == ["il", "lt", "http", "org"]


PARTS = [
    *"aB1.-&+#@_/<>;\\${} \n中É",
    ". ",
    "amp;",
    "&lt;",
    "#39;",
    "RT ",
    "www.",
    "http://",
    "<b>",
    "\\mu",
    ".com",
    "ce",
]
PARTS += ["oil", "oil-", "non-"]


@settings(max_examples=200)
@given(st.lists(st.lists(st.sampled_from(PARTS), max_size=14).map("".join), min_size=1, max_size=6))
def test_many_documents_at_once_give_the_words_of_each(texts):
    assert in_bulk(ANALYZER, texts) == [Counter(ANALYZER.words(text)) for text in texts]


def test_lists_of_sentences_are_text_and_a_tables_rows_are_refused(stories, story_model):
    texts = stories["text"][:20]
    expected, frame = LDTADataModule(texts).to_scipy(), pd.DataFrame({"id": stories["id"][:20], "text": texts})
    halves = [[" ".join(text.split()[:6]), " ".join(text.split()[6:])] for text in texts]
    for source in (frame[["text"]].values, halves):
        assert (LDTADataModule(source).to_scipy() != expected).nnz == 0
        assert torch.equal(story_model.transform(source), story_model.transform(texts))
    for source in (frame.values, list(enumerate(texts))):
        with pytest.raises(LDTAError, match=r"\(id, text\)"):
            LDTADataModule(source).to_scipy()
        with pytest.raises(LDTAError, match=r"\(id, text\)"):
            story_model.transform(source)


def test_tokens_of_several_words_stay_tokens():
    keywords = [["new york", "support vector machine kernel", "fig"], ["fig", "new york"]]
    model = fit(LDTADataModule(keywords), 2, 2)
    assert model.vocabulary == ["fig", "new york", "support vector machine kernel"]
    assert model.encode([["new york"]]).words.tolist() == [1]


def test_transform_takes_what_fit_takes(stories, story_model):
    frame, expected = pd.DataFrame(stories), story_model.transform(stories["text"])
    dataset = Dataset.from_dict(stories)
    tables = stories, frame, frame.to_dict("records"), pa.table(frame), pl.from_pandas(frame), dataset
    columns = frame.text, frame.text.to_numpy(), pa.array(frame.text), dataset["text"], iter(frame.text)
    for source in (*tables, *columns, dataset.to_iterable_dataset(), pl.from_pandas(frame)["text"]):
        assert torch.equal(story_model.transform(source), expected), type(source)
    assert torch.equal(story_model.transform(stories["text"] * 2)[200:], expected)


def test_warnings_come_from_the_cache_too_and_look_past_the_first_rows():
    texts = ["fig plum"] * 20_000 + ["今天北京的天气非常好"] * 20_000
    write("notes/a.txt", "café crème", "cp1252")
    for _ in range(2):
        with pytest.warns(UserWarning, match="without spaces"):
            LDTADataModule(texts, clean=False).setup()
        with pytest.warns(UserWarning, match="cp1252"):
            LDTADataModule("notes").setup()


@pytest.mark.filterwarnings("error:most of the text is unknown")
def test_a_models_own_corpus_is_not_unknown_under_max_words(stories):
    fit(LDTADataModule(stories, max_words=6), 2, 2).save("model.ckpt")
    model = LDTAModule.load_from_checkpoint("model.ckpt")
    model.document_table(LDTADataModule(stories))
    assert model.encode(stories["text"]).counts.sum() < sum(len(text.split()) for text in stories["text"]) / 3
    with pytest.warns(UserWarning, match="unknown words"):
        model.transform(["lime kiwi mango"])


def test_inspect(ldta):
    texts = ["The <b>figs</b> of 1990 \x1b[2J", "Figs and the plums", "Figs and plums", "", "A kiwi"]
    pd.DataFrame({"id": range(5), "body": texts, "kind": "x"}).to_csv("t.csv", index=False)
    output = ldta("inspect", "--data.source=t.csv", "--data.label_column=kind", "--data.min_df=2", "--documents=5")
    lines = {" ".join(line.split()) for line in output.splitlines()}
    assert lines >= {
        "Read t.csv: 5 rows, text from 'body', id 'id', 2 words. The text is English.",
        "Columns 'body' (text), 'id' (id), 'kind' (label)",
        "Empty 2 rows (40.0%) with no word left",
        "Duplicates 1 row (20.0%) with the same words as an earlier one",
        "Kept figs (3), plums (2)",
        "Before The <b>figs</b> of 1990 \\x1b[2J",
        "After figs",
    }
    assert any(line.startswith("Too rare") and "kiwi" in line for line in lines)
    assert any(line.startswith("Stop words") and "the" in line for line in lines)
