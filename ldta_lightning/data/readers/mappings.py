"""Keywords or names from a YAML or JSON file."""

import json
from contextlib import suppress

import yaml

from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.readers.decoding import read_whole


class _TextLoader(yaml.BaseLoader):
    """Every value stays text, so that "no" and "1990" are words. A key must not be written twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        return _without_repeats(self.construct_pairs(node, deep))


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping: dict[str, object] = {}
    for key, value in pairs:
        if key in mapping:
            raise LDTAError(f"the name {key!r} is written twice. Give each its own.")
        mapping[key] = value
    return mapping


def read_mapping(path: PathLike) -> object:
    content = read_whole(path)
    try:
        # YAML would refuse the tabs that JSON may be indented with.
        with suppress(json.JSONDecodeError):
            return json.loads(content, object_pairs_hook=_without_repeats)
        return plain_yaml.load(content, _TextLoader)
    except (yaml.YAMLError, TypeError, RecursionError, LDTAError) as error:
        raise LDTAError(f"{path} cannot be read as YAML or JSON: {' '.join(str(error).split())}") from error
