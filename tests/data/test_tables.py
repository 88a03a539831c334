import csv
import gzip
import io
import json

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import rows, write

pytestmark = pytest.mark.filterwarnings("ignore:text that is not UTF-8")
TEXTS = ["Café au lait, s’il vous plaît", "NA", 'He said "no"; then\nleft', "", "null", "=SUM(1) plums and naïve pears"]
IDS = ["001", "002", "003", "004", "005", "006"]
FRAME = pd.DataFrame({"id": IDS, "text": TEXTS})


def as_csv(separator=",", header=("id", "text"), ending="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator="\r\n", **options).writerows(
        [header, *zip(IDS, TEXTS, strict=True)]
    )
    return out.getvalue().replace("\r\n", ending)


SAVED = {
    **{f"separator {s!r}": ("t.csv", as_csv(s)) for s in ",;\t|"},
    **{f"line end {e!r}": ("t.csv", as_csv(ending=e)) for e in ("\r\n", "\r")},
    **{e: ("t.csv", as_csv(), e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "tsv": ("t.tsv", as_csv("\t")),
    "Excel's Unicode text": ("t.txt", as_csv("\t", ending="\r\n"), "utf-16"),
    "all quoted": ("t.csv", as_csv(quoting=csv.QUOTE_ALL)),
    "sep line": ("t.csv", "sep=;\n" + as_csv(";")),
    "title": ("t.csv", "Stories of 2024\n\n" + as_csv()),
    "padded title": ("t.csv", "Stories;\n;\n" + as_csv(";")),
    "title with a comma": ("t.csv", "Stories, spring\n" + as_csv()),
    "title over other names": ("t.csv", "Stories of the year 2024\n" + as_csv(header=("id", "body"))),
    "header in another case": ("t.csv", as_csv(header=(" ID", "Text "))),
    "blank lines": ("t.csv", "\n" + as_csv().replace("\n002", "\n\n002") + ",\n\n"),
    "a separator at each line's end": ("t.csv", FRAME.assign(**{"": ""}).to_csv(index=False)),
    "no last line end": ("t.csv", as_csv().rstrip()),
    "gzip": ("t.CSV.gz", gzip.compress(as_csv().encode(), mtime=0)),
    "a name with brackets": ("my data [v2] (1)*.csv", as_csv()),
    "json lines": ("t.jsonl", FRAME.to_json(orient="records", lines=True), "utf-8-sig"),
    "json lines as json": ("t.json", FRAME.to_json(orient="records", lines=True)),
    **{f"json {o}": ("t.json", FRAME.to_json(orient=o)) for o in ("records", "columns", "split", "index", "table")},
    "json of lists": ("t.json", json.dumps(FRAME.to_dict("list"), ensure_ascii=False), "utf-16"),
    "parquet": ("t [1].parquet", FRAME.to_parquet()),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_a_table_reads_the_same(way):
    assert rows(write(*SAVED[way])) == (TEXTS, IDS)


def test_excel():
    book = openpyxl.Workbook()
    for row in [["Stories"], [], ["ID", "Text"], *zip(IDS[:5], TEXTS, strict=False)]:
        book.active.append([None, *row])
    book.save("t.xlsx")
    assert rows("t.xlsx") == (TEXTS[:5], IDS[:5])
    book.create_sheet("More").append(["text"])
    book.save("t.xlsx")
    with pytest.raises(LDTAError, match="Set sheet"):
        rows("t.xlsx")
    assert rows("t.xlsx", sheet="Sheet")[0] == TEXTS[:5]


@pytest.mark.parametrize(
    ("name", "content", "options", "expected"),
    [
        ("t.csv", "text\nfig, plum\n\nNA\npear, kiwi\n\n", {}, ["fig, plum", "", "NA", "pear, kiwi"]),
        ("t.csv", "review\nfig, plum\npear, kiwi\nlime\n", {}, ["fig, plum", "pear, kiwi", "lime"]),
        ("t.csv", "review\nfig, plum\npear, kiwi\n", {}, ["fig, plum", "pear, kiwi"]),
        ("t.tsv", 'id\ttext\n1\t"fig\n2\tplum"\n3\t"a" b\n', {}, ['"fig', 'plum"', '"a" b']),
        ("t.txt", "\ufefffig\r\n\r\nplum\x0cpear\u2028x", {}, ["fig", "", "plum\x0cpear\u2028x"]),
        (
            "t.csv",
            "a,the figs are ripe\nb,plum\n",
            {"header_row": 0, "text_column": "2"},
            ["the figs are ripe", "plum"],
        ),
        (
            "t.csv",
            "Title,Body text\nfig,plum\n,pear\n",
            {"text_column": ["title", "body_text"]},
            ["fig\nplum", "\npear"],
        ),
        ("t.jsonl", '{"x": 1}\n\n{"text": ["a b", "c"]}\n', {}, [None, ["a b", "c"]]),
        ("t.json", '["fig", null]', {}, ["fig", None]),
        ("t.csv", "text\nżółć gęślą\n".encode("cp1250"), {"encoding": "cp1250"}, ["żółć gęślą"]),
    ],
)
def test_unusual_but_clear_files(name, content, options, expected):
    assert rows(write(name, content), **options)[0] == expected


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1251", "Цены на нефть выросли после встречи министров, и правительство обсуждает новые налоги"),
        ("cp1250", "Ceny ropy wzrosły po spotkaniu ministrów, a rząd rozważa nowe podatki dla małych firm"),
        ("cp1250", "Příliš žluťoučký kůň úpěl ďábelské ódy, řekl včera předseda vlády"),
        ("cp949", "Prices of 멩깠얻 좝럼 rose again this year"),
        ("mac_roman", "Café crème et thé glacé à la française"),
    ],
)
def test_a_code_page_is_read_rightly_or_asked_for(encoding, text):
    try:
        assert rows(write("t.txt", text, encoding))[0] == [text]
    except LDTAError as error:
        assert "Set encoding" in str(error)
    assert rows("t.txt", encoding=encoding)[0] == [text]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t.csv", 'id,text\n1,"a\nb"\n2,fig, plum\n', "t.csv, line 4: 3 fields"),
        ("t.csv", 'id,text\n1,fig\n2,"plum\n3,pear\n', "t.csv, line 3: a quotation mark"),
        ("t.csv", "the figs are ripe now\nplums too\n", "header_row"),
        ("t.csv", "Who,,What,\nid,year,fig,plum\na,1,2,3\n", "header_row"),
        ("t.csv", "id,text\n", "no documents"),
        ("t.csv", b"", "no documents"),
        ("t.csv", "text\ncafé é\n".encode() + b"\xff\n", "line 3"),
        ("t.csv.gz", gzip.compress(as_csv().encode(), mtime=0)[:40], "cannot read t.csv.gz"),
        ("t.jsonl", '{"text": "a"}\n{"text": \n', "t.jsonl, line 2"),
        ("t.json", '[\n{"text": "a"},\n{text}]', "t.json, line 3"),
        ("t.parquet", b"PAR1", "not a readable Parquet"),
        ("t.xlsx", b"PK", "not a readable Excel"),
        ("t.xyz", "fig", "Set format"),
    ],
)
def test_a_malformed_file_is_reported(name, content, cause):
    with pytest.raises(LDTAError, match=cause):
        rows(write(name, content))


