"""Fixtures for the tests of the store. A test module asks for them in its `pytest_plugins`."""

import pytest
from storing import copy, tables

import reachdb


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A database with every query's tables and no index. Tests work on copies."""
    with reachdb.connect(tmp_path_factory.mktemp("original") / "db") as db:
        db.ingest(**tables())
        db.learn(epochs=2)
        return db.path


@pytest.fixture
def db(original, tmp_path):
    return copy(original, tmp_path / "db")
