"""The manual's Python runs as printed, in an empty folder, and its reference is complete."""

import re
from pathlib import Path

import pytest

import ldta_lightning
from ldta_lightning import metrics, report
from tests.helpers import ROOT, run

FINDING = """
shares = trends[trends.name == "{}"].set_index("value")
assert shares.share_low[{}] > 2 * shares.share_high[{}], shares
"""


def python_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE))


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_a_pages_python_runs_and_finds_what_the_page_says(page):
    checks = FINDING.format("tariffs", 1893, 2002) + FINDING.format("health and schools", 2002, 1893)
    Path("page.py").write_text(python_of(page) + checks, "utf-8")
    output = run("page.py").stdout
    assert "tariff" in output and "health" in output
    assert "State of the Union" in Path("report.html").read_text("utf-8")


def test_the_reference_has_all_that_is_exported():
    listed = re.findall("^::: (.*)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    homes = ldta_lightning, metrics, report
    assert sorted(listed) == sorted(f"{home.__name__}.{name}" for home in homes for name in home.__all__)
