"""Reading people's codes, from a column of the documents or from the file of a sample."""

import difflib
import os
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa

from ldta_lightning.analysis.coding.sample import NO_THEME, ancestors
from ldta_lightning.analysis.coding.sample_file import FILE_ENDINGS, CodedSample
from ldta_lightning.analysis.effects import prevalence
from ldta_lightning.analysis.effects.prevalence import Sampling
from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns import categories, label_sets, missing
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.model.protocol import Model

_FEWEST_CODES = 10
_RANDOM_SAMPLES = 999
_MOST_LISTED_CODES = 10


class ManualCodes(NamedTuple):
    """The manual codes of n documents.

    Attributes:
        rows: The ``(n,)`` places of the coded documents among all.
        nodes: The nodes that the codes speak of: those that have names or were coded, unless only their group was.
        marks: ``(n, D)`` booleans. A document that has a node has the groups above it too.
        has_several: Whether any document has more than one code.
    """

    rows: np.ndarray
    nodes: np.ndarray
    marks: np.ndarray
    has_several: bool


def read(
    model: Model, documents: Input, coded: object, columns: Sequence[str], sampling: Sampling
) -> tuple[Batch, Sampling, ManualCodes]:
    """Return all the documents with some columns, the sampling with its default cluster, and the codes."""
    is_column = isinstance(coded, str) and (documents.columns.find([coded]) or not coded.lower().endswith(FILE_ENDINGS))
    if not (is_column or isinstance(coded, str | os.PathLike) or hasattr(coded, "columns")):
        raise LDTAError(f"coded must be a column's name, or a coded sample as a file or data frame, not {coded!r:.60}.")
    code_columns = [cast(str, coded)] if is_column else []
    corpus, sampling = prevalence.read(model, documents, [*columns, *code_columns], sampling)
    if is_column:
        rows = np.arange(corpus.num_documents)
        cells = cast(pa.Table, corpus.metadata)[code_columns[0]]
    else:
        rows, cells = _of_sample(coded, documents, corpus)
    return corpus, sampling, _codes(model, rows, cells, is_sample=not is_column)


def _of_sample(given: object, documents: Input, corpus: Batch) -> tuple[np.ndarray, arrow.Column]:
    """Return the document of each row of a sample, and the cells with their codes."""
    pipeline = documents.pipeline
    sample = CodedSample.read(given, pipeline.id_column(), pipeline.cache or Cache.default())
    ids = None
    if corpus.ids is not None:
        ids = arrow.to_arrow(corpus.ids)
    rows = sample.places_among(ids, np.arange(corpus.num_documents))
    if pipeline.has_text():
        wanted = set(rows.tolist())
        texts = {row: as_text(content) for row, content in enumerate(documents.contents()) if row in wanted}
        sample.check_texts([texts[row] for row in rows.tolist()])
    return rows, sample.codes


def _folded(name: str) -> str:
    return categories.spelled(name).casefold()


def _codes(model: Model, rows: np.ndarray, cells: arrow.Column, is_sample: bool) -> ManualCodes:
    tree = model.tree
    names = {categories.spelled(tree.name(node)): node for node in range(tree.num_branches)}
    known: dict[str, int | None] = {str(node): node for node in names.values()}
    known |= {NO_THEME: None, "none": None} | {_folded(name): node for name, node in names.items()} | names
    sets, places = _sets_of(cells, known, is_sample)
    numbers = sorted({code for codes in sets for code in codes if code.isdecimal() and code not in names})
    if numbers:
        _warn_of_numbers(model, numbers)
    unknown = sorted({code for codes in sets for code in codes if code not in known and _folded(code) not in known})
    if unknown:
        listed = "; ".join(_with_near_names(code, [*names, NO_THEME]) for code in unknown[:_MOST_LISTED_CODES])
        raise LDTAError(
            f"these codes name no topic or group: {listed}. The names are: "
            f"{first_few(list(tree.names.values()) or [tree.name(0), '...'])}; or {NO_THEME!r}."
        )
    marks = np.zeros((len(sets), tree.num_branches), bool)
    direct = set[int]()
    has_several = False
    for row, codes in zip(marks, sets, strict=True):
        read_as = [known.get(code, known.get(_folded(code))) for code in codes]
        nodes = {node for node in read_as if node is not None}
        above = {group for node in nodes for group in ancestors(model, node)}
        row[list(nodes | above)] = True
        direct = direct | (nodes - above)
        has_several = has_several or len(nodes - above) > 1
    is_coded = places >= 0
    if is_coded.sum() < _FEWEST_CODES:
        raise LDTAError(f"only {is_coded.sum()} documents are coded. Code a random sample of a few hundred.")
    gaps = np.flatnonzero(~is_coded)
    if is_sample and len(gaps) and gaps[0] < np.flatnonzero(is_coded)[-1]:
        warn(
            f"{len(gaps):,} rows of the sample have no code, and are left out. If they were skipped for having no "
            f"theme, write {NO_THEME!r} there, or the shares will be too high."
        )
    is_divided = {group for node in direct for group in ancestors(model, node)}
    spoken_of = [
        node
        for node in sorted({*tree.names, *direct} - {tree.num_branches})
        if not set(ancestors(model, node)) & (direct - is_divided)
    ]
    return ManualCodes(rows[is_coded], np.array(spoken_of, int), marks[places[is_coded]], has_several)


