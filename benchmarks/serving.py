"""What `reachdb serve` adds to a request, how it bears several clients, and what a report costs."""

import http.client
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
from common import REACHDB, Bench, Row, figure, status
from pyarrow import parquet

import reachdb

NODES, CLIENTS, ROUNDS, TURNS = 20_000, 8, 6, 12
ENDLESS = {"query": "seeds", "k": 50, "samples": 50_000_000, "no_index": True, "threads": 1}


class Server:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process, self.port = process, urlsplit(process.stdout.readline().strip()).port

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)

    def ask(self, request: Row) -> Row:
        """On a connection of its own, which is the dearer way."""
        with closing(self.connect()) as connection:
            connection.request("POST", "/query", json.dumps(request))
            return json.load(connection.getresponse())


def run(bench: Bench) -> Iterator[Row]:
    tables = bench.scratch / f"society-{NODES}"
    if not tables.exists():
        script = Path(__file__).parent / "synthetic" / "society.py"
        subprocess.run([sys.executable, script, str(NODES), tables], check=True, stdout=subprocess.DEVNULL)
    links = parquet.read_table(tables / "edges.parquet", columns=["source", "target"])
    db = bench.fresh("served", edges=links, nodes=tables / "nodes.parquet", prob="wc")
    ids = db.sql("SELECT node FROM nodes ORDER BY node LIMIT 20")["node"].to_pylist()
    requests = [
        *({"query": "seeds", "k": k} for k in (10, 50)),
        *({"query": "seeds", "k": 20, "where": f"age >= {age}"} for age in (30, 45)),
        {"query": "rounds", "k": 3, "rounds": 2},
        {"query": "spread", "seeds": ids},
    ]
    with serving(db) as server:
        yield from overhead(db, server, requests[0])
        yield from beside_a_slow_request(server, requests[0])
        yield from crowd(db, server, requests, ids)
    answer = db.run(requests[1])
    save = partial(answer.save, bench.scratch / "report.html")
    for name, show in ("a notebook's view", answer._repr_html_), ("the whole report", save):
        yield figure("report of seeds -k 50", f"{name}, ms", median(milliseconds(show) for _ in range(3)))


@contextmanager
def serving(db: reachdb.Database) -> Iterator[Server]:
    command = [*REACHDB, "serve", str(db.path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(process)
        finally:
            process.terminate()


def overhead(db: reachdb.Database, server: Server, request: Row) -> Iterator[Row]:
    sides = partial(db.run, request), partial(server.ask, request)
    pairs = [[milliseconds(side) for side in sides] for _ in range(200)]
    own, served = (cpu_milliseconds(side, server.process.pid) for side in sides)
    yield figure("one client", "more CPU through the server, with the client's, ms", served - own, "<= 5")
    yield figure("one client", "in Python, ms", median(own for own, _ in pairs))
    yield figure("one client", "more through the server, ms", median(b - a for a, b in pairs), "<= 5")


def beside_a_slow_request(server: Server, request: Row) -> Iterator[Row]:
    def typical() -> float:
        return median(milliseconds(partial(server.ask, request)) for _ in range(50))

    alone = typical()
    with closing(server.connect()) as slow:
        slow.request("POST", "/query", json.dumps(ENDLESS))
        time.sleep(0.3)
        yield figure("beside a slow request", "time over that alone", typical() / alone, "<= 3")


def crowd(db: reachdb.Database, server: Server, requests: list[Row], ids: list[int]) -> Iterator[Row]:
    """In each round an ingest commits while the clients ask. Either side of it gives a right answer."""

    def truths() -> list[Row]:
        return [steady(db.run(request).to_dict()) for request in requests]

    def client(seed: int) -> list[tuple[int, Row]]:
        places = np.random.default_rng(seed).integers(len(requests), size=TURNS)
        return [(at, steady(server.ask(requests[at]))) for at in places]

    before, wrong, sizes = truths(), 0, []
    for turn in range(ROUNDS):
        with ThreadPoolExecutor(CLIENTS) as pool:
            asked = pool.map(client, range(turn * CLIENTS, (turn + 1) * CLIENTS))
            added = {"source": ids[turn], "target": ids[-1 - turn]}
            db.ingest(edges=pa.Table.from_pylist([added]), append=True, merge="last")
            answers = [pair for each in asked for pair in each]
        after = truths()
        wrong += sum(answer not in (before[at], after[at]) for at, answer in answers)
        before = after
        sizes.append(status(server.process.pid)["RssAnon"] * 1024 / 1e6)
    case = f"{CLIENTS} clients, {ROUNDS * CLIENTS * TURNS:,} requests, {ROUNDS} commits"
    yield figure(case, "errors, or answers unlike the library's", wrong, "= 0")
    for commit, size in enumerate(sizes, 1):
        yield figure(case, f"the server's own memory after commit {commit}, MB", size)
    yield figure(
        case, "the last over the most in the first half", sizes[-1] / max(sizes[: ROUNDS // 2]), "<= 1.2"
    )


def steady(answer: Row) -> Row:
    return {name: value for name, value in answer.items() if name not in ("seconds", "io")}


def cpu_milliseconds(call: Callable[[], object], other: int, calls: int = 200) -> float:
    """For one call, in this process and another together."""

    def used() -> float:
        ticks = Path(f"/proc/{other}/stat").read_text().rpartition(")")[2].split()[11:13]
        return time.process_time() + sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    started = used()
    for _ in range(calls):
        call()
    return 1000 * (used() - started) / calls


def milliseconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - started)
