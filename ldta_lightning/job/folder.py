"""The job's folder: its name, its config, and writing it whole or not at all."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.common.files import PathLike, check_folder, is_url
from ldta_lightning.job.fitting import MAX_EPOCHS
from ldta_lightning.prior.tree import Tree
from ldta_lightning.report.workbook import rows_beside

REPORT, WORKBOOK, MODEL, CONFIG, EXTENDED = "report.html", "topics.xlsx", "model.ckpt", "config.yaml", "extended.ckpt"
FILES = REPORT, WORKBOOK, rows_beside(WORKBOOK), MODEL, EXTENDED, CONFIG
_MAY_BE_PATHS = "source", "metadata", "vocabulary", "embeddings", "cache_dir", "keywords", "themes"


def name_of(source: object) -> str:
    """Return a file's or a folder's name without its endings."""
    if not isinstance(source, str | os.PathLike):
        return "documents"
    name = os.path.basename(os.path.abspath(os.path.expanduser(os.fspath(source).partition("?")[0])))
    return re.sub(r'[<>:"|?*]', "", re.sub(r"(\.[a-zA-Z]\w{0,7}){1,2}$", "", name)) or "documents"


def folder_for(source: object, output: PathLike | None, overwrite: bool) -> Path:
    """Find out now, before the work is done, if the folder cannot be used."""
    if output is not None and is_url(output):
        raise LDTAError(f"output={output} is a URL, but analyze writes a local folder.")
    folder = Path(f"{name_of(source)}_topics" if output is None else output).expanduser()
    if isinstance(source, str | os.PathLike) and os.path.isdir(own := os.path.expanduser(source)):
        is_inside = folder.resolve().is_relative_to(own := Path(own).resolve())  # type: ignore[assignment]
        if is_inside and output is not None:
            raise LDTAError(f"{folder} is inside the source, so its files would be read as documents. Choose another.")
        folder = Path(own).parent / folder if is_inside else folder
    if folder.exists() and not folder.is_dir():
        raise LDTAError(f"{folder} is a file, and analyze writes a folder. Choose another output.")
    if isinstance(source, str | os.PathLike) and Path(source).expanduser().resolve() in [
        folder.resolve() / name for name in FILES
    ]:
        raise LDTAError(f"the source would be replaced by a file of {folder}. Choose another output.")
    if not overwrite and (earlier := [name for name in FILES if (folder / name).exists()]):
        raise LDTAError(
            f"{folder} already has {some(earlier)}. Choose another --output, or replace them with --overwrite."
        )
    check_folder(folder if folder.exists() else folder.parent)
    return folder


@contextmanager
def writing(folder: Path) -> Iterator[Path]:
    """Yield a place for the files. They replace the earlier ones if the block ends well, and the user's own stay."""
    with tempfile.TemporaryDirectory(".part", ".analyze.", folder if folder.exists() else folder.parent) as partial:
        yield Path(partial)
        folder.mkdir(exist_ok=True)
        # A workbook that is open in Excel cannot be replaced, so it goes first.
        for name in sorted(FILES, key=lambda name: name != WORKBOOK):
            if Path(partial, name).exists():
                os.replace(Path(partial, name), folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def write_config(path: Path, data: dict[str, Any], model: dict[str, Any]) -> None:
    """Write what ``ldta fit --config`` takes. Paths are absolute, so that it runs from anywhere."""
    lacking: list[str] = []

    def plain(name: str, value: Any) -> object:
        value = (
            value.to_spec()
            if isinstance(value, Tree)
            else os.fspath(value)
            if isinstance(value, os.PathLike)
            else value
        )
        if name in _MAY_BE_PATHS and isinstance(value, str) and os.path.exists(os.path.expanduser(value)):
            return os.path.abspath(os.path.expanduser(value))
        if name not in ("source", "metadata") or isinstance(value, str):
            with suppress(yaml.YAMLError):
                return yaml.safe_load(yaml.safe_dump(value, sort_keys=False))
        lacking.append(name)
        return None

    parts = {"model": model, "data": data, "trainer": {"max_epochs": MAX_EPOCHS}}
    config = {part: {name: plain(name, value) for name, value in settings.items()} for part, settings in parts.items()}
    note = f"# These were objects in memory, so give them again: {some(lacking)}.\n" if lacking else ""
    if set(lacking) - {"source", "metadata"}:
        warn(f"{CONFIG} cannot hold {some(lacking)}, so it repeats the fit only if you give them again.")
    path.write_text(note + yaml.safe_dump(config, sort_keys=False), "ascii")
