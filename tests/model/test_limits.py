"""A small file cannot take all memory or time. The files are loaded in a process whose memory and time are capped."""

import codecs
import io
import json
import pickle
import shutil
import sys
import zipfile
from pathlib import Path

import pytest
import torch

from ldta_lightning import LDTAError, LDTAModule
from tests import markers
from tests.helpers import ROOT, run

FIXTURES = ROOT / "tests" / "fixtures" / "format_2"
HUGE = torch.ones(1).expand(10**6, 10**6)
SCRIPT = """
import json, resource, signal, sys
from pathlib import Path
from ldta_lightning import LDTAError, LDTAModule, TopicClassifier
from ldta_lightning.cli import fitted_data, main, parsing, training
import tests.fixtures.own_modules

pages = int(Path("/proc/self/statm").read_text("ascii").split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)
ways = {
    ".ckpt": lambda path: (TopicClassifier if "classifier" in path.name else LDTAModule).load_from_checkpoint(path),
    ".yaml": lambda path: LDTAModule.load_from_checkpoint(sys.argv[1], hparams_file=path),
    ".yml": lambda path: LDTAModule(keywords=path),
    ".config": lambda path: main(["fit", "--config", str(path)]),
}
said = {}
for path in Path("files").iterdir():
    signal.setitimer(signal.ITIMER_PROF, 5)  # This counts processor time, so a busy machine does not trip it.
    print(path, file=sys.stderr)
    try:
        said[path.name] = repr(ways[path.suffix](path))
    except (LDTAError, SystemExit) as error:
        said[path.name] = f"{error} {error.__cause__!r}"
print(json.dumps(said))
"""
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
YAML = {"deep": "tree: " + "[" * 5000 + "]" * 5000, "laughs": LAUGHS, "itself": "tree: &a [*a]"}


def doubled(value, kind):
    for _ in range(60):
        value = kind([value, value])
    return value


def holding_itself():
    values = []
    values.append(values)
    return values


def encoded_again():
    value = markers.Call(codecs.encode, "x", "latin1")
    for _ in range(60):
        value = markers.Call(codecs.encode, value, "hex")
    return value


def with_program(program):
    """An archive around a pickle that Python could not make itself."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(FIXTURES / "command.ckpt") as old, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, program if name.endswith("data.pkl") else old.read(name))
    return buffer.getvalue()


def wide_interaction(file):
    levels = ("Levels", {"levels": list(map(str, range(900))), "shares": [1 / 900] * 900})
    regression = file["state_dict"]["_extra_state"]["record"]["regression"]
    regression.update(terms=["a:b:c"], bases=dict.fromkeys("abc", levels))


def expanded_head(file):
    head = torch.nn.Linear(1, 1)
    head.weight = torch.nn.Parameter(HUGE)
    torch.save(head, buffer := io.BytesIO())
    packed = torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)
    file["state_dict"]["_extra_state"]["modules"]["head"] = packed


def setting(**values):
    return lambda file: file["hyper_parameters"].update(values)


EDITS = {
    "itself": ("command", lambda file: file.update(loops=holding_itself()), "contain themselves"),
    "itself in the settings": ("command", setting(tree=holding_itself()), "contain themselves"),
    "doubled": ("command", lambda file: file.update(callbacks=doubled(0, list)), "repeat each other"),
    "expanded": ("command", lambda file: file["state_dict"].update({"core.word_topics": HUGE}), "larger than the file"),
    "no columns": ("command", lambda file: file.update(more=torch.ones(10**12, 0)), "larger than the file"),
    "bytearray": ("command", lambda file: file.update(more=markers.Call(bytearray, 10**11)), "only data"),
    "iterated": ("command", lambda file: file.update(more=markers.Call(set, HUGE)), "only data"),
    "encoded": ("command", lambda file: file.update(more=encoded_again()), "only data"),
    "iterations": ("command", setting(max_inner_iter=10**9, inner_tol=0.0), "limit for a stored model"),
    "topics": ("command", setting(num_topics=10_000, tree="generalized_dirichlet"), "damaged"),
    "interaction": ("covariates", wide_interaction, "damaged"),
    "classifier iterations": ("command_classifier", setting(max_inner_iter=10**9), "limit for a stored model"),
    "classifier bag": ("command_classifier", setting(encoder="bag", embedding_size=10**9), "larger parts"),
    "classifier head": ("own_head", expanded_head, "cannot be rebuilt"),
}
PROGRAMS = {
    "hashed": (b"\x80\x02}" + pickle.dumps(doubled(0, tuple), 2)[2:-1] + b"Ns.", "repeat each other"),
    "compressed": (b"\x80\x02" + b"N" * 10**7 + b".", "compressed"),
    "nested": (b"\x80\x02}N" + b"\x85" * 1000 + b"Ns.", "nested too deeply"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_small_files_are_refused_within_a_cap_on_memory_and_time():
    (folder := Path("files")).mkdir()
    expected = {}
    for name, (fixture, edit, cause) in EDITS.items():
        edit(checkpoint := torch.load(FIXTURES / f"{fixture}.ckpt"))
        torch.save(checkpoint, folder / f"{name}.ckpt")
        expected[f"{name}.ckpt"] = cause
    for name, (program, cause) in PROGRAMS.items():
        (folder / f"{name}.ckpt").write_bytes(with_program(program))
        expected[f"{name}.ckpt"] = cause
    for file in (f"{name}.{suffix}" for name in YAML for suffix in ("yaml", "yml", "config")):
        (folder / file).write_text(YAML[file.partition(".")[0]], "utf-8")
        expected[file] = "past the limits"
    assert max(path.stat().st_size for path in folder.iterdir()) < 100_000
    said = json.loads(
        run("-c", f"import sys; sys.path.append({str(ROOT)!r})" + SCRIPT, FIXTURES / "command.ckpt").stdout
    )
    assert {name: text for name, text in said.items() if expected[name] not in text or "MemoryError" in text} == {}
    assert said.keys() == expected.keys()


@pytest.mark.parametrize("text", YAML.values(), ids=YAML)
def test_a_config_beside_a_checkpoint_that_is_past_the_limits_is_left_out(ldta, text):
    Path("run/checkpoints").mkdir(parents=True)
    shutil.copy(FIXTURES / "command.ckpt", "run/checkpoints/model.ckpt")
    Path("run/config.yaml").write_text(text, "utf-8")
    with pytest.warns(UserWarning, match="is not the config of a fit"):
        assert "without documents" in ldta("report", "--ckpt_path=run/checkpoints/model.ckpt")


def test_a_model_with_very_many_iterations_opens_with_fewer(story_model):
    LDTAModule.from_parameters(story_model.topics, story_model.prior, max_inner_iter=10**6).save("model.ckpt")
    with pytest.raises(LDTAError, match="Give another max_inner_iter"):
        LDTAModule.load_from_checkpoint("model.ckpt")
    assert LDTAModule.load_from_checkpoint("model.ckpt", max_inner_iter=10**7).hparams["max_inner_iter"] == 10**7
