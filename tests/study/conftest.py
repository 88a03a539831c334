import shutil
from pathlib import Path

import pytest

from ldta_lightning import analyze
from tests.helpers import make_reviews


@pytest.fixture(scope="session")
def first_folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("study")
    make_reviews().to_csv(place / "reviews.csv", index=False)
    analyze(place / "reviews.csv", place / "out", num_topics=4, embedding_model=False)
    (place / "reviews.csv").unlink()
    return place / "out"


@pytest.fixture
def folder(first_folder):
    """A study of the reviews. It has been moved, and its source is gone."""
    return Path(shutil.copytree(first_folder, "moved"))
