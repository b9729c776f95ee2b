"""The store under strain: what 10,000 mixed queries leave behind, and how soon Ctrl-C and refusals come.

Every network is synthetic.
"""

import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any

from common import REACHDB, Bench, Row, figure, status

import reachdb
from reachdb._synthetic import synthetic_files

QUERIES = 10_000
TAGS = ("jazz", "rock", "folk", "pop", "soul")
ITEMS = ("vinyl", "tickets", "radio")
SLOW = ("tags", "campaign", "diversify", "allocate")  # asked less often
MOMENTS = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)  # shares of an undisturbed run's time


def run(bench: Bench) -> Iterator[Row]:
    for section in (soak, refusals, interrupts):
        yield from section(bench)


def demo(scratch: Path) -> reachdb.Database:
    folder = scratch / "soak"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, content in synthetic_files().items():
        (folder / name).write_bytes(content)
    database = reachdb.connect(folder / "demo.reachdb")
    database.ingest(**{path.stem: path for path in folder.glob("*.csv")})
    database.learn()
    return database


def requests(random: Random) -> list[Row]:
    """One request for each query. Seeds, audiences and tags vary, so new partitions keep being built."""
    nodes, k = random.sample(range(600), 3), random.randint(1, 5)
    tags, item = random.sample(TAGS, 2), random.choice(ITEMS)
    common = {"epsilon": 0.5, "random_seed": random.randrange(3)}
    common |= random.choice([{}, {}, {"where": f"age < {random.randint(25, 65)}"}, {"no_index": True}])
    own: dict[str, Row] = {
        "spread": {"seeds": nodes, "tags": random.choice([None, tags])},
        "seeds": {"k": k, "exclude": nodes, **random.choice([{}, {"tags": tags}, {"item": item}])},
        "tags": {"r": 2, "seeds": nodes},
        "campaign": {"k": k, "r": 2},
        "diversify": {"k": k, "items": ITEMS},
        "allocate": {"items": ITEMS, "budgets": {item: 10 + k}},
        "revenue": {"k": k, "items": ITEMS},
        "rounds": {"k": k, "rounds": 2},
        "block": {"sources": nodes, "max_nodes": k},
        "opinion": {"k": k, "item": item},
    }
    checked = {"query": "evaluate", "answer": {"query": "seeds", "seeds": nodes}, "runs": 200}
    return [*({"query": name, **options, **common} for name, options in own.items()), checked]


def resources() -> dict[str, float]:
    fields = status()
    return {
        "own memory, MB": fields["RssAnon"] * 1024 / 1e6,
        "resident memory, MB": fields["VmRSS"] * 1024 / 1e6,
        "open files": len(list(Path("/proc/self/fd").iterdir())),
        "mappings": Path("/proc/self/maps").read_text().count("\n"),
        "threads": fields["Threads"],
    }


def soak(bench: Bench) -> Iterator[Row]:
    """Flat means that once the bounded caches have filled, the second half adds nothing."""
    database, random, halves = demo(bench.scratch), Random(0), []
    database.vacuum(cap="100MB")
    for _ in range(2):
        for _ in range(QUERIES // 2):
            choices = requests(random)
            database.run(*random.choices(choices, [1 if each["query"] in SLOW else 8 for each in choices]))
        halves.append(resources() | {"index on disk, MB": database.info()["index_bytes"] / 1e6})
    for measure, value in halves[1].items():
        yield figure(f"{QUERIES:,} mixed queries", measure, value, f"<= {1.1 * halves[0][measure]:.0f}")
        yield figure(f"{QUERIES:,} mixed queries", f"{measure}, halfway", halves[0][measure])


def refusals(bench: Bench) -> Iterator[Row]:
    database, ordinary = demo(bench.scratch), requests(Random(0))
    for request in ordinary:  # compiles and loads the kernels
        database.run(request)
    absurd = [{**request, "epsilon": 1e-9} for request in ordinary[:-1]]
    absurd += [{**ordinary[-1], "runs": 10**12}, {"query": "rounds", "k": 1, "rounds": 10**9}]
    seconds = []
    for request in absurd:
        started = time.perf_counter()
        try:
            database.run(request)
        except reachdb.LimitError:
            seconds.append(time.perf_counter() - started)
        else:
            raise AssertionError(f"{request} was not refused")
    yield figure(f"{len(absurd)} absurd requests", "slowest refusal, seconds", max(seconds), "< 1")


def start(arguments: list[Any]) -> subprocess.Popen[bytes]:
    """A shell's background jobs ignore Ctrl-C, so the child is told to heed it."""
    return subprocess.Popen(
        [*REACHDB, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def interrupts(bench: Bench) -> Iterator[Row]:
    """From the signal to the end of the process, with its tidying up."""
    path, edges = bench.scratch / "interrupted.reachdb", bench.power_law()
    shutil.rmtree(path, ignore_errors=True)
    commands = {
        "ingest": ["ingest", path, "--edges", edges],
        "index": ["index", path, "--epsilon", 0.015],
        "seeds": ["seeds", path, "-k", 50, "--epsilon", 0.01],
    }
    for name, arguments in commands.items():
        shutil.rmtree(path / "index", ignore_errors=True)
        started = time.perf_counter()
        if code := start(arguments).wait():
            raise AssertionError(f"{name} exited with {code}")
        whole, delays = time.perf_counter() - started, []
        for moment in MOMENTS:
            shutil.rmtree(path / "index", ignore_errors=True)
            process = start(arguments)
            time.sleep(moment * whole)
            sent = time.perf_counter()
            process.send_signal(signal.SIGINT)
            if process.wait() in (130, -signal.SIGINT) or time.perf_counter() - sent > 0.01:
                delays.append(time.perf_counter() - sent)
        if not reachdb.connect(path).verify()["ok"]:
            raise AssertionError(f"an interrupted {name} left damage")
        case = f"million, {name} of {whole:.1f} s, {len(delays)} interruptions"
        yield figure(case, "longest wait after Ctrl-C, seconds", max(delays), "< 1")
