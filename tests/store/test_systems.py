"""Other systems' rules for files, imitated on Linux: Windows, macOS, and file systems without `flock`."""

import errno
import gzip
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pytest
from storing import ROUGH, SEEDS, answers, contents, edges, noting_warnings, partitions

import reachdb
from reachdb.store import files
from reachdb.store.directory import Store

pytest_plugins = ["store_fixtures"]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitations need Linux")
fcntl = pytest.importorskip("fcntl")


def test_windows_ingests_again_and_clears_up_later(db, make, windows):
    first = answers(db)
    db.ingest(edges=edges())  # the same files, which are mapped
    assert answers(db) == first
    db.ingest(edges=edges(1))
    assert answers(db) != first
    reader = reachdb.connect(db.path)
    second = answers(reader)
    db.ingest(edges=edges())
    db.vacuum(cap=1)
    assert answers(db) == first != second
    assert windows and db.verify()["ok"]

    db.close(), reader.close()
    with reachdb.connect(db.path) as again:
        again.vacuum()
    named = Store(db.path).snapshot().manifest.files.values()
    assert set(contents(db.path)) == {"manifest.json", "reachdb.lock", *(f"data/{name}" for name in named)}


def test_windows_reads_a_packed_file_that_it_then_maps(make, tmp_path, windows):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_file(sink, edges().schema) as writer:
        writer.write_table(edges())
    (tmp_path / "edges.arrow.gz").write_bytes(gzip.compress(sink.getvalue().to_pybytes()))
    assert make(edges=tmp_path / "edges.arrow.gz").info()["edges"] == make(edges=edges()).info()["edges"]


@pytest.mark.parametrize("mend", [lambda db: db.run(SEEDS), lambda db: db.index(**ROUGH)])
def test_windows_rebuilds_a_damaged_partition(db, windows, mend):
    db.index(**ROUGH)
    expected, whole = answers(db, [SEEDS]), contents(db.path)
    (pilot,) = (path for path in partitions(db) if path.name.startswith("pilot"))
    means = pa.ipc.open_file(pilot.read_bytes()).get_batch(0)["means"].values.buffers()[1].to_pybytes()
    with pilot.open("r+b") as file:
        file.seek(pilot.read_bytes().index(means))
        file.write(b"harm")
    with noting_warnings() as noted:
        mend(db)
    assert ["Rebuilding" in str(each.message) for each in noted] == [True]
    assert contents(db.path) == whole and answers(db, [SEEDS]) == expected


def test_windows_mends_in_memory_what_another_program_has_mapped(db, windows, monkeypatch):
    def add_arc(source):
        db.ingest(
            edges=pa.Table.from_pylist([{"source": source, "target": 1, "tag": "jazz", "prob": 0.9}]),
            append=True,
        )

    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    db.index(**ROUGH)
    add_arc(298)
    with reachdb.connect(db.path) as other:
        answers(other, [SEEDS, SEEDS])  # which writes patches, then maps them
        add_arc(299)
        with pytest.warns(reachdb.ReachWarning, match="another program"):
            assert answers(db, [SEEDS]) == answers(db, [SEEDS | {"no_index": True}])
        with noting_warnings(), pytest.raises(reachdb.ReachError, match="another program"):
            db.index(**ROUGH)
    db.index(**ROUGH)
    assert not any(index["waiting"] for index in db.info()["indexes"]) and db.verify()["ok"]


@pytest.mark.parametrize("refusals", [2, 99])
def test_windows_waits_a_while_for_a_reader_to_close_the_manifest(db, monkeypatch, refusals):
    real, left = os.replace, iter(range(refusals))

    def replace(draft, path):
        if Path(path).name == "manifest.json" and next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(path))
        real(draft, path)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    if refusals == 2:
        db.vacuum(cap=1234)
    else:
        with pytest.raises(reachdb.ReachError, match=r"manifest\.json: open in another program"):
            db.vacuum(cap=1234)
    assert (db.info()["cap"] == 1234) == (refusals == 2) and db.verify()["ok"]


@pytest.mark.parametrize("supported", [True, False])
def test_macos_flushes_the_drive(tmp_path, monkeypatch, supported):
    flushed, synced = [], []

    def control(descriptor, command):
        if not supported or command != 51:
            raise OSError(errno.ENOTSUP, "Operation not supported")
        flushed.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    with files.replacing(tmp_path / "file", durable=True) as draft:
        draft.write_text("kept")
    both = [(tmp_path / "file").stat().st_ino, tmp_path.stat().st_ino]
    assert (flushed, synced) == ((both, []) if supported else ([], both))


def refuse_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_flock_a_copied_lock_file_stops_nobody_and_writers_take_turns(db, monkeypatch, code):
    refuse_flock(monkeypatch, code)
    assert (db.path / "reachdb.lock").exists()
    warned, messages = threading.Event(), []
    monkeypatch.setattr("warnings.warn", lambda text, *_, **__: (messages.append(text), warned.set()))
    with ThreadPoolExecutor(1) as pool:
        with Store(db.path).locked():
            assert not messages
            writer = pool.submit(db.vacuum, cap=1234)
            assert warned.wait(60) and not writer.done()
            assert Path(messages[0].partition(" delete ")[2].removesuffix(".")).exists()
        assert writer.result(60)["cap"] == 1234
    assert sorted(path.name for path in db.path.glob("reachdb.*")) == ["reachdb.lock"]


def test_a_dead_lock_service_is_named(db, monkeypatch):
    refuse_flock(monkeypatch, errno.ENOLCK)
    with pytest.raises(reachdb.ReachError, match="lock service"):
        db.vacuum()
