"""Fits the docstrings to the generated reference, and keeps what is not public out of it."""

import re
from typing import Any

import griffe

_HOOKS = re.compile(r"on_\w+|\w+_step|\w+_dataloader|setup|configure_optimizers|[gs]et_extra_state")
"""These are Lightning's and torch's to document."""
_SHARED_ARGUMENTS = re.compile(r"^    (\w+(?:, \w+)+): (.*)$", re.MULTILINE)


def _a_line_each(found: re.Match[str]) -> str:
    return "\n".join(f"    {name}: {found[2]}" for name in found[1].split(", "))


class Public(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        if obj.docstring.value.startswith("Internal") or (obj.is_function and _HOOKS.fullmatch(obj.name)):
            obj.docstring = None
        else:
            text = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
            obj.docstring.value = _SHARED_ARGUMENTS.sub(_a_line_each, text)

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        pkg["lightning.datamodule.LDTADataModule"].docstring = pkg["data.data_source.DataSource"].docstring
