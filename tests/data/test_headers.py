"""Tables as the usual programs save them."""

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import rows, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A, B, C = "Buses were late", "The new park is lovely in spring", "More bins"
QUESTION = "What would you most like us to change about the town in the coming five years, and why?"
WORDS = [f"word{letter}" for letter in "abcdefghijkl"]
COUNTS = np.random.default_rng(1).poisson(1, (6, 12))


@pytest.mark.parametrize(
    ("name", "content", "options", "ids"),
    [
        ("t.csv", f",answer\n7,{A}\n8,{B}\n9,{C}\n", {}, "789"),
        ("t.csv", f",answer,\n7,{A},\n8,{B},\n9,{C},\n", {}, "789"),
        ("t.csv", f'id,Q1\n  \nID,Why?\n"{{""ImportId"":1}}",\n7,{A}\n8,{B}\n9,{C}\n', {}, "789"),
        ("t.csv", f",0\n7,{A}\n8,{B}\n9,{C}\n", {}, "789"),
        ("t.csv", f"Unnamed: 0,answer\n7,{A}\n8,{B}\n9,{C}\n", {}, "789"),
        ("t.csv", f'"","x"\n"1","{A}"\n"2","{B}"\n"3","{C}"\n', {}, "123"),
        ("t.txt", f'"age" "answer"\n"1" 30 "{A}"\n"2" NA "{B}"\n"3" 41 "{C}"\n', {}, "123"),
        ("t.txt", f'"x"\n"1" "{A}"\n"2" "{B}"\n"3" "{C}"\n', {}, "123"),
        ("t.tsv", f"age\ttext\n1\t30\t{A}\n2\t35\t{B}\n3\t41\t{C}\n", {}, "123"),
        (
            "qualtrics.csv",
            f'EndDate,ResponseId,Q1\nEnd Date,Response ID,{QUESTION[:20]}\n"{{""ImportId"":""a""}}",,\n'
            f"2024-01-01,a,{A}\n2024-01-01,b,{B}\n2024-01-02,c,{C}\n",
            {"text_column": "Q1", "id_column": "ResponseId"},
            "abc",
        ),
        (
            "qualtrics.csv",
            f"StartDate,Q1\nStart Date,Why?\n1/2/24,{A}\n1/2/24,{B}\n1/3/24,{C}\n",
            {"text_column": "Q1"},
            "",
        ),
        (
            "surveymonkey.csv",
            f"Respondent ID,Why?,Rate,\n,Open-Ended Response,Buses,Parks\n1,{A},2,3\n2,{B},4,4\n3,{C},1,5\n",
            {"id_column": "Respondent ID"},
            "123",
        ),
        (
            "forms.csv",
            f'Timestamp,"{QUESTION}"\n2024/03/01 9:00:00 AM GMT+1,{A}\n2024/03/01 9:05:00 AM GMT+1,{B}\n3/2/2024,{C}\n',
            {"text_column": QUESTION[:60]},
            "",
        ),
        ("forms.csv", f'Age,"{QUESTION}"\n30,{A}\n35,{B}\n41,{C}\n', {}, ""),
        ("t.csv", f"id,answer\nnumber,in words\n1,{A}\n2,{B}\n3,{C}\n", {"skip_rows": 1}, "123"),
        ("t.csv", f"Town survey\n\nanswer\n{A}\n{B}\n{C}\n", {"header_row": 3}, ""),
        ("t.csv", f"Person,Buses,,answer\n1,2,9,{A}\n2,4,8,{B}\n3,1,7,{C}\n", {"text_column": "answer"}, ""),
        (
            "scopus.csv",
            f'\ufeff"Title","Abstract","EID"\n"x","{A}","a"\n"y","{B}","b"\n"z","{C}","c"\n',
            {"text_column": "abstract", "id_column": "eid"},
            "abc",
        ),
        ("wos.txt", f'\ufeffPT\tTI\tAB\nJ\tx\t{A}\t\nJ\t"y\t{B}\t\nJ\tz\t{C}\t\n', {"text_column": "AB"}, ""),
        ("t.txt", f"id,text\n1,{A}\n2,{B}\n3,{C}\n", {}, "123"),
        ("t.txt", f"id#answer\n1#{A}\n2#{B}\n3#{C}\n", {"separator": "#"}, "123"),
        ("t.txt", f"1\tx\t{A}\n2\ty\t{B}\n3\tx\t{C}\n", {"header_row": 0, "text_column": "3", "id_column": "1"}, "123"),
        ("t.txt", f"1 x {A}\n2 y {B}\n3 x {C}\n", {"format": "mallet"}, "123"),
    ],
)
def test_a_table_is_read_as_it_was_meant(name, content, options, ids):
    assert rows(write(name, content), **options) == ([A, B, C], list(ids))


