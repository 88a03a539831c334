import gzip
import json
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import anndata
import docx
import fsspec
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse
import torch
import xlwt
from gensim.corpora import Dictionary, MmCorpus
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import rows, write
from tests.helpers import fit

A, B = "Buses were late again this week", "The new park is lovely in spring"


def save_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(str(path))


def save_zstd(frame, path):
    with pa.output_stream(str(path), compression="zstd") as file:
        file.write(frame.to_json(orient="records", lines=True).encode())


SAVERS = {
    "t.csv": lambda frame, path: frame.to_csv(path, index=False),
    "t.tsv.bz2": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "t.txt": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "t.csv.zip": lambda frame, path: frame.to_csv(path, sep=";", index=False),
    "t.json": lambda frame, path: frame.to_json(path),
    "t.jsonl.zst": save_zstd,
    "t.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=2),
    "t.feather": lambda frame, path: frame.to_feather(path, chunksize=3),
    "t.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "t.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "t.ods": lambda frame, path: frame.to_excel(path, index=False),
    "t.xls": save_xls,
}
cells = st.text(st.sampled_from("ab,;|\"'\n\\é日="), max_size=8).map("x{}y".format) | st.sampled_from(
    ["NA", "null", "007"]
)


@pytest.mark.slow
@settings(max_examples=6)
@given(table=st.lists(st.tuples(cells, cells, st.integers(-9, 9999)), min_size=1, max_size=7))
def test_a_random_table_comes_back_from_every_format(tmp_path_factory, table):
    frame = pd.DataFrame([("fig plum", "x", 1), *table], columns=["text", "note", "year"]).astype({"year": "int32"})
    frame.insert(0, "id", [f"r{row}" for row in range(len(frame))])
    folder = tmp_path_factory.mktemp("formats")
    for name, save in SAVERS.items():
        save(frame, folder / name)
    in_memory = frame, frame.to_dict("records"), pa.table(frame), pl.from_pandas(frame), pl.from_pandas(frame).lazy()
    for source in (*(folder / name for name in SAVERS), *in_memory):
        columns = LDTADataModule(source, text_column="text").pipeline().encode().columns
        assert columns.to_pydict() == frame.to_dict("list"), source


@pytest.mark.parametrize(
    ("content", "options", "ids"),
    [
        ({"a": A, "b": B}, {}, ["a", "b"]),
        ({"a": {"body": A}, "b": {"body": B}}, {}, ["a", "b"]),
        ({"ok": True, "response": {"docs": [{"id": 1, "body": A}, {"id": 2, "body": B}]}}, {}, [1, 2]),
        ([{"post": {"by": "x", "body": text}} for text in (A, B)], {}, []),
        ([{"text": "cut", "post": {"body": text}} for text in (A, B)], {"text_column": "post.body"}, []),
        ({"data": {"items": [{"data": {"title": text}} for text in (A, B)]}}, {"text_column": "title"}, []),
        ({"users": [{"name": "x"}], "posts": [{"body": A}, {"body": B}]}, {"records": "posts"}, []),
        ([{"id": 1, "text": A}, {"id": "b", "text": B, "extra": {}}], {}, ["1", "b"]),
    ],
)
def test_nested_json(content, options, ids):
    assert rows(write("t.json", json.dumps(content)), **options) == ([A, B], ids)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ({"users": [{"name": "x"}], "posts": [{"body": A}]}, {}, "Set records .*users, posts"),
        ({"posts": [{"body": A}]}, {"records": "items"}, "no records at 'items'; its lists are: posts"),
        ([{"text": {"en": A, "de": B}}], {"text_column": "text"}, "holds objects.*text.en, text.de"),
        ([{"title": "Buses", "post": {"body": A}}], {}, r"\(title, post.body\)"),
        ([{"text": {"fig": 1, "plum": 2}}], {}, "no text column"),
        ([{"text": {f"w{word}": 1 for word in range(600)}}], {"text_column": "text"}, "not dict"),
        ([{"text": [{"token": "fig"}]}], {"text_column": "text"}, "not dict"),
    ],
)
def test_json_that_is_not_clear_is_refused(content, options, cause):
    with pytest.raises(LDTAError, match=cause):
        LDTADataModule(write("t.json", json.dumps(content)), **options).to_scipy()