def test_a_folder_of_text_files():
    write("posts/sport/1.txt", "goal", "utf-16")
    write("posts/oil [x]/2", "crude\r\nbarrel")
    write("posts/README.md", "about")
    write("posts/.hidden", "no")
    assert rows("posts") == (["crude\nbarrel", "goal"], ["oil [x]/2", "sport/1.txt"])
    assert LDTADataModule("posts", label_column="label").labels() == ["oil [x]", "sport"]


def test_a_folder_of_tables_has_splits():
    write("set/train-1.csv", "text\nfig\n")
    write("set/train-2.csv", "text\nNA\n")
    write("set/test.csv", "text\nfig fig\n")
    data = LDTADataModule("set")
    assert (data.to_scipy().toarray().tolist(), data.to_scipy("test").toarray().tolist()) == (
        [[1, 0], [0, 1]],
        [[2, 0]],
    )


documents = st.lists(st.text(st.sampled_from("ab ,;|\t\"'\n\\é日="), max_size=12), min_size=1, max_size=8)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trips")


@given(texts=documents, separator=st.sampled_from(",;\t|"), encoding=encodings)
def test_csv_round_trip(folder, texts, separator, encoding):
    pd.DataFrame({"id": range(len(texts)), "text": texts}).to_csv(
        folder / "t.csv", sep=separator, encoding=encoding, index=False
    )
    assert [text.lstrip(" ") for text in rows(folder / "t.csv")[0]] == [text.lstrip(" ") for text in texts]


@given(texts=documents, encoding=encodings)
def test_json_text_excel_and_folder_round_trips(folder, tmp_path_factory, texts, encoding):
    lines = "".join(json.dumps({"text": text}, ensure_ascii=False) + "\n" for text in texts)
    assert rows(write(folder / "t.jsonl", lines, encoding))[0] == texts
    assert rows(write(folder / "t.json", json.dumps(texts), encoding))[0] == texts
    single = [text.replace("\n", "") for text in texts]
    assert rows(write(folder / "t.txt", "\n".join(single) + "\n", encoding), format="text")[0] == single
    pd.DataFrame({"id": range(len(texts)), "text": [f"x{text}" for text in texts]}).to_excel(
        folder / "t.xlsx", index=False
    )
    assert rows(folder / "t.xlsx")[0] == [f"x{text}" for text in texts]
    files = tmp_path_factory.mktemp("files")
    for number, text in enumerate(texts):
        write(files / f"{number}.txt", text + "\n", encoding)
    assert rows(files)[0] == texts
