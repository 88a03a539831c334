"""Single cells: 10x folders and ``.h5`` files, ``.h5ad`` and AnnData. Cells are documents, and genes are words."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ldta_lightning.common.errors import LDTAError, first_few, require, warn
from ldta_lightning.common.limits import check_shape
from ldta_lightning.data.arrow import is_missing
from ldta_lightning.data.readers.base import Counts, Options, Table, make_unique, plain
from ldta_lightning.data.readers.columnar import of_frame
from ldta_lightning.data.readers.counts import market_matrix
from ldta_lightning.data.readers.decoding import read_lines
from ldta_lightning.data.sparse import as_counts

_ENSEMBL = re.compile(r"ENS[A-Z]*G\d+")
_SYMBOL_COLUMNS = ("symbol", "genesymbol", "genesymbols", "genename", "genenames", "featurename", "geneshortname")
_GENES = "Gene Expression"


def sample_of(matrix: Path) -> str | None:
    """Return the prefix of a 10x matrix's name, such as GEO's ``GSM1_``, if that sample's barcodes lie beside it."""
    sample, ending, _ = matrix.name.rpartition("matrix.mtx")
    if ending and _tenx_file(matrix.parent, sample, ["barcodes.tsv"]):
        return sample
    return None


def _tenx_file(folder: Path, sample: str | None, names: Sequence[str]) -> Path | None:
    """Return a file of a 10x folder, compressed or not. The samples of a series may share their list of genes."""
    candidates = {path.name.removesuffix(".gz"): path for path in sorted(folder.iterdir(), reverse=True)}
    candidates = {name: path for name, path in candidates.items() if name.endswith(tuple(names))}
    candidates = {name: path for name, path in candidates.items() if not name.endswith(".bed")} or candidates
    of_sample = {name: path for name, path in candidates.items() if name in [f"{sample}{ending}" for ending in names]}
    if sample is not None and (of_sample or "barcodes.tsv" in names):
        candidates = of_sample
    if len(candidates) > 1:
        raise LDTAError(
            f"{folder} holds more than one sample: {first_few(sorted(candidates))}. Give the matrix file of one."
        )
    return next(iter(candidates.values()), None)


def _only_genes(kinds: Sequence[str]) -> np.ndarray | None:
    """Return the places of the genes, where there are antibodies or other features beside them."""
    places = np.flatnonzero(np.array(kinds, object) == _GENES)
    if 0 < len(places) < len(kinds):
        return places
    return None


def _cells(name: Any, matrix: Any, genes: Sequence[str], kinds: Sequence[str], barcodes: Sequence[str]) -> Counts:
    """Make counts from a matrix of genes by cells. Other features are left out where there is gene expression too."""
    if matrix.shape != (len(genes), len(barcodes)):
        raise LDTAError(
            f"{name}: the matrix is {matrix.shape[0]:,} genes by {matrix.shape[1]:,} cells, "
            f"but {len(genes):,} genes and {len(barcodes):,} barcodes are listed."
        )
    counts = as_counts(matrix.T, str(name))
    words = make_unique(genes)
    kept = _only_genes(kinds)
    if kept is not None:
        warn(f"{name}: {len(words) - len(kept):,} features that are not genes are left out.")
        counts = counts[:, kept]
        words = [words[place] for place in kept]
    return Counts(str(name), counts, words, Table.of_columns(str(name), {"barcode": list(barcodes)}), is_assay=True)


def _refuse_transposing(name: object, options: Options) -> None:
    if options.transpose:
        raise LDTAError(f"the format of {name} tells the cells from the genes, so there is nothing to transpose.")


def read_tenx_folder(folder: Path, options: Options, sample: str | None = None) -> Counts:
    _refuse_transposing(folder, options)
    matrix, genes, barcodes = (
        _tenx_file(folder, sample, names)
        for names in (["matrix.mtx"], ["features.tsv", "genes.tsv", "peaks.bed"], ["barcodes.tsv"])
    )
    if not (matrix and genes and barcodes):
        raise LDTAError(
            f"a 10x folder has matrix.mtx, barcodes.tsv, and features.tsv, genes.tsv or peaks.bed; {folder} lacks one."
        )
    features, cells = (
        [[cell.strip() for cell in line.split("\t")] for line in read_lines(path, options.encoding) if line.strip()]
        for path in (genes, barcodes)
    )
    if "peaks.bed" in genes.name:
        features = [[_peak(genes, row)] for row in features if not row[0].startswith(("#", "track", "browser"))]
    symbols = [row[:2][-1] for row in features]
    kinds = [row[:3][-1] for row in features]
    return _cells(folder, market_matrix(matrix, options), symbols, kinds, [row[0] for row in cells])


