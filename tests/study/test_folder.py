"""A folder is replaced whole or not at all."""

import errno
import os
import sys
import threading
from pathlib import Path

import fsspec
import pytest

from ldta_lightning import LDTAError, Study
from tests.helpers import Thesaurus, make_reviews, make_stories, run
from tests.study.helpers import FILES, checksums, sheet, study_of

RENAME = [{"rename": {"cold coffee": "Drinks"}}]
KILLED = """
import os, sys
from ldta_lightning import Study
study = Study.load("moved").edit([{"rename": {"cold coffee": "Drinks"}}])
replace = os.replace
def die_before_the_workbook_moves_in(source, target):
    if str(target) == os.path.join("moved", "model.ckpt"):
        os._exit(9)
    replace(source, target)
os.replace = die_before_the_workbook_moves_in
study.write("moved", overwrite=True)
"""
FULL_DISK = """
import resource, sys
from ldta_lightning import Study
from ldta_lightning.cli import main
from ldta_lightning.study import storage
write = storage.write
def write_and_fill_the_disk(*arguments):
    write(*arguments)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
if sys.argv[1] == "workbook":
    storage.write = write_and_fill_the_disk
else:
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
main(["revise", "moved", "--title", "New"])
"""


def fail_at_move(number, error, monkeypatch):
    """Have one of the moves of the folder's own files fail."""
    replace = os.replace
    moves = []

    def move(source, target):
        if Path(source).name in FILES:
            moves.append(source)
            if len(moves) == number:
                raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", move)


@pytest.mark.parametrize("move", [1, 4, 6, 10])
def test_a_failure_at_any_move_leaves_the_earlier_files(folder, move, monkeypatch):
    before = checksums(folder)
    fail_at_move(move, PermissionError(errno.EACCES, "The file is in use"), monkeypatch)
    with pytest.raises(LDTAError, match="in use.*left as it was"):
        Study.load(folder).edit(RENAME).write(folder, overwrite=True)
    assert checksums(folder) == before


def test_a_locked_file_does_not_cost_the_fit(folder, monkeypatch):
    fail_at_move(2, PermissionError(errno.EACCES, "The file is in use"), monkeypatch)
    with pytest.raises(LDTAError, match="results are in .*moved_2 instead"):
        study_of(make_reviews(), folder, num_topics=3)
    assert [Study.load(name).model.num_topics for name in ("moved", "moved_2")] == [4, 3]


def test_ctrl_c_gives_one_line_and_leaves_the_earlier_files(folder, ldta, monkeypatch, capsys):
    before = checksums(folder)
    fail_at_move(7, KeyboardInterrupt(), monkeypatch)
    with pytest.raises(SystemExit) as stopped:
        ldta("revise", folder, "--title", "New")
    assert stopped.value.code == 130
    assert len(capsys.readouterr().err.strip().splitlines()) == 1
    assert checksums(folder) == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="a file's size cannot be capped here")
@pytest.mark.parametrize("first_to_fail", ["model", "workbook"])
def test_a_full_disk_gives_one_line_and_leaves_the_earlier_files(folder, first_to_fail):
    before = checksums(folder)
    done = run("-c", FULL_DISK, first_to_fail, check=False)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert "File too large" in done.stderr
    assert checksums(folder) == before


@pytest.mark.slow
def test_the_next_run_undoes_a_killed_one(folder):
    before = checksums(folder)
    assert run("-c", KILLED, check=False).returncode == 9
    assert checksums(folder) != before
    assert "cold coffee" in Study.load(folder).documents.columns
    assert checksums(folder) == before


def test_of_runs_that_meet_one_writes_all_the_files(folder):
    study = Study.load(folder)
    winners = []

    def write(name):
        try:
            study.edit([{"rename": {"cold coffee": name}}]).write("out")
            winners.append(name)
        except LDTAError as error:
            assert "--overwrite" in str(error)

    threads = [threading.Thread(target=write, args=[name]) for name in ("Drinks", "Tea", "Cups")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    (winner,) = winners
    assert sorted(os.listdir("out")) == FILES
    assert winner in sheet("Documents").columns
    assert winner in Study.load("out").documents.columns


def test_no_file_holds_the_secrets_of_a_url():
    url = "memory://user:hunter2@host/reviews.csv?token=sesame"
    with fsspec.open(url, "w", encoding="utf-8") as file:
        make_reviews().to_csv(file, index=False)
    result = study_of(url)
    stored = b"".join(file.read_bytes() for file in Path("out").iterdir()) + result.said.encode()
    assert b"host/reviews.csv" in stored
    assert b"hunter2" not in stored
    assert b"sesame" not in stored


@pytest.mark.parametrize("name", ["counts.arrow", "vectors.npy"])
def test_a_damaged_cache_entry_is_made_again(name):
    Path("stories.txt").write_text("\n".join(make_stories(600)["text"]), "utf-8")
    sound = study_of("stories.txt", cache_dir="cache", embedding_model=Thesaurus())
    entries = list(Path("cache").glob(f"*/{name}"))
    assert entries
    for entry in entries:
        with open(entry, "r+b") as file:
            file.seek(entry.stat().st_size * 3 // 4)
            file.write(bytes(2048))
    again = study_of("stories.txt", cache_dir="cache", embedding_model=Thesaurus())
    assert again.model.topics.equal(sound.model.topics)
