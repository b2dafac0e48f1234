import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def cases():
    return Path(__file__).parent / "cases"


@pytest.fixture
def data():
    return ROOT / "data"


@pytest.fixture
def outside():
    """Other people's files, which cannot be distributed with the project."""
    folder = os.environ.get("FISHSTATE_OUTSIDE_DATA")
    if not folder:
        pytest.skip("set FISHSTATE_OUTSIDE_DATA to the folder of third-party files")
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    """Write a file whose lines are separated by ' / ' or by line ends."""

    def write(text, name="stock.csv"):
        path = tmp_path / name
        path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return path

    return write
