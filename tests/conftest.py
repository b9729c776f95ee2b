import gc
import itertools
import os
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pytest

import reachdb

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session", autouse=True)
def _quick():
    """No test cuts the power, so none waits for the disk. What the imports made is never garbage."""
    gc.freeze()
    with mock.patch.object(os, "fsync", os.fstat):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real networks, which belong to others and are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real networks are not at ../shared/data")
    return folder


@pytest.fixture
def make(tmp_path):
    """`make(edges=[{...}, ...], prob="wc")`: a new database. A list of dicts is a table."""
    numbers = itertools.count()

    def build(**options):
        database = reachdb.connect(tmp_path / f"db{next(numbers)}")
        tables = {
            name: pa.Table.from_pylist(rows) for name, rows in options.items() if isinstance(rows, list)
        }
        database.ingest(**{**options, **tables})
        return database

    return build


@pytest.fixture
def case(make):
    """`case("two-parents")`: the database of a folder under cases/."""
    return lambda name: make(**{path.stem: path for path in (ROOT / "tests" / "cases" / name).glob("*.csv")})
