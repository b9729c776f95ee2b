"""Each limit gives a clear refusal, and work that nobody waits for stops."""

import json
import threading
import time
from concurrent.futures import CancelledError

import pytest
from serving import STALL, Stalls, reply, serving

from reachdb.base.workers import checkpoint, run_tasks, stopped_by

pytest_plugins = ["demo_fixtures"]

QUICK = {"query": "seeds", "k": 2}


@pytest.fixture
def stalls(demo_db, monkeypatch):
    return Stalls(demo_db, monkeypatch)


def test_a_large_body(demo_db):
    with serving(demo_db, max_body=1000) as client:
        assert "1 KB" in client.post(b" " * 4_000_000, Connection="close").error(413)
        assert "1 KB" in client.post(iter([b" " * 600] * 5)).error(413)  # in chunks, with no length
        assert "1 KB" in client.post(None, **{"Content-Length": str(10**12)}).error(413)  # which never comes
        assert client.post(json.dumps(QUICK).ljust(1000).encode()).status == 200


def test_a_slow_request_holds_up_no_other_and_stops_when_its_client_hangs_up(demo_db, stalls):
    with serving(demo_db) as client:
        for path in ("/query", "/page/view", "/report.html"):
            slow = client.send("POST", path, STALL)
            assert stalls.started.acquire(timeout=30)
            assert len(client.post(QUICK).json()["seeds"]) == 2
            assert not stalls.stopped.acquire(blocking=False)
            slow.close()
            assert stalls.stopped.acquire(timeout=30)


def test_too_many_in_flight(demo_db, stalls):
    with serving(demo_db, workers=1, queue=1) as client:
        running = client.send("POST", "/query", STALL)
        assert stalls.started.acquire(timeout=30)
        waiting = client.send("POST", "/page/view", QUICK).getresponse()
        assert "Waiting" in json.loads(waiting.readline())["progress"]["label"]
        refused = client.post(QUICK)
        assert "busy" in refused.error(503) and refused.headers["Retry-After"]
        assert client.get("/info").status == 200
        running.close()
        assert any("value" in json.loads(line) for line in waiting)
        waiting.read()
        assert client.post(QUICK).status == 200


def test_the_time_limit(demo_db, stalls):
    with serving(demo_db, timeout=0.5) as client:
        plain, streamed = (client.send("POST", path, STALL) for path in ("/query", "/page/view"))
        assert "0.5 s" in reply(plain).error(504)
        assert "0.5 s" in json.loads(reply(streamed).body.splitlines()[-1])["error"]
        assert stalls.stopped.acquire(timeout=30) and stalls.stopped.acquire(timeout=30)


@pytest.mark.parametrize(
    "request_",
    [
        {"query": "seeds", "k": 1, "where": "node < (SELECT max(hash(range)) FROM range(1e12::BIGINT))"},
        {"query": "seeds", "k": 1, "samples": 50_000_000, "no_index": True},
        {"query": "evaluate", "answer": {"query": "seeds", "seeds": list(range(300))}, "runs": 50_000_000},
    ],
    ids=["sql", "sampling", "simulation"],
)
def test_real_work_can_be_stopped(request_, demo_db):
    stop = threading.Event()
    threading.Timer(0.1, stop.set).start()
    with pytest.raises(CancelledError), stopped_by(stop):
        demo_db.run({**request_, "threads": 1})


def test_a_stop_reaches_nested_threads_and_no_others():
    stop, passed = threading.Event(), []

    def inner(_):
        stop.set()
        other = threading.Thread(target=lambda: passed.append(checkpoint()))
        other.start()
        other.join()
        for _ in range(100):
            checkpoint()
            time.sleep(0.01)
        passed.append("not stopped")

    with pytest.raises(CancelledError), stopped_by(stop):
        run_tasks(lambda _: run_tasks(inner, [0, 1], 2), [0, 1], 2)
    checkpoint()
    assert set(passed) == {None}
