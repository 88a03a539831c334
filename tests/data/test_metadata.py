"""Each document keeps its own row of metadata, and its own place in the results."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ldta_lightning import LDTADataModule, LDTAError, PredictionWriter
from tests.data.files import write
from tests.data.studies import MODEL, food, study
from tests.helpers import fit, seeds, trainer

STUDY = study()
EXPECTED = food(STUDY, "side")


def joined(source, metadata, column="side", **options):
    return list(LDTADataModule(source, metadata=metadata, **options).dataset[column])


@pytest.fixture
def folder():
    """Its order is 1, 10, 11, 12, 2, ..."""
    for number in range(1, 13):
        write(f"texts/{number}.txt", STUDY.text[number])
    return [f"side {name}" for name in sorted(map(str, range(1, 13)))]


@pytest.mark.parametrize(
    ("column", "form"),
    [
        ("file", "{}.txt"),
        ("speech", "{}.TXT "),
        ("where", "C:\\data\\texts\\{}.txt"),
        ("path", "texts/{}.txt"),
        ("id", "{}"),
        ("number", "{:03}"),
    ],
)
def test_a_file_is_found_by_its_path_name_or_stem(folder, column, form):
    numbers = [*range(14, 0, -1)]
    pd.DataFrame({column: list(map(form.format, numbers)), "side": [f"side {n}" for n in numbers]}).to_csv("about.csv")
    with warnings.catch_warnings(action="ignore"):
        assert joined("texts", "about.csv") == folder
    assert joined("texts", "about.csv", metadata_key=column) == folder


def test_files_of_one_name_are_told_apart_by_their_folders():
    write("texts/a/1.txt", "bread"), write("texts/b/1.txt", "goal")
    assert joined("texts", {"file": ["b/1", "a/1"], "side": ["B", "A"]}) == ["A", "B"]
    with pytest.raises(LDTAError, match="no row for 2 of the 2 documents"):
        joined("texts", {"file": ["1.txt", "1.txt"], "side": ["B", "A"]})


def test_the_line_says_how_rows_were_matched(folder, ldta):
    pd.DataFrame({"file": [f"{n}.txt" for n in range(1, 15)], "side": "a"}).to_csv("about.csv", index=False)
    output = " ".join(ldta("inspect", "--data.source=texts", "--data.metadata=about.csv").split())
    assert "Metadata is matched by its column 'file', and 2 of its rows are left out." in output
    assert "matched by position" in fit(LDTADataModule(STUDY.text, metadata={"a": range(60)}), 2, 1).record.source


def test_a_folders_order_alone_draws_a_warning(folder):
    with pytest.warns(UserWarning, match="in this order: 1.txt, 10.txt"):
        assert joined("texts", {"side": folder}) == folder


def test_a_folder_sorts_by_code_points_whatever_the_form_of_its_accents():
    for name in ("b", "Z", "e\u0301", "f", "a/z", "a b"):
        write(f"texts/{name}.txt", "bread")
    names = [name.removesuffix(".txt") for name in MODEL.proportion_table(LDTADataModule("texts")).index]
    assert names == ["Z", "a/z", "a b", "b", "f", "e\u0301"]


@pytest.mark.parametrize(
    ("metadata", "options", "cause"),
    [
        (STUDY[["id", "side"]].drop([3, 7]), {}, "no row for 2 of the 60 documents of the table: 'doc-3', 'doc-7'"),
        (STUDY[["id", "side"]].assign(id=range(60)), {}, "no row for 60 of the 60 .* which has 0, 1"),
        (pd.concat([STUDY, STUDY[:1].assign(side="x")])[["id", "side"]], {}, "different rows for 'doc-0'"),
        ({"a": STUDY.id, "b": STUDY.id[::-1]}, {}, "both 'a' and 'b' .* Set metadata_key"),
        (STUDY[["id", "side"]], {"metadata_key": "name"}, "column 'name' not found.* Set metadata_key"),
        (None, {"metadata_key": "id"}, "none is given"),
    ],
)
def test_what_cannot_be_matched_is_named(metadata, options, cause):
    with pytest.raises(LDTAError, match=cause):
        joined(STUDY[["id", "text"]], metadata, **options)


def test_many_documents_may_share_a_row():
    speeches = STUDY[["id", "text"]].assign(speaker=["Ann", "Bo", "Cy"] * 20)
    speakers = {"speaker": ["Cy", "Di", "Ann", "Bo"], "side": ["right", "none", "left", "right"]}
    assert joined(speeches, speakers) == joined(speeches, speakers, metadata_key="speaker") == STUDY.side.tolist()


def test_numbers_that_only_happen_to_be_ids():
    documents = pd.DataFrame({"id": [1, 2, 3, 4], "text": "bread"})
    assert joined(documents, {"stars": [4, 1, 4, 2], "side": list("abcd")}) == list("abcd")
    assert joined(documents, {"rank": [4, 3, 2, 1], "id": [1, 2, 3, 4], "side": list("abcd")}) == list("abcd")
    with pytest.warns(UserWarning, match="matched by its column 'rank'"):
        joined(documents, {"rank": [4, 3, 2, 1], "side": list("abcd")})


def test_pandas_objects_are_aligned():
    kept = STUDY.sample(frac=0.7, random_state=0)
    assert joined(kept.text, STUDY[["side"]]) == joined(kept.text, STUDY.side[::-1]) == kept.side.tolist()
    both = pd.concat([STUDY[:30], STUDY[30:].reset_index(drop=True)])
    assert joined(both.text, STUDY[["side"]]) == STUDY.side.tolist()
    with pytest.raises(LDTAError, match="metadata has 60 rows"):
        joined(kept.text.reset_index(drop=True), STUDY[["side"]])
    with pytest.warns(UserWarning, match="one of them has been shuffled"):
        joined(kept.text, kept[["side"]].reset_index(drop=True))


@pytest.mark.parametrize("form", ["{}-1", "{}.1", "{}"])
def test_cells_meet_their_table_by_barcode(form):
    barcodes = ["AAACCTGAGAAA", "CCCCCTGAGAAA", "GGGCCTGAGAAA"]
    cells = anndata.AnnData(np.ones((3, 2)), obs=pd.DataFrame(index=[f"{code}-1" for code in barcodes]))
    pd.DataFrame({"side": list("cba")}, list(map(form.format, barcodes[::-1]))).to_csv("cells.csv")
    assert joined(cells, "cells.csv") == list("abc")


CHANGES = {
    "shuffle": lambda frame, random: frame.sample(frac=1, random_state=random),
    "filter": lambda frame, random: frame[random.random(len(frame)) < 0.9],
    "reset": lambda frame, random: frame.reset_index(drop=True),
    "renumber": lambda frame, random: frame.set_axis(random.permutation(100)[: len(frame)]),
}
changes = st.lists(st.sampled_from(list(CHANGES)), max_size=3)


@pytest.mark.slow
@settings(max_examples=60)
@given(seed=seeds, ours=changes, theirs=changes, key=st.sampled_from(["column", "index", "file", "labels"]))
def test_shuffling_filtering_and_reindexing_give_the_same_effects_or_an_error(
    tmp_path_factory, seed, ours, theirs, key
):
    random, documents, metadata = np.random.default_rng(seed), STUDY, STUDY
    # Where the labels are all that identifies a row, changing them makes another study.
    ours, theirs = (
        [name for name in own if key != "labels" or name in ("shuffle", "filter")] for own in (ours, theirs)
    )
    for name in ours:
        documents = CHANGES[name](documents, random)
    for name in theirs:
        metadata = CHANGES[name](metadata, random)
    expected, is_complete = food(STUDY[STUDY.id.isin(documents.id)], "side"), documents.id.isin(metadata.id).all()
    kept = [] if key == "labels" else ["id"]
    documents, metadata = documents[[*kept, "text"]], metadata[[*kept, "side"]]
    if key == "index":
        documents, metadata = documents.set_index("id"), metadata.set_index("id")
    if key == "file":
        metadata.rename(columns={"id": "Name"}).to_csv(path := tmp_path_factory.mktemp("about") / "about.csv")
        metadata = path
    for ask in (
        lambda: food(documents, "side", metadata=metadata),
        lambda: food(LDTADataModule(documents, metadata=metadata), "side"),
        lambda: food(LDTADataModule(documents, streaming=True, batch_size=17), "side", metadata=metadata),
    ):
        if is_complete:
            pd.testing.assert_frame_equal(ask(), expected, atol=1e-5)
        else:
            with pytest.raises(LDTAError, match="metadata has"):
                ask()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(range(200, 20, -3)),
        pd.Index([0, 1] * 30),
        pd.Index(STUDY.id, name="key"),
        pd.date_range("2020", periods=60),
        pd.MultiIndex.from_product([range(6), range(10)]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_results_keep_a_pandas_index(index):
    frame = STUDY[["text", "side"]].set_axis(index)
    counts = pd.DataFrame(MODEL.encode(frame).to_scipy().toarray(), index, MODEL.vocabulary)
    for documents in (
        frame,
        frame.text,
        counts,
        LDTADataModule(frame),
        LDTADataModule(frame.text),
        LDTADataModule(counts),
    ):
        table = MODEL.proportion_table(documents)
        pd.testing.assert_index_equal(table.index, index)
        np.testing.assert_allclose(table["topic 0"], MODEL.transform(list(STUDY.text))[:, 0], atol=1e-5)


def test_results_have_the_ids_where_there_is_no_index():
    cells = anndata.AnnData(
        np.ones((2, 8)), pd.DataFrame({"id": [7, 7]}, ["AC-1", "GT-1"]), pd.DataFrame(index=MODEL.vocabulary)
    )
    cells.write_h5ad("cells.h5ad")
    for documents in (cells, LDTADataModule("cells.h5ad")):
        assert MODEL.proportion_table(documents).index.tolist() == ["AC-1", "GT-1"]
    columns = STUDY.to_dict("list")
    assert MODEL.proportion_table(columns).index.tolist() == columns["id"]
    assert set(MODEL.assignment_table(columns).id) == set(columns["id"])
    kept = STUDY[["text"]][40:]
    assert MODEL.document_table(kept).eval("id == row + 40").all()
    trainer(callbacks=[PredictionWriter("out.csv")]).predict(MODEL, LDTADataModule(kept))
    assert pd.read_csv("out.csv").id.tolist() == kept.index.tolist()


def test_an_id_is_unique_or_it_is_no_id():
    table = {"id": [1, 1, 2], "text": ["bread", "goal", "soup"]}
    with pytest.warns(UserWarning, match="'id' of the table has '1' in 2 rows, so it is not used"):
        assert LDTADataModule(table).id_column is None
    assert LDTADataModule(table | {"doc_id": [5, 6, 7]}).id_column == "doc_id"
    with pytest.warns(UserWarning, match="does not tell the rows apart"):
        assert LDTADataModule(table, id_column="id").id_column == "id"
