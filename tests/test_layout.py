"""The layout that docs/developing.md describes."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT, run

PACKAGE = ROOT / "ldta_lightning"
LAYERS = [
    {"__main__", "demo", "examples"},
    {"cli"},
    {"report"},
    {"estimator", "study", "nn"},
    {"lightning"},
    {"selection"},
    {"topic_model"},
    {"analysis", "classifying", "metrics"},
    {"fitting"},
    {"model"},
    {"data"},
    {"inference"},
    {"prior"},
    {"common"},
]
"""A part imports only from the layers below its own, whether at the top of a module or inside a function."""
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
RENDERERS = {"report.page.write_page", "report.workbook.write_workbook"}
"""The one exception: ``Study.write`` calls these, which are built on the study."""
WITH_LIGHTNING = {"cli", "examples", "lightning", "nn"}
WITH_DATASETS = {"data", "nn"}
OF_OTHER_LIBRARIES = {
    "_replace",
    "_asdict",
    "_fields",
    "_modules",
    "_cache",
    "_fingerprint",
    "_validate_args",
    "_validate_sample",
    "_extended_shape",
    "_get_checked_instance",
}
"""The private members that may be used outside ``lightning/internals.py``, since they are not Lightning's."""
SOURCES = sorted(PACKAGE.rglob("*.py"))


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    """Dotted names, split."""
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_has_its_layer():
    assert {part_of(path) for path in SOURCES} == {*DEPTH, "__init__", "_moved"}


@pytest.mark.parametrize("part", sorted(DEPTH))
def test_imports_point_down(part):
    names = [name for path in SOURCES if part_of(path) == part for name in imports(path)]
    ours = {name[1] for name in names if name[0] == "ldta_lightning" and ".".join(name[1:]) not in RENDERERS}
    others = {name[0] for name in names}
    assert names
    assert not [other for other in ours & set(DEPTH) if other != part and DEPTH[other] <= DEPTH[part]]
    assert "lightning" not in others or part in WITH_LIGHTNING
    assert "datasets" not in others or part in WITH_DATASETS
    assert ours <= {*DEPTH, "_moved"}


def test_the_kernels_import_each_other_in_no_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    kernels = {name: path for name, path in modules.items() if ".kernels." in name}
    graph = {
        name: {".".join(parts[:end]) for parts in imports(path) for end in (-1, None)} & set(kernels)
        for name, path in kernels.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(kernels) > 10


def test_no_module_uses_anothers_private_members():
    """Private names that none of our modules defines are those of torch and Lightning."""

    def is_private(name):
        return name.startswith("_") and not name.startswith("__")

    def is_own(node):
        return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")

    defined, used = {}, {}
    for path in SOURCES:
        attributes = [node for node in nodes(path) if isinstance(node, ast.Attribute) and is_private(node.attr)]
        defined[path] = {node.attr for node in attributes if is_own(node) and isinstance(node.ctx, ast.Store)}
        defined[path] |= {node.name for node in nodes(path) if isinstance(node, ast.FunctionDef)}
        used[path] = {node.attr for node in attributes if not ast.unparse(node.value).startswith("super()")}
        assert not [name for name in imports(path) if name[0] == "ldta_lightning" and any(map(is_private, name[2:]))]
    anywhere = set().union(*defined.values())
    foreign = {path.name for path in SOURCES if used[path] - anywhere - OF_OTHER_LIBRARIES}
    assert foreign == {"internals.py"}, {name for path in SOURCES for name in used[path] - anywhere}
    assert {path.name: names for path in SOURCES if (names := (used[path] & anywhere) - defined[path])} == {}


@pytest.mark.slow
def test_the_estimator_fits_reads_and_pickles_without_lightning():
    script = (
        "import pickle, sys, numpy; from ldta_lightning import LDTA, TopicFeatures\n"
        "counts = numpy.eye(4); fitted = LDTA(2, max_iter=2).fit(counts).partial_fit(counts)\n"
        "pickle.loads(pickle.dumps(fitted)).transform(counts)\n"
        "print([name for name in sys.modules if name.partition('.')[0].endswith('lightning') and 'ldta' not in name])\n"
        "print(type(fitted.model_).__name__)"
    )
    assert run("-c", script).stdout == "[]\nLDTAModule\n"