def _with_near_names(code: str, names: list[str]) -> str:
    near = difflib.get_close_matches(code, names, 2)
    if not near:
        return f"{code!r:.40}"
    return f"{code!r:.40} (near: {', '.join(near)})"


def _warn_of_numbers(model: Model, codes: list[str]) -> None:
    """Coders number a codebook from 1, and the nodes are numbered from 0."""
    readings = [f"{code} is {model.tree.name(int(code))!r}" for code in codes if int(code) < model.tree.num_branches]
    if readings:
        warn(
            f"codes that are numbers are read as the nodes' own numbers, which begin at 0: {first_few(readings, 4)}. "
            "If the coders numbered a codebook of their own, put the names in their place."
        )


def _sets_of(cells: arrow.Column, known: dict[str, int | None], is_sample: bool) -> tuple[list[set[str]], np.ndarray]:
    """Return sets of codes, and each row's place among them, or -1. A name may itself have a separator in it."""
    if arrow.is_list(cells.type):
        sets, places = label_sets.label_sets(cells, ";")
        used, kept = np.unique(places[places >= 0], return_inverse=True)
        places[places >= 0] = kept
        return [sets[place] for place in used], places
    texts, places = categories.labels(cells)
    # Python writes a missing value as None, so that is a code only beside empty cells.
    if is_sample or (places < 0).any() or "None" not in texts or known["none"] is not None:
        absent = []
    else:
        absent = ["None"]
    absent += [text for text in texts if missing.is_marker(text) and _folded(text) not in known]
    is_absent = np.array([text in absent for text in texts] + [False])[places]
    missing.warn_of_markers("coded", absent, int(is_absent.sum()))

    def split(text: str) -> set[str]:
        ways = [{text}]
        for separator in ";|,":
            ways.append(set(map(categories.spelled, label_sets.split(text, separator))) - {""})
        return next((way for way in ways if all(_folded(code) in known for code in way)), ways[1])

    return [set() if text in absent else split(text) for text in texts], np.where(is_absent, -1, places)


def doubt_of_randomness(rows: np.ndarray, features: np.ndarray, names: list[str]) -> str | None:
    """Compare the coded documents' means of some ``(M, F)`` features with those of many truly random samples.

    Return a warning if they differ more than any of those do.
    """
    deviations = features.std(0)
    varies = deviations > 1e-6
    if len(rows) == len(features) or not varies.any():
        return None
    standard = ((features - features.mean(0)) / deviations.clip(1e-6) * varies).astype(np.float32)
    gaps = np.abs(standard[rows].mean(0))
    random = np.random.default_rng(0)
    for _ in range(_RANDOM_SAMPLES):
        drawn = random.choice(len(features), len(rows), replace=False)
        if np.abs(standard[drawn].mean(0)).max() >= gaps.max():
            return None
    worst = int(gaps.argmax())
    return (
        f"the coded documents do not look like a random sample: {names[worst]} is "
        f"{features[rows, worst].mean():.3g} among them, and {features[:, worst].mean():.3g} among all. The "
        "corrected shares and their intervals hold only for a random one, such as ldta sample draws."
    )
