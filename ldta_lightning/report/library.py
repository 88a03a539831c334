"""The documents that the page holds whole, with the columns that they can be filtered by."""

import numpy as np
import pyarrow.compute as pc

from ldta_lightning.data import arrow
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.report.quoting import Quoting
from ldta_lightning.study.analyses.groups import documents_with
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.groups import with_small_levels_joined

MOST_DOCUMENTS = 50_000
MOST_CHARACTERS = 10_000_000


def library_of(results: Results, quoting: Quoting) -> dict[str, object] | None:
    """Return a list for each attribute, with an entry for each document."""
    documents = results.documents
    inputs = results.inputs
    if documents.texts is None or not quoting.shows_documents:
        return None
    places = _held(documents)
    leading = documents.leading[places]
    library: dict[str, object] = {
        "unit": documents.provenance.unit,
        "texts": quoting.apply(documents.texts.take(places).to_pylist()),
        "names": [quoting.name(documents, place) for place in places.tolist()],
        "topics": leading.tolist(),
        "shares": (100 * documents.proportions[places, leading]).round().astype(int).tolist(),
        "time": _times(inputs, places),
        "rating": None,
        "groups": quoting.apply(_groups(results, places)),
        "codes": None,
        "themes": None,
    }
    if inputs.ratings is not None:
        library["rating"] = {"column": results.roles.one_of("rating"), "values": _listed(inputs.ratings[places])}
    if results.coding is not None:
        cases = results.coding.cases.of_documents[places]
        library["codes"] = {
            "places": [np.flatnonzero(marks).tolist() for marks in results.coding.marks[cases]],
            "byPeople": results.coding.is_coded[cases].astype(int).tolist(),
        }
    if results.later is not None and results.later.new_names:
        shares = results.later.new_shares[places]
        library["themes"] = {
            "names": results.later.new_names,
            "places": np.where(shares.any(1), shares.argmax(1), -1).tolist(),
        }
    return library


def _held(documents: Documents) -> np.ndarray:
    """Return all the documents, or else as large a random sample as the limits allow."""
    sample = documents.sample(MOST_DOCUMENTS)
    lengths = pc.utf8_length(documents.texts).to_numpy()[sample]
    fitting = lengths <= MOST_CHARACTERS
    return np.sort(sample[fitting][lengths[fitting].cumsum() <= MOST_CHARACTERS])


def _listed(numbers: np.ndarray) -> list[float | None]:
    return [None if np.isnan(number) else number for number in numbers.tolist()]


def _times(inputs: Inputs, places: np.ndarray) -> dict[str, object] | None:
    """Dates are in milliseconds on their own clock, as in the charts."""
    if inputs.time is None:
        return None
    kind, times = inputs.time
    times = times[places].astype(float)
    if isinstance(kind, Dates):
        is_dated = ~np.isnan(times)
        times[is_dated] = 1000 * np.round(kind.local_days(times[is_dated]) * 86_400)
    return {"column": inputs.roles.one_of("time"), "areDates": isinstance(kind, Dates), "values": _listed(times)}


def _groups(results: Results, places: np.ndarray) -> list[dict[str, object]]:
    """Each value comes with its documents, since a document may have several."""
    groups = []
    for column, tables in results.estimates.tables.get("groups", {}).items():
        table = results.documents.columns.select([column])
        if column in results.roles.kept_levels:
            table = with_small_levels_joined(table, column, results.roles.kept_levels[column])
        cells = arrow.take(table, places)[column]
        values = tables["shares"]["value"].drop_duplicates().tolist()
        members = [np.flatnonzero(documents_with(cells, value) == 1).tolist() for value in values]
        groups.append({"column": column, "values": values, "members": members})
    return groups
