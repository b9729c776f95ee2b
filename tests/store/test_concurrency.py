"""Readers see one committed snapshot, whatever writers do, and writers take turns."""

import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import count

import pyarrow as pa
import pytest
from storing import ROUGH, SEEDS, TAGGED, TAGS, answers, contents, copy, edges, noting_warnings

import reachdb
from reachdb.base.progress import listening
from reachdb.store import directory, mapped
from reachdb.store import partitions as partitions_module
from reachdb.store.directory import Store

pytest_plugins = ["store_fixtures"]
VERSIONS = 3
REQUESTS = [
    SEEDS,
    TAGGED,
    {**SEEDS, "item": "lp", "threads": 2},
    {**SEEDS, "where": "age < 30", "model": "lt"},
]
PATIENCE = 300  # seconds; only a fault makes a test wait that long
CONTEXT = multiprocessing.get_context("spawn")


def read(db, expected, progress, reader):
    """Ask until the last ingest. An answer must be that of a state that was current while it ran."""
    parent = multiprocessing.parent_process()
    for turn in count(reader):
        kind, first = turn % len(REQUESTS), progress[-1]
        if first < 0 or (parent and not parent.is_alive()):
            return
        (answer,) = answers(db, [REQUESTS[kind]])
        if (last := progress[-1]) >= 0:
            assert answer in [expected[at % VERSIONS][kind] for at in range(first, last + 2)]
            if turn % 7 == 0:
                assert db.verify()["ok"]
                assert db.info()["nodes"] == 300
            progress[reader] += 1
        time.sleep(0.15)  # leaves the writers a share of a small machine


def read_in_process(path, *arguments):
    with noting_warnings() as noted:
        read(reachdb.connect(path), *arguments)
    assert not noted


def test_processes_and_threads_query_through_ingests_builds_and_vacuums(db, original, tmp_path, ingests=3):
    calm, expected = copy(original, tmp_path / "calm"), []
    for version in range(VERSIONS):
        calm.ingest(edges=edges(version))
        expected.append(answers(calm, REQUESTS))
    assert all(one != other for one, other in zip(*expected[:2], strict=True))
    db.vacuum(cap="150KB")  # so that queries also evict one another's partitions
    progress = CONTEXT.RawArray("i", 13)  # each reader's answers, then the ingests so far (-1: stop)
    processes = [
        CONTEXT.Process(target=read_in_process, args=(db.path, expected, progress, at)) for at in range(4)
    ]

    def keep_calling(call):
        while progress[-1] >= 0:
            call()
            time.sleep(0.15)

    with noting_warnings() as noted, ThreadPoolExecutor(10) as pool:
        try:
            for process in processes:
                process.start()
            threads = []
            for version in range(ingests + 1):
                if version == 1:  # the processes are under way
                    threads += [pool.submit(read, db, expected, progress, at) for at in range(4, 12)]
                    threads.append(pool.submit(keep_calling, db.vacuum))
                    threads.append(
                        pool.submit(keep_calling, lambda: db.index(tags="all", items=["lp"], **ROUGH))
                    )
                if version:
                    reachdb.connect(db.path).ingest(edges=edges(version % VERSIONS))
                    progress[-1] = version
                before = progress[: 12 if version else 4]
                while any(progress[at] == seen for at, seen in enumerate(before)):
                    assert all(process.is_alive() for process in processes)
                    assert not [thread.result() for thread in threads if thread.done()]
                    time.sleep(0.01)
        finally:
            progress[-1] = -1
            for process in processes:
                process.join()
        for thread in threads:
            thread.result()
    assert [process.exitcode for process in processes] == [0] * 4
    assert not noted
    assert answers(db, REQUESTS) == expected[ingests % VERSIONS]


def once_before(monkeypatch, owner, name, action):
    real = getattr(owner, name)

    def call(*arguments, **options):
        monkeypatch.setattr(owner, name, real)
        action()
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, call)


