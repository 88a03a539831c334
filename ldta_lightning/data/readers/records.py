"""JSON, JSON Lines, and records in memory. The parts of a nested object become columns with dotted names."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import Options, Table, in_blocks, plain
from ldta_lightning.data.readers.decoding import detect_encoding, open_text

_MOST_PARTS = 500
"""An object with more distinct keys over all the records is a look-up table, and stays one column."""
_MAX_NESTING = 8
_ITSELF = object()
"""Among an object's keys, this marks that some record has a plain value there."""

Record = Mapping[Any, Any]
Keys = dict[Any, "Keys"]
"""The keys that records have, each with the keys of the objects under it."""
Route = tuple[Any, ...]


def _note_keys(record: Record, keys: Keys, depth: int = 0) -> None:
    for key, value in record.items():
        inner = keys.setdefault(key, {})
        if isinstance(value, dict) and "bytes" not in value and depth < _MAX_NESTING and len(inner) <= _MOST_PARTS:
            _note_keys(value, inner, depth + 1)
        elif value is not None:
            inner[_ITSELF] = {}


def _routes(keys: Keys, above: Route = ()) -> Iterator[Route]:
    for key, inner in keys.items():
        parts = {name: below for name, below in inner.items() if name is not _ITSELF}
        is_one_column = not parts or len(inner) > _MOST_PARTS
        if is_one_column or _ITSELF in inner:
            yield *above, key
        if not is_one_column:
            yield from _routes(parts, (*above, key))


def value_at(record: Any, route: Iterable[Any]) -> Any:
    for key in route:
        if isinstance(record, Mapping):
            record = record.get(key)
        else:
            record = None
    return record


def _as_record(item: Any) -> Record:
    """Anything but an object is a document by itself."""
    if isinstance(item, Mapping) and "bytes" not in item:
        return item
    return {"text": item}


def of_records(name: str, shards: list[Callable[[], Iterable[Any]]], looked_at: int | None = None) -> Table:
    """The columns are those of all the records, or of the first ``looked_at``."""
    keys: Keys = {}
    size = 0
    for item in islice((item for shard in shards for item in shard()), looked_at):
        _note_keys({} if item is None and keys else _as_record(item), keys)
        size += 1
    routes = {whole_characters(".".join(map(str, route))): route for route in _routes(keys)}
    has_parts = {route[:-1] for route in routes.values()}

    def column(records: list[Record], route: Route) -> pa.Array:
        values = [value_at(record, route) for record in records]
        if route in has_parts:
            values = [None if isinstance(value, dict) else value for value in values]
        elif any(isinstance(value, dict) and "bytes" not in value for value in values):
            values = [None if value is None else {"json": json.dumps(value, default=str)} for value in values]
        return arrow.to_arrow(values)

    def read(shard: Callable[[], Iterable[Any]], wanted: list[str]) -> Iterator[pa.Table]:
        for records in in_blocks(map(_as_record, shard())):
            yield pa.table({name: column(records, routes[name]) for name in wanted})

    nested = frozenset(name for name, route in routes.items() if len(route) > 1)
    return Table(
        name, list(routes), [partial(read, shard) for shard in shards], None if looked_at else size, nested=nested
    )


def _checked(name: object, place: str, item: Any) -> Any:
    if not isinstance(item, dict | str | list | None):
        raise LDTAError(f"{name}, {place}: {item!r} is neither an object nor a document.")
    return item


def _lines(path: Path, encoding: str, options: Options) -> Iterator[Any]:
    with open_text(path, encoding) as file:
        for number, line in enumerate(file, 1):
            if not line.strip():
                continue
            try:
                item = _checked(path, f"line {number}", json.loads(line))
            except (json.JSONDecodeError, RecursionError) as error:
                raise LDTAError(f"{path}, line {number}: not valid JSON ({getattr(error, 'msg', error)}).") from error
            if options.records is None:
                yield item
            else:
                yield from _records_in(item, path, options)


def read_json_lines(path: Path, options: Options) -> Table:
    return of_records(str(path), [partial(_lines, path, detect_encoding(path, options.encoding), options)])