def test_a_json_file_for_each_article():
    write("news/1.json", json.dumps({"id": 1, "body": A, "authors": [{"name": "x"}, {"name": "y"}]}))
    write("news/2.json", json.dumps({"id": 2, "body": B, "page": 3}))
    assert rows("news") == ([A, B], [1, 2])


def test_nested_parquet_columns():
    pa.parquet.write_table(pa.table({"post": [{"by": "x", "body": A}, None]}), "t.parquet")
    assert rows("t.parquet", text_column="post.body")[0] == [A, None]


def test_text_beside_token_lists_and_half_an_emoji():
    data = LDTADataModule(["Fig, plum", ["Fig", "wow\ud83d"], None])
    assert data.vocabulary == ["Fig", "fig", "plum", "wow\ufffd"]
    assert data.to_scipy().toarray().tolist() == [[0, 1, 1, 0], [1, 0, 0, 1], [0, 0, 0, 0]]


def test_a_folder_of_documents():
    write("notes/README.md", "---\ntitle: Notes\n---\nAbout them")
    write("notes/a.md", "---\nlayout: post\n---\n[Buses](http://example.org/x) were late")
    page = "<meta charset='iso-8859-1'><style>p {}</style><p>Caf\xe9 <b>p</b>ark</p><script>var x</script><p>bins &amp;"
    write("notes/b.html", page, "latin-1")
    document = docx.Document()
    document.add_paragraph("Dear council")
    document.add_table(1, 1).cell(0, 0).text = "In a cell"
    document.save("notes/c.docx")
    figure = plt.figure()
    figure.text(0.1, 0.5, "Printed matter")
    with plt.rc_context({"pdf.fonttype": 42}):
        figure.savefig("notes/d.pdf")
    plt.close(figure)
    expected = ["[Buses] were late", "Café park\nbins &", "Dear council\nIn a cell", "Printed matter"]
    assert rows("notes") == (expected, ["a.md", "b.html", "c.docx", "d.pdf"])
    assert rows(shutil.make_archive("notes", "zip", ".", "notes"))[0] == expected
    write("notes/d.pdf", "not one")
    with pytest.raises(LDTAError, match="d.pdf is not a readable PDF"):
        rows("notes")


def test_a_zip_writes_nothing_outside_its_entry(tmp_path):
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("../../../../escaped.txt", A)
    assert rows("t.zip", cache_dir="deep/cache")[0] == [A]
    assert [path.parts[:2] for path in Path().rglob("escaped.txt")] == [("deep", "cache")]


def test_urls():
    memory = fsspec.filesystem("memory")
    memory.pipe({"/corpus/train.csv": f"text\n{A}\n".encode(), "/corpus/test.csv": f"text\n{B}\n".encode()})
    assert rows("memory://corpus/test.csv")[0] == [B]
    assert rows("memory://corpus")[0] == [A, B]
    memory.pipe("/corpus/test.csv", b"text\nchanged\n")
    assert rows("memory://corpus/test.csv")[0] == ["changed"]
    with pytest.raises(LDTAError, match="memory://corpus/none.csv: no such file"):
        rows("memory://corpus/none.csv")


@pytest.mark.parametrize(
    ("names", "training", "warns"),
    [
        (["hotels", "drug_test_kits", "dev_tools"], 3, True),
        (["news", "news_test"], 1, False),
        (["news_train", "news_dev", "news_test"], 1, False),
        (["a", "b", "test-00000-of-00001"], 2, False),
        (["train/a", "test/a"], 1, False),
        (["train_delays", "drug_test_kits"], 2, True),
    ],
)
def test_only_a_clear_name_takes_a_file_out_of_training(names, training, warns, recwarn):
    for name in names:
        write(f"set/{name}.csv", "text\nfig\n")
    assert LDTADataModule("set").to_scipy().shape[0] == training
    assert any("are trained on" in str(warning.message) for warning in recwarn) == warns


