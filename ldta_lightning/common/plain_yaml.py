"""Reading YAML from anyone, within limits."""

import yaml

from ldta_lightning.common.limits import MAX_DEPTH, MAX_EXTRA_VALUES


def check_limits(text: str) -> None:
    """Raise ``yaml.YAMLError`` for nesting that would exhaust the stack, or for aliases that multiply.

    This looks only at the parser's events, which need no recursion.
    """
    values = 0
    sizes = dict[str | None, int]()
    enclosing = list[tuple[str | None, int]]()
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, MAX_EXTRA_VALUES + len(text))
        elif isinstance(event, yaml.CollectionStartEvent):
            sizes.pop(event.anchor, None)
            enclosing.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = enclosing.pop()
            sizes[anchor] = values - before + 1
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 16
        values += 1
        if len(enclosing) > MAX_DEPTH // 2 or values > MAX_EXTRA_VALUES + len(text):
            raise yaml.YAMLError("it is past the limits: it is nested too deeply, or its aliases repeat too much")


def load(text: str, loader: type = yaml.SafeLoader) -> object:
    check_limits(text)
    try:
        return yaml.load(text, loader)
    except (ValueError, RecursionError) as error:  # A date such as 2020-13-45 raises a ValueError.
        raise yaml.YAMLError(str(error)) from error
