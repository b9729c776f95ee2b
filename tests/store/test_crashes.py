"""However a writer is stopped, it leaves the old state or the new, and running it again ends the same."""

import errno
import json
import multiprocessing
import os
import re
import shutil
import signal
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from random import Random
from unittest import mock

import pyarrow as pa
import pytest
from storing import NODES, ROUGH, SEEDS, answers, contents, copy, edges, noting_warnings, partitions

import reachdb
from reachdb.ingest.updates import edges as small_edges
from reachdb.store import files
from reachdb.store.changes import fold

pytest_plugins = ["store_fixtures"]
resource = pytest.importorskip("resource", reason="these tests need POSIX")
DRAFT = re.compile(r"tmp-[0-9a-f]{16}")


def prepare_vacuum(db):
    db.index(tags=["rock"], **ROUGH)
    db.ingest(edges=edges(1))
    db.index(tags=["jazz"], **ROUGH)
    db.spread(seeds=[1], tags=["folk"], **ROUGH)


def append(db):
    """An arc from a new node, with a new tag: it writes every kind of layer."""
    db.ingest(
        edges=pa.table({"source": [NODES], "target": [1], "tag": ["ska"], "prob": [0.5]}),
        append=True,
        threads=1,
    )


def remove_and_fold(db):
    """One commit merges layers, moves a node with the rows that hang on it, stores the heads, and folds."""
    with mock.patch.multiple(fold, _FEWEST_ROWS=0, _SHARE=0), mock.patch.object(small_edges, "_SCANNED", 0):
        db.ingest(nodes=pa.table({"node": [250]}), remove=True, threads=1)


def index(db):
    db.index(epsilon=0.9, threads=1)
    db.index(tags=["jazz"], items=["gig"], epsilon=0.9, threads=1)


def prepare_mending(db):
    index(db)
    db.ingest(edges=pa.table({"source": [9], "target": [250], "tag": ["jazz"], "prob": [0.1]}), append=True)


WRITERS = {
    "append": (lambda db: None, append),
    "mend": (prepare_mending, index),
    "fold": (append, lambda db: db.vacuum()),
    "first ingest": (lambda db: shutil.rmtree(db.path), lambda db: db.ingest(edges=edges(), threads=1)),
    "ingest": (lambda db: None, lambda db: db.ingest(edges=edges(1), threads=1)),
    "learn": (lambda db: None, lambda db: db.learn(epochs=2, dimensions=4, threads=1)),
    "index": (lambda db: None, lambda db: db.index(tags=["jazz"], items=["lp"], epsilon=0.9, threads=1)),
    "vacuum": (prepare_vacuum, lambda db: db.vacuum(cap=1000)),
}


