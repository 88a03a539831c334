"""A zip file of JSON and Arrow tables, which is safe to read from anyone.

Nothing in it is compressed, so it takes no more memory than its size. The zip's checksums show any damage.
"""

import json
import struct
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from ldta_lightning.common import machine
from ldta_lightning.common.files import check_regular_file
from ldta_lightning.data import arrow

_HEADER = "study.json"
_LARGEST_HEADER = 16 * 2**20
# Reading a table and converting it takes a few times its size.
_LARGEST_SHARE_OF_MEMORY = 0.25
_ROWS_IN_A_BATCH = 65_536


def write_archive(path: Path, header: Mapping[str, object], tables: Mapping[str, pa.Table]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, table in tables.items():
            member = archive.open(zipfile.ZipInfo(f"{name}.arrow"), "w", force_zip64=True)
            with member, pa.ipc.new_stream(member, table.schema) as writer:
                writer.write_table(table, _ROWS_IN_A_BATCH)


class Archive:
    """Damage shows as a ``ValueError``, or as whatever ``zipfile`` and Arrow raise."""

    def __init__(self, path: Path) -> None:
        self._size = check_regular_file(path, int(_LARGEST_SHARE_OF_MEMORY * machine.memory()))
        self._zip = zipfile.ZipFile(path)
        self._bytes_read = 0

    def close(self) -> None:
        self._zip.close()

    def header(self) -> Any:
        if self._zip.getinfo(_HEADER).file_size > _LARGEST_HEADER:
            raise ValueError("its header is too large")
        return json.loads(self._member(_HEADER))

    def table(self, name: str) -> pa.Table:
        content = pa.py_buffer(self._member(f"{name}.arrow"))
        for message in pa.ipc.MessageReader.open_stream(content):
            if message.type != "schema" and (message.type != "record batch" or _is_compressed(message)):
                raise ValueError(f"its table {name} is compressed")
        table = pa.ipc.open_stream(content).read_all()
        table.validate(full=True)
        for column in table.columns:
            if sum(map(_count_values, column.chunks)) > 8 * self._size:
                raise ValueError(f"its table {name} declares more values than it holds")
        return table

    def _member(self, name: str) -> bytes:
        member = self._zip.getinfo(name)
        self._bytes_read += max(member.file_size, member.compress_size)
        if member.compress_type != zipfile.ZIP_STORED or self._bytes_read > self._size:
            raise ValueError(f"its part {name} is compressed, or declares more than it holds")
        return self._zip.read(member)


def _count_values(values: pa.Array) -> int:
    """Count those in lists too. Only the types that ``arrow.Types`` gives are allowed, since others can repeat data."""
    kind = values.type
    if arrow.is_list(kind):
        return len(values) + _count_values(values.values)
    if pa.types.is_struct(kind):
        return len(values) + sum(_count_values(values.field(place)) for place in range(kind.num_fields))
    tests = arrow.is_number, arrow.is_string, arrow.is_media, pa.types.is_temporal, pa.types.is_null
    if not any(test(kind) for test in tests):
        raise ValueError(f"it has a column of {kind}")
    return len(values)


def _is_compressed(message: pa.ipc.Message) -> bool:
    """pyarrow does not tell, and would unpack any size. So look in the FlatBuffer: Message.header.compression."""
    metadata = message.metadata.to_pybytes()

    def follow(place: int) -> int:
        return place + int(struct.unpack_from("<I", metadata, place)[0])

    def field(table: int, number: int) -> int | None:
        layout = table - struct.unpack_from("<i", metadata, table)[0]
        slot = 4 + 2 * number
        if slot >= struct.unpack_from("<H", metadata, layout)[0]:
            return None
        offset = struct.unpack_from("<H", metadata, layout + slot)[0]
        if not offset:
            return None
        return table + offset

    header = field(follow(0), 2)
    # A message of an old version may name its compression in its custom metadata instead.
    return header is None or field(follow(header), 3) is not None or field(follow(0), 4) is not None
