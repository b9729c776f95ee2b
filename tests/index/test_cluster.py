"""Builds on a real Dask cluster, on the loopback address, write what local builds write."""

import logging
import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from command_line import run
from storing import contents, copy, edges, partitions

import reachdb
from reachdb.base.progress import listening
from reachdb.index.jobs import cluster as cluster_module

pytest_plugins = ["store_fixtures"]
distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")  # comes with Dask
BUILD = {"tags": "all", "items": "all", "where": "age < 60", "epsilon": 0.05}


def on_loopback(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},  # or it takes port 8787
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with on_loopback(2) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def local(original, tmp_path_factory):
    db = copy(original, tmp_path_factory.mktemp("local") / "db")
    db.index(**BUILD)
    return contents(db.path / "index")


@contextmanager
def after_the_first_partition(action):
    pending = [action]

    @contextmanager
    def listener(label, total):
        yield lambda steps: pending and label == "Indexing" and pending.pop()()

    with listening(listener):
        yield
    assert not pending


def listening_hosts():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def test_two_workers_write_the_same_bytes(db, client, local):
    report = db.index(**BUILD, client=client)
    assert contents(db.path / "index") == local
    assert report["partitions_built"] == report["partitions"] == len(partitions(db))
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert db.index(**BUILD, client=client)["partitions_built"] == 0
    assert listening_hosts() == {"127.0.0.1"}


def test_the_command_line_takes_a_schedulers_address(db, cluster, local):
    options = [word for name, value in BUILD.items() for word in (f"--{name}", value)]
    outcome = run(["index", db.path, *options, "--scheduler", cluster.scheduler_address])
    assert (outcome.status, outcome.err) == (0, "")
    assert contents(db.path / "index") == local


def test_a_change_during_the_build_stops_it(db, client):
    with (
        after_the_first_partition(lambda: db.ingest(edges=edges(1))),
        pytest.raises(reachdb.ReachError, match="changed during the build"),
    ):
        db.index(**BUILD, client=client)
    assert db.verify()["ok"]


def test_workers_that_cannot_see_the_directory(db, client, tmp_path, monkeypatch):
    task = cluster_module._Task.__init__
    for elsewhere in (tmp_path / "nothing", copy(db.path, tmp_path / "a copy").path):
        monkeypatch.setattr(
            cluster_module._Task, "__init__", lambda self, _, *rest, at=elsewhere: task(self, at, *rest)
        )
        with pytest.raises(reachdb.ReachError, match="do not share"):
            db.index(tags="all", client=client)


def test_a_client_that_closes(db, client):
    with after_the_first_partition(client.close), pytest.raises(reachdb.ReachError, match=r"dropped|closed"):
        db.index(**BUILD, client=client)
    with pytest.raises(reachdb.ReachError, match="closed"):
        db.index(**BUILD, client=client)


def test_a_build_that_loses_its_scheduler_resumes_without_one(db, local):
    with (
        on_loopback(1, processes=False) as doomed,
        after_the_first_partition(doomed.close),
        pytest.raises(reachdb.ReachError, match="dropped"),
    ):
        db.index(**BUILD, scheduler=doomed.scheduler_address)
    report = db.index(**BUILD)
    assert 0 < report["partitions_built"] < report["partitions"]
    db.vacuum()
    assert contents(db.path / "index") == local


def test_a_scheduler_that_is_killed_leaves_one_line(db, caplog, monkeypatch):
    """It has no worker, so the build is still waiting when it dies."""
    script = (
        "import os, time; from test_cluster import on_loopback; cluster = on_loopback(0); "
        "print(cluster.scheduler_address, flush=True)\n"
        "for _ in range(6000): time.sleep(0.02); cluster.scheduler.tasks and os._exit(0)"
    )
    paths = os.pathsep.join([str(Path(__file__).parent), str(Path(__file__).parents[1])])
    command, environment = [sys.executable, "-c", script], os.environ | {"PYTHONPATH": paths}
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as scheduler:
        try:
            outcome = run(["index", db.path, "--scheduler", scheduler.stdout.readline().strip()])
        finally:
            scheduler.kill()
    assert (outcome.status, outcome.err.count("\n")) == (1, 1) and "dropped" in outcome.err
    assert [record.getMessage() for record in caplog.records if record.name == "distributed.client"] == []


def test_a_scheduler_that_does_not_answer(db, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(reachdb.ReachError, match="Cannot reach a Dask scheduler"):
            db.index(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(reachdb.InputError, match=r"pip install 'dask\[distributed\]'"):
        db.index(scheduler="unused")


def die_in_a_write(marker):
    """On a worker: the first worker to write its second partition is killed with half of it written."""
    from reachdb.store import partitions

    write, calls = partitions.write_arrays, []

    def dying(path, *arguments):
        write(path, *arguments)
        calls.append(path)
        if len(calls) == 2 and not marker.exists():
            marker.touch()
            os.truncate(path, 1000)
            os.kill(os.getpid(), signal.SIGKILL)

    partitions.write_arrays = dying


def test_a_worker_killed_midway_changes_no_byte(db, client, local, tmp_path):
    client.run(die_in_a_write, tmp_path / "killed")
    db.index(**BUILD, client=client)
    assert (tmp_path / "killed").exists()
    assert any(db.path.glob("index/*/tmp-*"))
    assert db.vacuum()["partitions_removed"] == 0
    assert contents(db.path / "index") == local
