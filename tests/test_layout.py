import ast

import pytest

from tests.helpers import ROOT

ABOVE = ["lightning", *(f"ldta_lightning.{name}" for name in ("module", "model", "classifier", "cli", "report"))]
FORBIDDEN = {
    "prior": [*ABOVE, "datasets", "ldta_lightning.data", "ldta_lightning.metrics", "ldta_lightning.inference"],
    "inference": [*ABOVE, "datasets", "ldta_lightning.data", "ldta_lightning.metrics"],
    "metrics": [*ABOVE, "ldta_lightning.data"],
    "data": ABOVE[1:],
}


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_point_down(part):
    imported = set()
    for path in (ROOT / "ldta_lightning" / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {f"{getattr(node, 'module', None) or ''}.{alias.name}.".lstrip(".") for alias in node.names}
    assert imported
    assert not [name for name in imported if name.startswith(tuple(f"{package}." for package in FORBIDDEN[part]))]
