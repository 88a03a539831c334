import gzip
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import torch
from gensim.corpora import BleiCorpus, Dictionary, MmCorpus, UciCorpus
from gensim.matutils import Dense2Corpus
from hypothesis import given

from ldta_lightning import LDTADataModule, LDTAError
from tests.helpers import fit, seeds, trainer


def read(source, **options):
    data = LDTADataModule(source, **options)
    return data.to_scipy().toarray().tolist(), data.vocabulary


@given(seed=seeds)
def test_every_count_format_round_trips(tmp_path_factory, seed):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("counts")
    counts = random.poisson(0.8, (random.integers(2, 7), random.integers(7, 15)))
    counts[0, -1], counts[1:][random.random(len(counts) - 1) < 0.3] = 1, 0
    words = [f"wörd{i}" for i in range(counts.shape[1])]
    corpus, names, sparse = list(Dense2Corpus(counts, False)), dict(enumerate(words)), scipy.sparse.csr_matrix(counts)
    (folder / "vocab.txt").write_text("\n".join(words), "utf-8")
    BleiCorpus.serialize(str(folder / "a.ldac"), corpus, names)
    UciCorpus.serialize(str(folder / "a.uci"), corpus, names)
    MmCorpus.serialize(str(folder / "a.mm"), corpus, names)
    scipy.io.mmwrite(folder / "turned.mtx", sparse.T)
    scipy.sparse.save_npz(folder / "a.npz", sparse)
    frame = pd.DataFrame(counts, columns=words)
    frame.to_csv(folder / "indexed.csv")
    frame.to_parquet(folder / "a.parquet")
    anndata.AnnData(sparse, var=pd.DataFrame(index=words)).write_h5ad(folder / "a.h5ad")
    (folder / "10x").mkdir()
    scipy.io.mmwrite(folder / "10x" / "matrix.mtx", sparse.T)
    (folder / "10x" / "genes.tsv").write_text("".join(f"E{i}\t{word}\n" for i, word in names.items()), "utf-8")
    (folder / "10x" / "barcodes.tsv").write_text("AC-1\n" * len(counts), "utf-8")
    with h5py.File(folder / "a.h5", "w") as file:
        parts = {"data": sparse.data, "indices": sparse.indices, "indptr": sparse.indptr, "shape": counts.T.shape}
        file.create_group("hg19").update(parts | {"gene_names": words, "barcodes": ["AC-1"] * len(counts)})
    for name in ("a.ldac", "a.uci", "a.mm", "turned.mtx", "a.npz", "indexed.csv", "a.parquet", "a.h5ad", "10x", "a.h5"):
        assert read(folder / name) == (counts.tolist(), words), name


def test_a_gensim_corpus_with_its_dictionary():
    dictionary = Dictionary(documents := [["fig", "plum", "fig"], [], ["plum"]])
    assert read([dictionary.doc2bow(d) for d in documents], vocabulary=dictionary) == (
        [[2, 1], [0, 0], [0, 1]],
        ["fig", "plum"],
    )


def test_a_table_of_counts_may_have_words_called_text_and_id():
    Path("t.csv").write_text("name;text;id;fig\na;1;0;2\nb;;0;1\n", "utf-8")
    assert read("t.csv", id_column="name") == ([[1, 0, 2], [0, 0, 1]], ["text", "id", "fig"])
    with pytest.raises(LDTAError, match="Set id_column='name'"):
        read("t.csv")


def test_a_row_of_totals_draws_a_warning():
    Path("t.csv").write_text("id,fig,plum\na,1,0\nb,2,1\nc,0,4\nTotal,3,5\n", "utf-8")
    with pytest.warns(UserWarning, match="total of the others"):
        assert len(read("t.csv")[0]) == 4


