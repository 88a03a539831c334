"""Any documents as batches in order, with the columns that a model or a question needs."""

from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.beside import columns_beside, open_metadata, own_columns
from ldta_lightning.data.batching.inputs import with_metadata
from ldta_lightning.data.batching.loaders import Readable
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.model.topic_model import TopicModel


def available_columns(model: TopicModel, documents: Documents, metadata: object) -> list[str]:
    """All but those with the documents themselves, their ids and their splits."""
    added = [] if metadata is None else open_metadata(metadata).columns
    if isinstance(documents, Readable):
        source = documents.under(model.vectorizer).documents
        roles = source.roles
        own = [
            name for name in source.columns if name not in (*roles.content(), roles.id, roles.split, roles.embedding)
        ]
    else:
        own = [name for name in own_columns(documents) if name not in ("text", *model.vectorizer.text_columns)]
    return list(dict.fromkeys([*own, *added]))


def batches_of(
    model: TopicModel,
    documents: Documents,
    metadata: object = None,
    required: tuple[str, ...] = (),
    optional: tuple[str, ...] | None = None,
) -> Iterator[Batch]:
    """Their metadata has the ``required`` columns, and those of the ``optional`` ones that there are.

    By default those are the ones that the model's covariates name.
    """
    columns = tuple(dict.fromkeys([*required, *(model.covariate_columns if optional is None else optional)]))
    if not isinstance(documents, Readable):
        yield with_metadata(documents, model.vectorizer, columns, metadata, required)
        return
    data, loader = documents.under(model.vectorizer), documents.read_with(model.vectorizer, columns)[0]
    size = None if metadata is None else open_metadata(metadata).size
    added, available = columns_beside(None, size or 0, columns, metadata)
    if required or (metadata is not None and not added.num_columns):
        found = [*loader.contents.metadata, *added.column_names]
        check_present(required or columns, found, list(dict.fromkeys(data.documents.columns + available)))
    if both := [name for name in added.column_names if name in loader.contents.metadata]:
        raise LDTAError(f"both the data and metadata have a column {both[0]!r}. Rename one, or leave it out.")
    types = data.types_of(list(dict.fromkeys(loader.contents.metadata.values()))) if data.streamed else None

    read = 0
    for batch in loader:
        read += batch.num_documents
        if size is not None and read > size:
            continue
        own = dict(zip(batch.metadata.column_names, batch.metadata.columns, strict=True)) if batch.metadata else {}
        if types is not None:
            own = {
                name: arrow.cast(own[name], types.schema.field(at).type)
                for name, at in loader.contents.metadata.items()
            }
        own |= {name: added[name][read - batch.num_documents : read] for name in added.column_names}
        yield batch._replace(metadata=pa.table(own) if own else None)
    if size not in (None, read):
        raise LDTAError(f"metadata has {size:,} rows, but {data.documents.name} has {read:,} documents.")


def level_orders(documents: Documents, metadata: object) -> dict[str, Sequence[object]]:
    """The order of the levels of each ``pandas.Categorical`` among the columns, which Arrow's tables do not keep."""
    given = [documents, metadata]
    if isinstance(documents, Readable):
        given += [documents.under(None).source, documents.under(None).metadata]
    frames = [frame for frame in (getattr(each, "obs", each) for each in given) if isinstance(frame, pd.DataFrame)]
    kinds = {str(name): kind for frame in frames for name, kind in frame.dtypes.items()}
    return {name: kind.categories.tolist() for name, kind in kinds.items() if isinstance(kind, pd.CategoricalDtype)}
