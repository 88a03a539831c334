"""A study's folder: its name, its files, and replacing them whole or not at all.

The new files are made in a hidden folder inside it. The earlier ones are then moved aside, and the new ones in. If any
step fails, or if the next run finds that this one was killed, the earlier ones are moved back. The user's own files are
never touched.
"""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.files import PathLike, check_folder, is_url
from ldta_lightning.common.locks import locked_folder
from ldta_lightning.common.urls import without_secrets

REPORT = "report.html"
WORKBOOK = "topics.xlsx"
WHOLE_ROWS = "topics.documents.parquet"
MODEL = "model.ckpt"
EXTENDED = "extended.ckpt"
CONFIG = "config.yaml"
STUDY = "study.zip"
FILES = (REPORT, WORKBOOK, WHOLE_ROWS, MODEL, EXTENDED, CONFIG, STUDY)

_WRITING = ".ldta-writing"
_FINISHED = ".ldta-finished"
_NEW = "new"
_OLD = "old"
# While this file is there, all of ``FILES`` that are in the folder are new.
_MOVING_IN = "moving-in"
_LEFTOVERS_OF_FORMAT_3 = ".analyze.*.part"


def name_of(source: object) -> str:
    """Return a file's or a folder's name without its endings."""
    if not isinstance(source, str | os.PathLike):
        return "documents"
    path = without_secrets(os.fspath(source)).partition("?")[0]
    name = os.path.basename(os.path.abspath(os.path.expanduser(path)))
    return re.sub(r'[<>:"|?*]', "", re.sub(r"(\.[a-zA-Z]\w{0,7}){1,2}$", "", name)) or "documents"


def title_for(source: object) -> str:
    return f"Topics in {name_of(source).replace('_', ' ')}"


def local_folder(folder: PathLike) -> Path:
    if is_url(folder):
        raise LDTAError(f"{folder} is a URL, but a study is a local folder.")
    place = Path(folder).expanduser()
    if place.exists() and not place.is_dir():
        raise LDTAError(f"{place} is a file, and a study is a folder. Choose another.")
    return place


def existing_folder(folder: PathLike) -> Path:
    place = local_folder(folder)
    if not place.exists():
        raise LDTAError(f"{place}: no such folder.")
    return place


def folder_for(source: object, output: PathLike | None, overwrite: bool) -> Path:
    """Return where a source's study goes. Find out now, before the work is done, if that cannot be used."""
    folder = local_folder(f"{name_of(source)}_topics" if output is None else output)
    if isinstance(source, str | os.PathLike) and not is_url(source):
        path = Path(source).expanduser().resolve()
        if path.is_dir() and folder.resolve().is_relative_to(path):
            if output is not None:
                raise LDTAError(f"{folder} is inside the source, so its files would be read too. Choose another.")
            folder = local_folder(path.parent / folder)
        if path in [folder.resolve() / name for name in FILES]:
            raise LDTAError(f"the source would be replaced by a file of {folder}. Choose another output.")
    if folder.exists():
        with held(folder):
            _check_replaceable(folder, overwrite)
    check_folder(folder if folder.exists() else folder.parent)
    return folder


def _check_replaceable(folder: Path, overwrite: bool) -> None:
    earlier = [name for name in FILES if os.path.lexists(folder / name)]
    if earlier and not overwrite:
        raise LDTAError(
            f"{folder} already has {first_few(earlier)}. Choose another --output, or replace them with --overwrite."
        )
    folders = [name for name in earlier if (folder / name).is_dir()]
    if folders:
        raise LDTAError(f"{folder / folders[0]} is a folder, where a file is to be written. Move it away.")


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and first undo whatever a killed one has left in it."""
    with locked_folder(folder):
        if (folder / _WRITING).is_dir() and not (folder / _WRITING).is_symlink():
            _undo(folder)
        for leftover in (folder / _FINISHED, *folder.glob(_LEFTOVERS_OF_FORMAT_3)):
            shutil.rmtree(leftover, ignore_errors=True)
        yield


@contextmanager
def replacing(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a place for the new files. They replace the earlier ones if the block ends well."""
    is_new = not folder.exists()
    try:
        with ExitStack() as stack:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(held(folder))
            if is_new:
                stack.callback(_remove_if_empty, folder)
            _check_replaceable(folder, overwrite)
            try:
                (folder / _WRITING / _NEW).mkdir(parents=True)
                yield folder / _WRITING / _NEW
                _swap(folder)
            except BaseException:
                _undo(folder)
                raise
    except OSError as error:
        cause = error.strerror or str(error)
        if isinstance(error.filename, str) and os.path.basename(error.filename) in FILES:
            cause += f" ({os.path.basename(error.filename)})"
        raise LDTAError(f"cannot write {folder}: {cause}. It is left as it was.") from error


def _swap(folder: Path) -> None:
    work = folder / _WRITING
    (work / _OLD).mkdir()
    _move_files(folder, work / _OLD)
    (work / _MOVING_IN).touch()
    _move_files(work / _NEW, folder)
    os.replace(work, folder / _FINISHED)  # From here on there is no way back.
    shutil.rmtree(folder / _FINISHED, ignore_errors=True)


def _undo(folder: Path) -> None:
    """Put the earlier files back. This may itself be interrupted, and begun again."""
    work = folder / _WRITING
    if (work / _MOVING_IN).exists():
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
        (work / _MOVING_IN).unlink()
    if not (work / _OLD).is_symlink():
        _move_files(work / _OLD, folder)
    shutil.rmtree(work, ignore_errors=True)


def _move_files(source: Path, target: Path) -> None:
    for name in FILES:
        if os.path.lexists(source / name):
            os.replace(source / name, target / name)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