MARKET = "%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ldac", "1 0:1\n2 0:1\n", "a.ldac, line 2: .* announces 2 words and has 1"),
        ("a.ldac", "1 0:1\n\n1 0:1\n", "line 2: .* blank"),
        ("a.ldac", "1 0:-1\n", "line 1: .* negative"),
        ("a.ldac", "1 99999999999:1\n", "line 1: .* word 99999999999"),
        ("docword.a.txt", "2\n2\n2\n1 1 1\n3 1 1\n", "docword.a.txt, line 5: .* row 3"),
        ("docword.a.txt", "2\n2\n3\n1 1 1\n", "ends after 1 entries, but declares 3"),
        ("docword.a.txt", "900000000\n5\n1\n1 1 1\n", "declares 900,000,000 documents"),
        ("a.mtx", MARKET + "3 1000000000000 1\n1 1 1\n", "limits"),
        ("a.mtx", MARKET + "2 2 900000000000\n1 1 1\n", "declares"),
        ("a.mtx", MARKET + "2 2 2\n1 1 1\n1 x 1\n", "a.mtx, line 4"),
        ("a.mtx", MARKET + "2 2 2\n1 1 1\n1 3 1\n", "line 4"),
        ("a.mtx", MARKET.replace("coordinate", "array") + "900000 900000\n1\n", "more entries"),
        ("a.npz", "nothing", "save_npz"),
        ("a.h5", "nothing", "not a 10x"),
        ("a.csv", "fig,plum\n1,2\n3,4\n5,x\n", "a.csv, line 4, column 'plum'"),
        ("a.csv", "fig;plum\n1;2\n1.234;4\n", "line 3.* thousands"),
    ],
)
def test_a_malformed_line_is_reported_with_its_file_and_number(name, content, cause):
    Path(name).write_text(content, "utf-8")
    with pytest.raises(LDTAError, match=cause):
        read(name)


def test_windows_line_ends_and_compression():
    Path("a.mtx.gz").write_bytes(gzip.compress((MARKET + "1 2 1\n1 2 3\n").replace("\n", "\r\n").encode("utf-8-sig")))
    assert read("a.mtx.gz")[0] == [[0, 3]]


@pytest.mark.filterwarnings("ignore:the vocabulary has one word more")
@pytest.mark.parametrize(
    ("path", "shape", "tokens"),
    [
        ("formats/ldac_ap/ap.dat", (2246, 10473), 435_838),
        ("formats/uci_kos", (3430, 6906), 467_714),
        ("pbmc3k", (2700, 32738), 6_390_631),
    ],
)
def test_the_published_corpora(shared, path, shape, tokens):
    data = LDTADataModule(shared / path)
    assert (data.to_scipy().shape, data.to_scipy().sum(), len(set(data.vocabulary))) == (shape, tokens, shape[1])
    assert data.pipeline().learn().named


@pytest.mark.parametrize(
    ("folder", "file"),
    [
        ("10x_v2/filtered_gene_bc_matrices", "10x_v2/filtered_gene_bc_matrices_h5.h5"),
        ("10x_v3/filtered_feature_bc_matrix",) * 2,
    ],
)
def test_a_10x_folder_and_its_h5_agree(shared, folder, file):
    sources = shared / "formats" / folder, (shared / "formats" / file).with_suffix(".h5")
    assert read(sources[0]) == read(sources[1])
    first, second = (next(iter(LDTADataModule(source).predict_dataloader())).ids for source in sources)
    assert first == second and first[0].endswith("-1")


def test_two_genomes_need_a_choice(shared):
    with pytest.raises(LDTAError, match="Set genome"):
        read(shared / "formats/10x_v2/multiple_genomes.h5")
    assert len(read(shared / "formats/10x_v2/multiple_genomes.h5", genome="hg19_chr21")[1]) == 343


def test_scaled_cells_are_refused_and_logged_ones_draw_a_warning(shared):
    path = shared / "formats/h5ad/10x_pbmc68k_reduced.h5ad"
    with pytest.raises(LDTAError, match="scaled.*raw counts; there are: X, raw"):
        read(path)
    with pytest.warns(UserWarning, match="log-normalised.*raw counts"):
        assert len(LDTADataModule(path, layer="raw", label_column="bulk_labels").classes) == 10


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_new_cells_are_aligned_by_gene_name():
    counts = np.random.default_rng(0).poisson(2, (30, 5))
    cells = anndata.AnnData(np.zeros((30, 5)), var=pd.DataFrame(index=list("ABCAD")), layers={"counts": counts})
    model = fit(LDTADataModule(cells, layer="counts"), 2, 3)
    assert model.vocabulary == ["A", "B", "C", "A-1", "D"]
    new = anndata.AnnData(counts[:, [4, 1, 0, 2]], var=pd.DataFrame(index=["D", "B", "A", "other"]))
    expected = model.transform(
        model.encode(counts * [1, 1, 0, 0, 1])._replace(measured=torch.tensor([1, 1, 0, 0, 1]) > 0)
    )
    with pytest.warns(UserWarning, match="lacks 2 of the model's 5 genes"):
        assert torch.equal(model.transform(new), expected)
        assert torch.equal(torch.cat(trainer().predict(model, LDTADataModule(new))), expected)