@pytest.mark.parametrize("asked", REQUESTS, ids=range(len(REQUESTS)))
def test_a_query_keeps_its_snapshot_when_every_file_is_replaced(db, monkeypatch, asked):
    expected = answers(reachdb.connect(db.path), [asked])

    def replace():
        db.ingest(
            edges=edges(1), nodes=pa.table({"node": range(400), "age": [20] * 400, "leaning": [0.0] * 400})
        )
        db.vacuum(cap=0)

    once_before(monkeypatch, mapped, "map_file", replace)
    assert answers(db, [asked]) == expected
    assert answers(db, [asked]) != expected


@pytest.mark.parametrize("asked", REQUESTS[:3], ids=range(3))
def test_a_query_keeps_its_snapshot_while_a_later_one_mends_its_partitions(db, monkeypatch, asked):
    other, later = reachdb.connect(db.path), []

    def append(source, target):
        arc = {"source": [source] * 3, "target": [target] * 3, "tag": TAGS, "prob": [0.9] * 3}
        other.ingest(edges=pa.table(arc), append=True)

    def move_on():
        append(1, 5)
        later.extend(answers(other, [asked]))
        other.vacuum()

    answers(other, [asked])
    append(2, 290)
    expected = answers(other, [asked | {"no_index": True}])
    once_before(monkeypatch, mapped, "map_file", move_on)
    assert answers(db, [asked]) == expected != later
    assert db.run(asked).io["partitions_mended"] == 0  # the later one's work was not undone
    assert answers(db, [asked]) == later == answers(other, [asked | {"no_index": True}])


def test_a_commit_between_reading_the_manifest_and_mapping_its_files(db, monkeypatch):
    old = answers(reachdb.connect(db.path))
    once_before(monkeypatch, directory, "Snapshot", lambda: reachdb.connect(db.path).ingest(edges=edges(1)))
    assert answers(db) == answers(reachdb.connect(db.path)) != old


def test_a_vacuum_in_the_middle_of_a_build_loses_nothing(db, original, tmp_path, monkeypatch):
    calm = copy(original, tmp_path / "calm")
    calm.index(tags="all", **ROUGH)
    once_before(monkeypatch, partitions_module, "write_arrays", db.vacuum)
    db.index(tags="all", **ROUGH)
    assert contents(db.path / "index") == contents(calm.path / "index")


def test_racing_writers_lose_no_row(tmp_path):
    def append(node):
        table = pa.table({"source": [node], "target": [node + 100]})
        reachdb.connect(tmp_path / "db").ingest(edges=table, append=True)

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(append, range(5)))
    stored = reachdb.connect(tmp_path / "db").sql("SELECT source FROM edges ORDER BY source")
    assert stored["source"].to_pylist() == list(range(5))


@contextmanager
def noticing_a_wait():
    waiting = threading.Event()

    def listener(label, total):
        if label == "Waiting for another writer":
            waiting.set()
        return nullcontext(lambda steps: None)

    with listening(listener):
        yield waiting


def hold_the_lock(path, held):
    with Store(path).commit():
        held.set()
        time.sleep(PATIENCE)


def test_a_writer_waits_for_the_lock_until_its_holder_dies(db):
    expected, held = answers(db), CONTEXT.Event()
    holder = CONTEXT.Process(target=hold_the_lock, args=(db.path, held))
    holder.start()
    with noticing_a_wait() as waiting, ThreadPoolExecutor(1) as pool:
        try:
            assert held.wait(PATIENCE)
            writer = pool.submit(db.ingest, edges=edges(1))
            assert waiting.wait(PATIENCE)
            db.index(**ROUGH)  # neither builds nor queries wait
            assert answers(db) == expected
            assert not writer.done()
        finally:
            holder.kill()
            holder.join()
        writer.result()
    assert answers(db) != expected
    assert not any(db.path.glob("tmp-*"))


def test_a_first_ingest_outlives_another_that_fails(tmp_path):
    db = reachdb.connect(tmp_path / "db")
    with noticing_a_wait() as waiting, ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt), Store(db.path).commit(create=True):
            writer = pool.submit(db.ingest, edges=edges())
            assert waiting.wait(PATIENCE)
            raise KeyboardInterrupt
        writer.result()
    assert db.verify()["ok"]
    assert (db.path / "reachdb.lock").exists()