def _peak(path: Path, fields: list[str]) -> str:
    """Name a peak as 10x's .h5 files do."""
    if len(fields) == 1:
        fields = fields[0].split()
    if len(fields) < 3 or not (fields[1] + fields[2]).isdecimal():
        raise LDTAError(f"{path} has {' '.join(fields)[:60]!r}, which is not a chromosome, a start and an end.")
    return "{}:{}-{}".format(*fields)


def read_tenx_h5(path: Path, options: Options) -> Counts:
    def strings(dataset: Any) -> list[str]:
        return list(dataset.asstr("utf-8")[:])

    _refuse_transposing(path, options)
    try:
        with require("h5py", "cells").File(path, "r") as file:
            if "obs" in file and "var" in file:
                return read_h5ad(path, options)
            genomes = list(file)
            if "matrix" not in file and options.genome not in genomes and (options.genome or len(genomes) != 1):
                raise LDTAError(f"{path} holds the genomes {first_few(genomes)}. Set genome to one of them.")
            group = file["matrix" if "matrix" in file else options.genome or genomes[0]]
            shape = tuple(int(size) for size in group["shape"])
            check_shape(str(path), shape[1], shape[0], len(group["data"]))
            matrix = scipy.sparse.csc_matrix((group["data"][:], group["indices"][:], group["indptr"][:]), shape)
            genes = strings(group["features/name" if "features" in group else "gene_names"])
            if "features" in group:
                kinds = strings(group["features/feature_type"])
            else:
                kinds = []
            if "features" in group and options.genome:
                of_genes = strings(group["features/genome"])
                kept = [place for place, genome in enumerate(of_genes) if genome == options.genome]
                if not kept:
                    raise LDTAError(f"{path} holds the genomes {first_few(set(of_genes))}. Set genome to one of them.")
                matrix = matrix[kept]
                genes = [genes[p] for p in kept]
                kinds = [kinds[p] for p in kept]
            return _cells(path, matrix, genes, kinds, strings(group["barcodes"]))
    except LDTAError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise LDTAError(f"{path} is not a 10x .h5 file: {error}") from error


def read_h5ad(path: Path, options: Options) -> Counts:
    anndata = require("anndata", "cells")
    try:
        with warnings.catch_warnings(action="ignore"):  # About older layouts and repeated names, which we handle.
            cells = anndata.read_h5ad(path)
    except Exception as error:
        raise LDTAError(f"{path} is not a readable .h5ad file: {error}") from error
    return from_anndata(cells, options, str(path))


def from_anndata(cells: Any, options: Options, name: str) -> Counts:
    _refuse_transposing(name, options)
    layers = {"X": cells.X} | dict(cells.layers.items())
    if cells.raw is not None:
        layers["raw"] = cells.raw.X
    layer = options.layer or "X"
    way_out = f"Set layer to the one with the raw counts; there are: {first_few([key for key in layers if key])}."
    matrix = layers.get(layer)
    if matrix is None:
        raise LDTAError(f"{name} has no layer {layer!r}. {way_out}")
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    if not scipy.sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.size and matrix.min() < 0:
        raise LDTAError(f"{layer} of {name} has negative values, so it is scaled and not counts. {way_out}")
    counts = as_counts(matrix, name)
    if (counts.data % 1).any() and counts.data.max() < 25:
        warn(f"{layer} of {name} looks log-normalised, not like counts. {way_out}")
    var = (cells.raw if layer == "raw" and "raw" not in cells.layers else cells).var
    about = {plain(column): values.tolist() for column, values in var.items()}
    index = [str(gene) for gene in var.index]
    symbols = next((about[column] for column in _SYMBOL_COLUMNS if column in about), None)
    kinds = about.get("featuretypes", about.get("featuretype", []))
    result = Counts(name, counts, make_unique(index), _observations(name, cells.obs), is_assay=True)
    genes = _only_genes(kinds)
    if genes is not None:
        others = np.setdiff1d(np.arange(len(index)), genes)
        result = result._replace(left_out=(f"{len(others):,} features that are not genes", others))
    if symbols is None or 2 * sum(bool(_ENSEMBL.match(gene)) for gene in index) <= len(index):
        return result
    pairs = zip(index, symbols, strict=True)
    words = [gene if is_missing(symbol) or symbol in ("", "nan") else symbol for gene, symbol in pairs]
    return result._replace(words=make_unique(words), other_names=result.words)


def _observations(name: str, obs: Any) -> Table:
    """The cells' names are the column ``barcode``, or ``obs_names`` if ``obs`` has other barcodes of its own."""
    names = list(map(str, obs.index))
    frame = obs.reset_index(drop=True)
    if "barcode" not in frame or list(frame["barcode"]) == names:
        column = "barcode"
    else:
        column = "obs_names"
    if column not in frame:
        frame.insert(0, column, names)
    are_numbered = names == list(map(str, range(len(names))))
    return replace(of_frame(name, frame), ids=() if are_numbered else (column,), labels=obs.index)