def json_records(path: Path, options: Options, is_one_of_many: bool = False) -> Iterable[Any]:
    """Return the records of a ``.json`` file, which may be JSON Lines under that name."""
    encoding = detect_encoding(path, options.encoding, ends='"')
    with open_text(path, encoding) as file:
        try:
            content = json.load(file)
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":
                return _lines(path, encoding, options)
            raise LDTAError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from error
        except RecursionError as error:
            raise LDTAError(f"{path} is nested too deeply to be a table.") from error
    items = _records_in(content, path, options, is_one_of_many)
    return [_checked(path, f"record {place}", item) for place, item in enumerate(items)]


def read_json(path: Path, options: Options) -> Table:
    records = list(json_records(path, options))
    return of_records(str(path), [lambda: records])


def read_json_files(name: str, files: list[Path], options: Options) -> Table:
    """Each file is a record, or holds some. They need not have the same keys."""
    return of_records(name, [partial(json_records, file, options, len(files) > 1) for file in files])


def _lists_of_objects(content: Any, above: str = "", depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(content, list) and content and isinstance(content[0], dict):
        yield above[1:], content
    elif isinstance(content, dict) and depth < _MAX_NESTING:
        for key, value in content.items():
            yield from _lists_of_objects(value, f"{above}.{key}", depth + 1)


def _records_in(content: Any, path: Path, options: Options, is_one_of_many: bool = False) -> list[Any]:
    if options.records == ".":
        return [content]
    if options.records is not None:
        listed = value_at(content, tuple(options.records.split(".")))
        if not isinstance(listed, list | dict):
            lists = first_few([route for route, _ in _lists_of_objects(content)]) or "none"
            raise LDTAError(f"{path} has no records at {options.records!r}; its lists are: {lists}. Set records.")
        content = listed
        is_one_of_many = False
    if isinstance(content, list):
        return content
    if isinstance(content, dict) and content and (records := _records_of_object(content, options, is_one_of_many)):
        return records
    lists = first_few([route for route, _ in _lists_of_objects(content)]) or "none"
    raise LDTAError(
        f"it is not clear what the documents of {path} are. Set records to the path of their list "
        f"(there are: {lists}), or to '.' if the whole file is one."
    )


def _records_of_object(content: dict[str, Any], options: Options, is_one_of_many: bool) -> list[Any] | None:
    """An object is one record, a table as pandas writes it, documents by their ids, or a holder of one list."""
    values = list(content.values())
    by_name = {plain(key): value for key, value in content.items()}
    named = [
        value_at(by_name, (plain(name.partition(".")[0]), *name.split(".")[1:]))
        for name in (*options.named_columns, "text")
    ]
    if any(isinstance(value, str) for value in named):
        return [content]
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        return [dict(zip(content["columns"], row, strict=False)) for row in content["data"]]
    if {"schema", "data"} <= set(content) and isinstance(content["data"], list):
        return content["data"]
    lists = dict(_lists_of_objects(content))
    if not lists and all(isinstance(value, list) for value in values) and len(set(map(len, values))) == 1:
        return [dict(zip(content, row, strict=True)) for row in zip(*values, strict=True)]
    if all(isinstance(value, dict) for value in values) and (len(values) > 1 or not lists):
        if all(key.isdigit() for key in values[0]) or options.known_names & set(by_name):
            keys = dict.fromkeys(key for value in values for key in value)
            return [{column: cells.get(key) for column, cells in content.items()} for key in keys]
        if len(lists) != 1:
            return [{"id": key} | record for key, record in content.items()]
    has_prose = any(isinstance(value, str) and len(value.split()) > 3 for value in values)
    if is_one_of_many and (has_prose or not lists):
        return [content]
    tops = [route for route in lists if "." not in route] or list(lists)
    if len(tops) == 1:
        return lists[tops[0]]
    if not _is_by_id(content):
        return None
    return [{"id": key, "text": text} for key, text in content.items()]


def _is_by_id(content: dict[str, Any]) -> bool:
    """Return whether these are texts under their ids, and not the fields of one record."""
    usual_fields = {"id", "title", "body", "content", "abstract", "date", "url", "author", "name"}
    are_texts = all(isinstance(value, str | None) for value in content.values())
    return are_texts and usual_fields.isdisjoint(map(plain, content))
