"""Fixtures for the tests of the store. A test module asks for them in its `pytest_plugins`."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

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


@pytest.fixture
def windows(monkeypatch):
    """No file that this process has open or mapped is renamed, replaced or deleted. Lists the refusals."""
    refused = []

    def in_use(path):
        for descriptor in Path("/proc/self/fd").iterdir():
            with suppress(OSError):
                if descriptor.readlink() == path and path.is_file():
                    return True
        return f" {path}\n" in Path("/proc/self/maps").read_text()

    def guarded(real):
        def call(*paths, dir_fd=None):
            folder = Path() if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}").readlink()
            for path in (folder / each for each in paths):
                if path.exists() and in_use(path.absolute()):
                    refused.append(path)
                    raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return real(*(folder / path for path in paths))

        return call

    if sys.platform == "linux":
        for name in ("replace", "rename", "unlink", "remove"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return refused
