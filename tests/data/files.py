"""Writing files, and seeing what is read from them before any word is counted."""

from pathlib import Path

from ldta_lightning import LDTADataModule
from ldta_lightning.data.arrow import to_arrow
from ldta_lightning.data.text.counting import count


def rows(source, **options):
    """The documents, and their ids."""
    data = LDTADataModule(source, **options).pipeline()
    column = data.open().mapping.id
    blocks = [] if column is None else data.open().read([column])
    return list(data.contents(None)), [value for block in blocks for value in block.columns[column].to_pylist()]


def write(name, content, encoding="utf-8"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return name


def in_bulk(analyzer, texts):
    """The counts of each text's words, from a slice of an Arrow array."""
    counts, terms = count(analyzer, to_arrow(["before", *texts])[1:])
    return [dict(zip(terms.take(row.indices).to_pylist(), row.data, strict=True)) for row in counts]
