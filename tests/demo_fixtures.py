"""Fixtures over the demo's synthetic network. A test module asks for them in its `pytest_plugins`."""

import shutil

import pytest
from command_line import run

import reachdb


@pytest.fixture(scope="session")
def toured(tmp_path_factory):
    """The folder that `reachdb demo` left, and what it printed."""
    folder = tmp_path_factory.mktemp("tour") / "demo"
    outcome = run(["demo", folder])
    assert (outcome.status, outcome.err) == (0, "")
    return folder, outcome.out


@pytest.fixture
def demo(toured, tmp_path, monkeypatch):
    """Work inside a copy of the demo's folder."""
    folder = shutil.copytree(toured[0], tmp_path / "demo")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="session")
def demo_db(toured, tmp_path_factory):
    """A connection to a copy of the demo's database, for tests that only ask."""
    copy = shutil.copytree(toured[0] / "demo.reachdb", tmp_path_factory.mktemp("asked") / "demo.reachdb")
    with reachdb.connect(copy) as db:
        yield db
