import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")))
def test_a_notebook_is_stored_with_outputs_and_runs(name, request, monkeypatch):
    notebook = nbformat.read(ROOT / "notebooks" / name, 4)
    if any("LDTA_DATA" in cell.source for cell in notebook.cells):
        monkeypatch.setenv("LDTA_DATA", str(request.getfixturevalue("shared")))
    monkeypatch.delenv("MPLBACKEND")
    assert notebook.cells[-1].outputs
    assert NotebookClient(notebook, timeout=200).execute().cells[-1].outputs
