"""Folders of every release open, and damaged or hostile ones are refused at once."""

import json
import os
import pickle
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ldta_lightning import LDTAError, LDTAModule, Study
from tests.helpers import ROOT, make_stories, run
from tests.study.helpers import sheet, study_of

CAPPED = """
import json, resource, signal, sys
from pathlib import Path
from ldta_lightning import LDTAError, Study
from ldta_lightning.study.edits import read_steps

Study.load("moved")
pages = int(Path("/proc/self/statm").read_text("ascii").split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)
said = {}
for path in Path("hostile").iterdir():
    signal.setitimer(signal.ITIMER_PROF, 5)  # This counts processor time, so a busy machine does not trip it.
    try:
        Study.load(path) if path.is_dir() else read_steps(path)
        said[path.name] = "it opened"
    except LDTAError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""


@pytest.fixture
def format_3():
    return Path(shutil.copytree(ROOT / "tests" / "fixtures" / "format_3" / "folders", "earlier"))


@pytest.mark.parametrize("name", ["reviews_topics", "later_topics", "vectors_topics"])
def test_a_folder_of_format_3_is_rebuilt_with_its_rows_and_its_roles(format_3, name):
    earlier = pd.read_excel(format_3 / name / "topics.xlsx", None)
    study = Study.load(format_3 / name)
    study.write(format_3 / name, overwrite=True)

    for heading, table in earlier.items():
        assert set(table.columns) <= set(sheet(heading, format_3 / name).columns)
    rows = Study.load(format_3 / name).documents
    pd.testing.assert_frame_equal(rows[earlier["Documents"].columns], earlier["Documents"], False, atol=1e-3)
    assert study.roles["groups"] == earlier["Groups"]["column"].unique().tolist()
    if name == "reviews_topics":
        assert "<title>Our shops</title>" in (format_3 / name / "report.html").read_text("utf-8")


def test_the_models_of_format_3_folders_give_their_stored_results(format_3):
    stored = json.loads((format_3 / "results.json").read_text("utf-8"))
    model = pickle.loads((format_3 / "model.pickle").read_bytes())
    np.testing.assert_allclose(model.transform(stored["texts"]), stored["plain"], atol=1e-5)
    model = LDTAModule.load_from_checkpoint(format_3 / "vectors_topics" / "model.ckpt")
    shares = model.transform(
        pd.read_csv(format_3 / "reviews.csv")[:3], embeddings=np.load(format_3 / "vectors.npy")[:3]
    )
    np.testing.assert_allclose(shares, stored["vectors"], atol=1e-5)


def test_a_folder_of_format_3_says_when_its_source_is_gone(format_3):
    (format_3 / "reviews.csv").unlink()
    with pytest.raises(LDTAError, match="Put the file beside the folder"):
        Study.load(format_3 / "reviews_topics")


def altered(folder, name, change, compression=zipfile.ZIP_STORED):
    """Copy a folder, and let ``change`` alter the header and the other parts of its archive."""
    copy = Path(shutil.copytree(folder, Path("hostile", name)))
    with zipfile.ZipFile(folder / "study.zip") as archive:
        parts = {member: archive.read(member) for member in archive.namelist()}
    header = json.loads(parts.pop("study.json"))
    change(header, parts)
    with zipfile.ZipFile(copy / "study.zip", "w", compression) as archive:
        for member, content in ({"study.json": json.dumps(header)} | parts).items():
            archive.writestr(member, content)
    return copy


def stream_of(table, **options):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def test_a_later_format_asks_for_an_upgrade(folder):
    with pytest.raises(LDTAError, match="Upgrade"):
        Study.load(altered(folder, "newer", lambda header, _: header.update(format=99)))


def test_the_model_of_another_study_is_refused(folder):
    study_of(make_stories())
    shutil.copy("out/model.ckpt", folder)
    with pytest.raises(LDTAError, match="do not belong together"):
        Study.load(folder)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_damaged_and_oversized_files_are_refused_within_caps_on_memory_and_time(folder):
    def with_part(name, content):
        return lambda _, parts: parts.update({name: content})

    zeros = pa.table({"zeros": pa.chunked_array([np.zeros(2**22)] * 32)})
    nulls = pa.table({"nothing": pa.Array.from_buffers(pa.null(), 2**31 - 1, [None])})
    altered(folder, "deflated", with_part("rows.arrow", bytes(2**27)), zipfile.ZIP_DEFLATED)
    altered(folder, "compressed table", with_part("rows.arrow", stream_of(zeros, compression="zstd")))
    altered(folder, "endless nulls", with_part("rows.arrow", stream_of(nulls)))
    altered(folder, "few rows", with_part("rows.arrow", stream_of(pa.table({"a": [1]}))))
    altered(folder, "deep header", with_part("study.json", "[" * 100_000))
    altered(folder, "no documents", lambda _, parts: parts.pop("documents.arrow"))
    altered(folder, "wide", lambda header, _: header.update(num_words=10**12))
    altered(folder, "wrong type", lambda header, _: header.update(roles={"columns": 3}))
    os.truncate(altered(folder, "cut", lambda *_: None) / "study.zip", 5000)
    os.truncate(altered(folder, "huge", lambda *_: None) / "study.zip", 2**40)
    with open(altered(folder, "zeroed", lambda *_: None) / "study.zip", "r+b") as file:
        file.seek(40_000)
        file.write(bytes(500))
    pipe = altered(folder, "pipe", lambda *_: None) / "model.ckpt"
    pipe.unlink()
    os.mkfifo(pipe)

    edits = {
        "deep.json": "[" * 100_000,
        "laughs.yaml": "- &a0 [x, x]\n" + "".join(f"- &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
        "code.yaml": "- !!python/object/apply:os.mkdir [ran]",
        "long.json": json.dumps([{"merge": [0, 1]}] * 5000),
        "large.json": " " * 2**20,
    }
    for name, text in edits.items():
        Path("hostile", name).write_text(text, "utf-8")

    said = json.loads(run("-c", CAPPED).stdout)
    assert len(said) == 17
    assert [name for name, message in said.items() if name not in message] == []
    assert not Path("ran").exists()
