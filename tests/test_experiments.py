import pytest
import yaml

from benchmarks.paper import __main__ as paper
from benchmarks.paper import cells
from tests.helpers import ROOT

pytestmark = pytest.mark.slow


def test_an_experiment_writes_its_results_and_resumes(shared, tmp_path, monkeypatch):
    config = yaml.safe_load((ROOT / "configs" / "paper" / "reuters.yaml").read_text("utf-8"))
    config["grids"] = [{"inference": ["vi"], "tree": ["dirichlet"], "num_topics": [20]}]
    (path := tmp_path / "small.yaml").write_text(yaml.safe_dump(config), "utf-8")
    paper.main(path, tmp_path)
    table = (tmp_path / "small" / "table.md").read_text("utf-8")
    assert float(table.split("best ")[1].split("%")[0]) > 92 and (tmp_path / "small" / "figure.png").exists()
    monkeypatch.setattr(cells, "fit_cell", lambda *_: pytest.fail("a finished cell was fitted again"))
    paper.main(path, tmp_path)
    assert (tmp_path / "small" / "table.md").read_text("utf-8") == table
