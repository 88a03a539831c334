"""Arguments for the commands that run no Trainer. They take the flags and configs of ``ldta fit``."""

import inspect
import os
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import yaml
from jsonargparse import ArgumentParser, get_loader

from ldta_lightning.cli.configs import with_decoded_configs
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_writable

_LONGEST_USAGE_ERROR = 400
_WRITING_NO_TABLE = "report", "edit", "extend", "sample", "predict"
_UNUSED = "Not used here. It is accepted so that a fit's config serves."


def usage_error(message: str, *_: object) -> NoReturn:
    raise LDTAError(" ".join(message.split())[:_LONGEST_USAGE_ERROR] + " (see --help)")


def check_output(output: str, is_table: bool, inputs: Iterable[object]) -> None:
    """Find out now if it cannot be written."""
    if is_table:
        from ldta_lightning.common.tables import check_table

        check_table(output)
    check_writable(output)
    written, *read = (os.path.expanduser(str(path)) for path in (output, *inputs))
    if os.path.exists(written) and any(os.path.samefile(written, path) for path in filter(os.path.exists, read)):
        raise LDTAError(f"--output {output} would replace an input. Choose another file.")


def _parser_for(command: Callable[..., None]) -> ArgumentParser:
    parser = ArgumentParser(description=inspect.cleandoc(command.__doc__ or "").partition("\n\n")[0])
    parser.error = usage_error  # type: ignore[method-assign, assignment]
    parser.add_argument("-c", "--config", action="config", help="A config file, such as the one that a fit saved.")
    parser.add_function_arguments(command, skip={"settings", "data", "data_settings"}, as_group=False)
    if "settings" not in inspect.signature(command).parameters:
        return parser
    mapping: dict[str, Any] = {"type": dict, "default": {}, "sub_configs": True}
    parser.add_argument("--model", help="Settings as --model.NAME VALUE: see 'ldta fit --help'.", **mapping)
    if {"data", "data_settings"} & set(inspect.signature(command).parameters):
        from ldta_lightning.data.data_source import DataSource

        parser.add_class_arguments(DataSource, "data")
    else:
        parser.add_argument("--data", help=_UNUSED, **mapping)
    parser.add_argument("--trainer", help=_UNUSED, **mapping)
    parser.add_argument("--seed_everything", type=bool | int, default=False, help=_UNUSED)
    return parser


def _value_of(text: object) -> object:
    """The parser leaves the values of a mapping's flags as text."""
    if not isinstance(text, str):
        return text
    try:
        return get_loader("yaml")(text)
    except yaml.YAMLError:
        return text


def run(command: Callable[..., None], args: list[str]) -> None:
    name = command.__name__
    parser = _parser_for(command)
    outer = ArgumentParser(prog="ldta")
    outer.error = usage_error  # type: ignore[method-assign, assignment]
    outer.add_argument("-c", "--config", action="config")
    outer.add_subcommands().add_subcommand(name, parser)
    config = outer.parse_args(with_decoded_configs(args))[name]
    if name not in ("inspect", "search", "analyze", "revise") and config.ckpt_path is None:
        raise LDTAError(f"{name} needs a fitted model. Give --ckpt_path.")
    output = config.get("output")
    if output and name != "analyze":
        inputs = [config.data.get("source"), config.data.get("metadata"), config.ckpt_path, config.get("coded")]
        check_output(output, name not in _WRITING_NO_TABLE, inputs)
    given = dict(vars(parser.instantiate(config)))
    if "model" in config:
        given["data_settings"] = dict(config.data.items())
        given["settings"] = {key: _value_of(text) for key, text in config.model.items() if key != "__path__"}
    command(**{argument: given[argument] for argument in inspect.signature(command).parameters})
