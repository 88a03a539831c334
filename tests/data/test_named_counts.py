"""Long tables, tables of taxa, peaks, and which columns of a table are words."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError
from tests.data.files import write
from tests.helpers import fit

LONG = (
    "order,item,n,shop,price\n7,whole milk,2,north,1\n3,rye,1,south,2\n7,rye ,1,north,3\n7,rye,4,north,3\n9,,,south,\n"
)
TAXA = pd.DataFrame(
    np.random.default_rng(0).poisson(3, (20, 4)), [f"OTU_{n}" for n in range(20)], ["S3", "S1", "S4", "S2"]
)


def read(source, **options):
    data = LDTADataModule(source, **options)
    return pd.DataFrame(
        data.to_scipy().toarray(), data.id_column and list(data.dataset[data.id_column]), data.vocabulary
    )


def test_a_long_table():
    options = {"id_column": "order", "word_column": "item"}
    assert read(write("t.csv", LONG), **options).to_dict("split") == {
        "index": ["7", "3", "9"],
        "columns": ["rye", "whole milk"],
        "data": [[2, 1], [1, 0], [0, 0]],
    }
    data = LDTADataModule("t.csv", count_column="n", metadata={"order": [9, 7, 3], "day": [3, 1, 2]}, **options)
    assert data.to_scipy().toarray().tolist() == [[5, 2], [1, 0], [0, 0]]
    assert data.dataset[1] == {"order": "3", "shop": "south", "day": 2, "words": [0], "counts": [1]}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (LONG, {}, "set id_column and word_column='item'"),
        (LONG, {"word_column": "item"}, "needs id_column"),
        (LONG, {"count_column": "n"}, "needs word_column"),
        (LONG + ",rye,1,north,1\n", {"id_column": "order", "word_column": "item"}, "line 7: 'order' is empty"),
        (LONG + "3,rye,-1,south,1\n", {"id_column": "order", "word_column": "item", "count_column": "n"}, "line 7"),
        (LONG, {"id_column": "order", "word_column": "item", "label_column": "price"}, "varies within a document"),
    ],
)
def test_a_long_table_that_cannot_be_read(content, options, cause):
    with pytest.raises(LDTAError, match=cause):
        read(write("t.csv", content), **options)


@pytest.mark.parametrize(
    ("heading", "options"), [("#OTU ID", {}), ("Feature-ID", {}), ("", {"transpose": True}), ("x", {"transpose": True})]
)
def test_taxa_by_samples_are_turned(heading, options):
    table = TAXA.rename_axis(heading).assign(taxonomy="k__Bacteria; p__Firmicutes")
    write("t.tsv", "# Constructed from biom file\n" + table.to_csv(sep="\t"))
    assert read("t.tsv", **options).to_dict() == TAXA.T.to_dict()


def test_samples_get_their_own_body_sites():
    TAXA.to_csv("t.csv")
    with pytest.raises(LDTAError, match="taxa as rows.* transpose=True"):
        read("t.csv")
    about = "".join(f"S{n}\tsite {n}\t{10 * n}\n" for n in range(1, 6))
    write("about.tsv", f"sample-id\tbody-site\tday\n#q2:types\tcategorical\tnumeric\n{about}")
    rows = LDTADataModule("t.csv", transpose=True, metadata="about.tsv").dataset.to_dict()
    assert rows["body-site"] == ["site 3", "site 1", "site 4", "site 2"] and rows["day"] == [30, 10, 40, 20]


def test_peaks_are_named_as_10x_names_them():
    Path("atac").mkdir()
    scipy.io.mmwrite("atac/matrix.mtx", scipy.sparse.coo_matrix([[1, 0], [2, 3]]))
    write("atac/barcodes.tsv", "AC-1\nGT-1\n"), write("atac/peaks.bed", "# id=x\nchr1\t5\t90\nchrX\t7\t80\n")
    assert read("atac").to_dict("list") == {"chr1:5-90": [1, 0], "chrX:7-80": [2, 3]}


def test_ids_and_constant_columns_are_no_words():
    counts = TAXA.reset_index(drop=True).assign(unused=0)
    table = counts.assign(doc_id=range(520, 500, -1), author_id=[1, 2] * 10, year=2020)
    with pytest.warns(UserWarning, match=r"one value in every row \('year'\)"):
        found = read(table)
    assert found.index.tolist() == table.doc_id.tolist() and found.columns.tolist() == counts.columns.tolist()


def test_word_settings_apply_to_named_counts_or_are_refused():
    table = pd.DataFrame(np.random.default_rng(0).poisson(2, (9, 4)), columns=["The", "ox", "MALAT1", "wheat"])
    assert read(table, stop_words=["english", "malat1"]).columns.tolist() == ["ox", "wheat"]
    assert read(table, min_length=4).columns.tolist() == ["MALAT1", "wheat"]
    assert read(LDTADataModule(table).dataset, stop_words=["ox"]).columns.tolist() == ["The", "MALAT1", "wheat"]
    model = fit(LDTADataModule(table.to_numpy(), vocabulary=list(table), stop_words=["ox"]), 2, 2)
    assert_close(model.transform(table.to_numpy()), model.transform(table))
    for source, options in [
        (table, {"lemmas": True}),
        (table, {"bigrams": True}),
        (table.to_numpy(), {"stop_words": ["ox"]}),
    ]:
        with pytest.raises(LDTAError, match=f"{next(iter(options))} needs"):
            read(source, **options)


def test_a_long_table_has_one_spelling_of_an_accent_and_names_other_twins():
    table = {"order": [1, 1, 2, 2], "item": ["café", "cafe\u0301", "Tea", "tea"], "none": [""] * 4}
    with pytest.warns(UserWarning, match="differ only in case: 'Tea' and 'tea'"):
        assert LDTADataModule(table, id_column="order", word_column="item").vocabulary == ["Tea", "café", "tea"]
    with pytest.raises(LDTAError, match="'none' of .* is empty"):
        LDTADataModule(table, id_column="order", word_column="none").prepare()