@pytest.mark.parametrize("name", ["t.csv.gz", "t.txt.gz", "t.jsonl.gz", "t.json.gz", "folder/t.txt.gz"])
def test_a_line_past_the_limit_is_refused_before_it_is_held(name, monkeypatch):
    monkeypatch.setattr("ldta_lightning.data.readers.decoding.MAX_CHARACTERS", 5_000_000)
    write(name, gzip.compress(b'text\n"' + b"a" * 60_000_000, 1))
    tracemalloc.start()
    try:
        with pytest.raises(LDTAError, match="line 2: .* limit of 5,000,000 characters"):
            rows(name.partition("/")[0])
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ["A gyűlés után mindenki hazament az erdőből", "Mâine în oraş va fi o zi frumoasă"])
def test_a_code_page_that_could_pass_for_western_is_asked_for(text):
    with pytest.raises(LDTAError, match="Set encoding"):
        rows(write("t.txt", text, "cp1250"))


@pytest.mark.parametrize(
    "text",
    ["Après la fête, le garçon rentra à la maison", "Não há informações sobre a região", "Más allá del río pequeño"],
)
def test_western_text_is_still_read(text):
    with pytest.warns(UserWarning, match="cp1252"):
        assert rows(write("t.txt", text, "cp1252"))[0] == [text]


def read(source, **options):
    data = LDTADataModule(source, **options)
    return data.to_scipy().toarray().tolist(), data.vocabulary


def test_gensims_dictionary_files():
    dictionary = Dictionary(documents := [["plum", "plum"], ["fig", "plum", "kiwi"]])
    MmCorpus.serialize("bow.mm", [dictionary.doc2bow(document) for document in documents])
    dictionary.save_as_text("words.txt")
    write("bare.txt", Path("words.txt").read_text("utf-8").partition("\n")[2])
    for name in ("words.txt", "bare.txt"):
        assert read("bow.mm", vocabulary=name) == ([[2, 0, 0], [1, 1, 1]], ["plum", "fig", "kiwi"])
    dictionary.save("words.dict")
    with pytest.raises(LDTAError, match="is a pickle"):
        read("bow.mm", vocabulary="words.dict")


@pytest.mark.parametrize("first", [0, 1])
def test_svmlight(first):
    dump_svmlight_file(np.array([[1, 0, 2], [0, 3, 0]]), [7, 8], "t.svm", zero_based=not first)
    assert read("t.svm", vocabulary=list("abc"))[0] == [[1, 0, 2], [0, 3, 0]]
    assert LDTADataModule("t.svm", label_column="label").labels() == [7, 8]
    dump_svmlight_file(np.array([[0, 3, 0]]), [7], "t.svm", zero_based=not first)
    with pytest.raises(LDTAError, match="svmlight0"):
        read("t.svm", vocabulary=list("abc"))
    assert read("t.svm", vocabulary=list("abc"), format=f"svmlight{first}")[0] == [[0, 3, 0]]


def test_the_samples_of_a_geo_series():
    for number in (1, 2):
        scipy.io.mmwrite(f"GSM{number}_matrix.mtx", scipy.sparse.coo_matrix([[number, 0], [0, 0], [4, 5]]))
        write(f"GSM{number}_barcodes.tsv", "AC-1\nAG-1\n")
    write("GSE_features.tsv", "E1\tCD3E\nE2\tLYZ\nE3\tNKG7\n")
    assert read("GSM2_matrix.mtx") == ([[2, 0, 4], [0, 0, 5]], ["CD3E", "LYZ", "NKG7"])
    with pytest.raises(LDTAError, match="more than one sample"):
        read(".")


def test_cells_have_symbols_and_no_antibodies_but_a_model_keeps_the_names_that_it_has():
    counts, ids = np.random.default_rng(0).poisson(2, (30, 4)), [f"ENSG0000000{number}" for number in (1, 2, 3)]
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"]
    var = pd.DataFrame({"gene_name": ["LYZ", None, "LYZ", "CD3"], "feature_types": kinds}, [*ids, "CD3_TotalSeq"])
    cells = anndata.AnnData(counts, var=var)
    with pytest.warns(UserWarning, match="not genes"):
        assert read(cells) == (counts[:, :3].tolist(), ["LYZ", ids[1], "LYZ-1"])
    by_ids = fit(LDTADataModule(counts, vocabulary=list(var.index)), 2, 3)
    assert torch.equal(by_ids.transform(cells), by_ids.transform(counts))


def test_the_sorted_cells_are_named_by_their_symbols(shared):
    assert {"CD79A", "NKG7"} <= set(LDTADataModule(shared / "pbmc_facs.h5ad").vocabulary)