@pytest.mark.parametrize(
    ("name", "content", "setting"),
    [
        ("t.csv", f"Town survey\n\nanswer\n{A}\n{B}\n{C}\n", "header_row"),
        ("t.csv", f"1,{C}\n2,{A}\n3,{B}\n", "header_row"),
        ("t.csv", f"bad,{C}\ngood,{B}\nbad,{A}\n", "header_row"),
        ("t.csv", "3,0,1\n0,2,2\n1,1,0\n", "header_row"),
        ("t.csv", "id,text\n1,figs,plums\n2,pears,limes\n", "Quote text"),
        ("t.txt", f"1\tx\t{A}\n2\ty\t{B}\n3\tx\t{C}\n", "header_row.*mallet.*format='text'"),
        ("t.txt", f"who;answer\nann;{A}\nbo;{B}\n", "header_row"),
        ("t.csv", "id,mood,answer\n" + "1,Glad,\n" * 20_000 + f"2,Sad,{B}\n", r"\(mood, answer\).*text_column"),
    ],
    ids=lambda value: value[:30],
)
def test_where_two_readings_are_plausible_the_setting_is_named(name, content, setting):
    with pytest.raises(LDTAError, match=setting):
        rows(write(name, content))


def test_prose_with_commas_and_indents_is_no_table():
    lines = ["\tFirst, the buses.", "\tThen, the park.", "\tLast, the bins."]
    assert rows(write("t.txt", "\n".join(lines)))[0] == lines


def test_a_second_header_row_that_is_not_marked_draws_a_warning():
    write("t.csv", f"id,age,answer\nnumber,years,words\n1,30,{A}\n2,35,{B}\n3,41,{C}\n")
    with pytest.warns(UserWarning, match="skip_rows=1"):
        assert len(rows("t.csv")[0]) == 4
    assert len(rows("t.csv", skip_rows=0)[0]) == 4


@pytest.mark.parametrize(
    ("name", "content", "ids"),
    [
        (
            "t.txt",
            f"PMID- 11\nTI  - {A}\nAB  - The new\n      park\nFAU - X\nFAU - Y\n\nPMID- 12\nTI  - {C}\n",
            ["11", "12"],
        ),
        (
            "t.ris",
            f"TY  - JOUR\nT1  - {A}\nAB  - The new\npark\nID  - 11\nER  - \n\nTY  - BOOK\nT1  - {C}\nER  -\n",
            ["11", None],
        ),
        (
            "t.txt",
            f"FN Web of Science\nVR 1.0\nPT J\nTI {A}\nAB The new\n   park\nUT 11\nER\n\nPT J\nTI {C}\nUT 12\nER\nEF",
            ["11", "12"],
        ),
    ],
)
def test_tagged_records(name, content, ids):
    assert rows(write(name, content)) == ([f"{A}\nThe new park", C], ids)


def counts(source, **options):
    data = LDTADataModule(source, **options)
    return data.to_scipy().toarray().tolist(), data.vocabulary, next(iter(data.predict_dataloader())).ids


def test_row_names_and_ids_among_counts():
    names = [f"d{row}" for row in range(6)]
    frame = pd.DataFrame(COUNTS, names, WORDS)
    frame.to_csv("short.tsv", sep="\t", index_label=False)
    frame.to_parquet("t.parquet")
    frame.reset_index(names="id").to_csv("both.csv")
    for source in ("short.tsv", "t.parquet", "both.csv", frame):
        assert counts(source) == (COUNTS.tolist(), WORDS, names)
    frame.rename(columns={"wordc": "id"}).to_csv("word.csv")
    assert counts("word.csv") == (COUNTS.tolist(), [*WORDS[:2], "id", *WORDS[3:]], names)

    frame.set_axis([f"Report {name}" for name in names]).to_csv("spaces.csv", index_label="title")
    with pytest.raises(LDTAError, match="id_column='title'"):
        counts("spaces.csv")
    frame.reset_index(drop=True).to_csv("numbered.csv", index_label="document")
    with pytest.warns(UserWarning, match="id_column='document'"):
        counts("numbered.csv")


def test_ratings_beside_a_comment_are_no_counts():
    frame = pd.DataFrame(COUNTS[:3] + 1, columns=WORDS).assign(comment=[A, B, C])
    assert rows(frame)[0] == [A, B, C]


def test_genes_by_cells():
    cells = [f"AAACCTGAGAAA{letter * 4}-{number}" for letter in "ACG" for number in (1, 2)]
    pd.DataFrame(COUNTS.T, WORDS, cells).to_csv("t.csv")
    with pytest.raises(LDTAError, match="transpose=True"):
        counts("t.csv")
    assert counts("t.csv", transpose=True) == (COUNTS.tolist(), WORDS, cells)
    assert counts("t.csv", transpose=False) == (COUNTS.T.tolist(), cells, WORDS)
    assert counts(COUNTS.T, transpose=True, vocabulary=WORDS)[0] == COUNTS.tolist()
    with pytest.raises(LDTAError, match="transpose is for counts"):
        counts([A], transpose=True)
