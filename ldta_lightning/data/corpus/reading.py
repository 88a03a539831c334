"""What a model remembers of how its source was read."""

from dataclasses import asdict, dataclass, field

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.base import Remembered, remembered_options

OPTIONS = remembered_options(Remembered.IF_NEEDED)
COLUMNS = ("id", "word", "count_column")
"""These fields of ``ColumnMapping`` are remembered. The text columns are the vectorizer's."""


@dataclass(frozen=True)
class Reading:
    """Each setting serves for new data where it applies, and unless the user gives another.

    Attributes:
        date_formats: by column, where its values showed whether the day or the month comes first.
        is_assay: whether the words are measured features, such as genes.
    """

    options: dict[str, str | int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    metadata_key: str | None = None
    date_format: str | None = None
    date_formats: dict[str, str] = field(default_factory=dict)
    is_assay: bool = False

    def state(self) -> dict[str, object]:
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict) -> "Reading":
        reading = cls(**state)
        names = [*reading.columns.values(), *reading.date_formats.values(), reading.metadata_key, reading.date_format]
        are_options = all(type(value) is OPTIONS.get(name) for name, value in reading.options.items())
        if not (are_options and set(reading.columns) <= set(COLUMNS) and all(isinstance(n, str | None) for n in names)):
            raise LDTAError("the stored vocabulary is damaged: it has unknown or wrong settings for reading.")
        return reading