@contextmanager
def watching(folder, step):
    """Call `step(kind, path)` before every change under `folder`.

    Every file is written as a draft. For its "write" step, the finished draft is cut in half.
    """
    written, inside = set(), []

    def visit(kind, path):
        if kind in ("sync", "rename") and path.is_file() and path not in written:
            written.add(path)
            whole = path.read_bytes()
            path.write_bytes(whole[: len(whole) // 2])
            step("write", path)
            path.write_bytes(whole)
        step(kind, path)

    def watched(kind, real):
        def call(path, *arguments, **options):
            if not inside and Path(path).is_relative_to(folder):
                inside.append(kind)
                try:
                    if kind != "create" or not Path(path).exists():
                        visit(kind, Path(path))
                finally:
                    inside.clear()
            return real(path, *arguments, **options)

        return call

    calls = {
        "create": [(os, "mkdir"), (Path, "touch")],
        "sync": [(files, "_sync")],
        "rename": [(os, "replace")],
        "remove": [(os, "unlink"), (os, "rmdir")],
    }
    with ExitStack() as stack:
        for kind, places in calls.items():
            for owner, name in places:
                stack.enter_context(mock.patch.object(owner, name, watched(kind, getattr(owner, name))))
        yield


def state(folder):
    """What is committed, read without reachdb. None if there is no database."""
    stored = contents(folder)
    manifest = json.loads(stored.get("manifest.json", '{"files": {}}'))
    data = {name: stored[f"data/{file}"] for name, file in manifest["files"].items()}
    return (data, manifest["facts"]) if data else None


def layout(folder):
    """Everything in a folder, apart from the count of commits."""
    found = dict.fromkeys(path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    return found | contents(folder) | {"manifest.json": state(folder)}


class Trial:
    """One writer, and what it does when nothing disturbs it."""

    def __init__(self, prepare, write, original, folder):
        self.write = write
        self.before, self.folder, self.judged = folder / "before", folder, set()
        prepare(copy(original, self.before))
        self.steps, db = [], self.start()
        with watching(db.path, lambda kind, path: self.steps.append((kind, path))):
            self.write(db)
        self.states = [state(self.before), state(db.path)]
        db.vacuum()
        self.layout = layout(db.path)
        new, old = answers(db), self.states[0] and answers(self.start())
        self.answers = [old, new]

    def start(self):
        return copy(self.before, self.folder / "db")

    def judge(self, folder):
        """Check what a stopped writer left. Returns whether it had committed."""
        found = state(folder)
        assert found in self.states
        committed = self.states.index(found)
        paths = sorted(DRAFT.sub("draft", str(path.relative_to(folder))) for path in folder.rglob("*"))
        if (key := (committed, *paths)) not in self.judged:
            self.judged.add(key)
            db = copy(folder, self.folder / "asked")
            if found:
                assert db.verify()["ok"]
                assert answers(db) == self.answers[committed]
            else:
                with pytest.raises(reachdb.InputError, match="no database"):
                    db.info()
            db = reachdb.connect(folder)
            self.write(db)
            db.vacuum()
            assert layout(folder) == self.layout
        return committed


@pytest.fixture(scope="module", params=WRITERS)
def trial(request, original, tmp_path_factory):
    return Trial(*WRITERS[request.param], original, tmp_path_factory.mktemp("trial"))


def test_a_crash_at_every_step(trial, tmp_path):
    """A copy taken before a step is what a crash there leaves."""
    db, numbers = trial.start(), count()
    with watching(db.path, lambda kind, path: copy(db.path, tmp_path / str(next(numbers)))):
        trial.write(db)
    assert next(numbers) == len(trial.steps) >= 10
    committed = [trial.judge(tmp_path / str(at)) for at in range(len(trial.steps))]
    assert committed == sorted(committed)


def test_a_crash_at_every_step_of_a_removal(original, tmp_path):
    trial = Trial(append, remove_and_fold, original, tmp_path)
    assert "edges_changes_1" in trial.states[0][0].keys() - trial.states[1][0].keys()
    test_a_crash_at_every_step(trial, tmp_path)


@pytest.mark.parametrize("name", ["v1", "v1-plain"])
def test_a_crash_at_every_step_of_the_first_write_to_version_1(name, tmp_path):
    old, numbers = Path(__file__).parent.parent / "stored" / name, count()
    db, versions = copy(old, tmp_path / "db"), []
    with watching(db.path, lambda kind, path: copy(db.path, tmp_path / str(next(numbers)))):
        db.ingest(nodes=pa.table({"node": ["c"]}), remove=True, threads=1)
    for folder in (tmp_path / str(at) for at in range(next(numbers))):
        versions.append(json.loads((folder / "manifest.json").read_text())["version"])
        if versions[-1] == 1:
            assert contents(folder).items() >= contents(old).items()
        else:
            assert state(folder) == state(db.path) != state(old)
    assert versions == sorted(versions)
    assert set(versions) == {1, 2}
    assert db.verify()["ok"]


@pytest.mark.parametrize("fault", ["Ctrl-C", "full disk"])
def test_a_fault_at_every_step(trial, fault):
    """Ctrl-C comes once. A disk stays full, and allows only removals."""
    for stop in range(len(trial.steps)):
        if fault == "full disk" and trial.steps[stop][0] == "remove":
            continue
        db, numbers = trial.start(), count()

        def step(kind, path, numbers=numbers, stop=stop):
            at = next(numbers)
            if fault == "Ctrl-C" and at == stop:
                raise KeyboardInterrupt
            if fault == "full disk" and at >= stop and kind != "remove":
                raise OSError(errno.ENOSPC, "full", str(path))

        try:
            with noting_warnings(), watching(db.path, step):
                trial.write(db)
        except KeyboardInterrupt:
            assert fault == "Ctrl-C"
        except reachdb.ReachError as error:
            assert re.search("No space left", str(error))
            assert not any(db.path.glob("tmp-*"))
        else:
            assert fault == "full disk"  # only tidying up failed
            assert state(db.path) == trial.states[1]
        trial.judge(db.path)


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_writes_that_the_system_refuses(trial):
    """DuckDB, Arrow and Python each report a failed write in their own way."""
    refused = 0
    for size in (0, 100, 1000, 4000, 12_000, 25_000):
        db = trial.start()
        try:
            with noting_warnings(), files_limited_to(size):
                trial.write(db)
        except reachdb.ReachError as error:
            refused += 1
            assert re.search("File too large", str(error))
            assert state(db.path) == trial.states[0]
        trial.judge(db.path)
    assert refused >= 2


def test_a_query_on_a_full_disk_samples_in_memory(db):
    expected = answers(db)
    db.vacuum(cap=0)
    with noting_warnings() as noted, files_limited_to(2000):
        assert answers(db) == expected
    assert len(noted) == 2
    assert all("sampling in memory" in str(each.message) for each in noted)
    assert not any(db.path.rglob("tmp-*"))


def test_a_power_cut_finds_everything_synced_in_order(db):
    steps, data = [], db.path / "data"
    with watching(db.path, lambda kind, path: steps.append((kind, path))):
        db.ingest(edges=edges(1))
    *puts, swap = [at for at, (kind, _) in enumerate(steps) if kind == "rename"]
    assert len(puts) >= 4
    for at in (*puts, swap):
        assert steps[at - 1] == ("sync", steps[at][1])
        assert steps[at + 1] == ("sync", db.path if at == swap else data)
    assert min(at for at, (kind, path) in enumerate(steps) if (kind, path.parent) == ("remove", data)) > swap


def test_a_stopped_build_resumes_and_no_query_evicts_its_work(db, original, tmp_path):
    whole = copy(original, tmp_path / "whole")
    total = whole.index(epsilon=0.05, threads=1)["partitions"]
    db.vacuum(cap=0)

    def stop_at_the_fifth(kind, path):
        if kind == "write" and len(partitions(db)) == 4:
            raise KeyboardInterrupt

    db.index(epsilon=0.9)  # keeps the pilot, which is built first and lazily
    for path in partitions(db):
        if not path.name.startswith("pilot"):
            path.unlink()
    with pytest.raises(KeyboardInterrupt), watching(db.path, stop_at_the_fifth):
        db.index(epsilon=0.05, threads=1)
    db.run({**SEEDS, "random_seed": 1})
    assert len(partitions(db)) == 4
    assert db.index(epsilon=0.05, threads=1)["partitions_built"] == total - 4
    db.vacuum()
    assert contents(db.path / "index") == contents(whole.path / "index")


def test_ctrl_c_in_a_finaliser_is_not_lost(db):
    """Python would drop it, as it does while a kernel is being loaded."""

    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    class Matroid:
        def independent(self, chosen):
            Interrupted()
            time.sleep(60)
            pytest.fail("the interrupt was lost")

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            db.seeds(k=1, matroid=Matroid(), **ROUGH)
    finally:
        signal.signal(signal.SIGINT, handler)


def advance(db, version):
    db.ingest(edges=edges(version % 2))
    yield
    db.learn(epochs=2, dimensions=4)
    db.index(tags="all", items="all", epsilon=0.1)
    db.vacuum()


def write_for_ever(path, done):
    db = reachdb.connect(path)
    for version in count(done.value + 1):
        for _ in advance(db, version):
            done.value = version


def test_kill_9_at_random_moments(db, original, tmp_path, kills=4):
    calm, expected = copy(original, tmp_path / "calm"), []
    for version in (0, 1):
        started = time.perf_counter()
        list(advance(calm, version))
        cycle = time.perf_counter() - started
        expected.append((answers(calm), state(calm.path)[0]["edges"]))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["reachdb.ingest.run", "reachdb.query.prebuild", "pytest"])
    done, random = context.RawValue("i", 0), Random(0)
    for _ in range(kills):
        writer, started = context.Process(target=write_for_ever, args=(db.path, done)), done.value
        writer.start()
        try:
            while done.value == started and writer.is_alive():
                time.sleep(0.005)
            time.sleep(random.uniform(0, 2 * cycle))
        finally:
            writer.kill()
            writer.join()
        assert writer.exitcode == -9
        commits = json.loads((db.path / "manifest.json").read_text())["commit"]
        assert commits >= 1 + done.value  # no ingest that returned is lost
        assert db.verify()["ok"]
        assert (answers(db), state(db.path)[0]["edges"]) in expected
    list(advance(db, 1))
    for each in (db, calm):
        each.vacuum(cap=0)
    assert layout(db.path) == layout(calm.path)
