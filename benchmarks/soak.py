"""The store under strain: what 10,000 mixed queries leave behind, and how soon Ctrl-C and refusals come.

    python benchmarks/soak.py DATA SCRATCH [--only soak|refusals|interrupts] [--queries N] [--edges FILE]

Every network is synthetic. Ctrl-C is timed on SCRATCH/million.txt, which is written if it is missing.
Needs Linux.
"""

import argparse
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any

import reachdb
from reachdb._synthetic import synthetic_files

Row = dict[str, Any]

PROGRAM = [sys.executable, "-c", "import sys; from reachdb.cli.main import main; sys.exit(main())"]
TAGS = ("jazz", "rock", "folk", "pop", "soul")
ITEMS = ("vinyl", "tickets", "radio")
SLOW = ("tags", "campaign", "diversify", "allocate")  # asked less often
MOMENTS = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)  # shares of an undisturbed run's time


def run(
    data: Path, scratch: Path, only: str = "", queries: int = 10_000, edges: Path | None = None
) -> list[Row]:
    scratch.mkdir(parents=True, exist_ok=True)
    parts = {
        "soak": lambda: soak(scratch, queries),
        "refusals": lambda: refusals(scratch),
        "interrupts": lambda: interrupts(scratch, edges or million(data, scratch)),
    }
    return [row for name, part in parts.items() if only in ("", name) for row in part()]


def figure(case: str, measure: str, value: float, target: str = "") -> Row:
    return {"case": case, "measure": measure, "value": round(value, 3), "target": target}


def million(data: Path, scratch: Path) -> Path:
    path = scratch / "million.txt"
    if not path.exists():
        tool = data.parent / "tools" / "powerlaw.py"
        subprocess.run([sys.executable, tool, "1000000", "10000000", path], check=True)
    return path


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
    status = Path("/proc/self/status").read_text()
    fields = {name: int(value) for name, value in re.findall(r"(\w+):\s+(\d+)", status)}
    return {
        "own memory, MB": fields["RssAnon"] * 1024 / 1e6,
        "resident memory, MB": fields["VmRSS"] * 1024 / 1e6,
        "open files": len(list(Path("/proc/self/fd").iterdir())),
        "mappings": Path("/proc/self/maps").read_text().count("\n"),
        "threads": fields["Threads"],
    }


def soak(scratch: Path, queries: int) -> Iterator[Row]:
    """Flat means that once the bounded caches have filled, the second half adds nothing."""
    database, random = demo(scratch), Random(0)
    database.vacuum(cap="100MB")
    for done in range(1, queries + 1):
        choices = requests(random)
        database.run(*random.choices(choices, [1 if each["query"] in SLOW else 8 for each in choices]))
        if done in (queries // 10, queries // 4, queries // 2, queries * 3 // 4, queries):
            found = resources() | {"index on disk, MB": database.info()["index_bytes"] / 1e6}
            for measure, value in found.items():
                target = "flat" * (done == queries)
                yield figure(f"demo network, after {done:,} mixed queries", measure, value, target)


def refusals(scratch: Path) -> Iterator[Row]:
    database, ordinary = demo(scratch), requests(Random(0))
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
    yield figure(f"{len(absurd)} absurd requests", "slowest refusal, seconds", max(seconds), "at once")


def start(arguments: list[Any]) -> subprocess.Popen[bytes]:
    """A shell's background jobs ignore Ctrl-C, so the child is told to heed it."""
    return subprocess.Popen(
        [*PROGRAM, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def interrupts(scratch: Path, edges: Path) -> Iterator[Row]:
    """From the signal to the end of the process, with its tidying up."""
    path = scratch / "interrupted.reachdb"
    shutil.rmtree(path, ignore_errors=True)
    commands = {
        "ingest": ["ingest", path, "--edges", edges],
        "index": ["index", path, "--epsilon", 0.015],
        "seeds": ["seeds", path, "-k", 50, "--epsilon", 0.01],
    }
    for name, arguments in commands.items():
        shutil.rmtree(path / "index", ignore_errors=True)
        started = time.perf_counter()
        if status := start(arguments).wait():
            raise AssertionError(f"{name} exited with {status}")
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
        case = f"{edges.stem}, {name} of {whole:.1f} s, {len(delays)} interruptions"
        yield figure(case, "longest wait after Ctrl-C, seconds", max(delays), "< 1")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--only", default="", choices=["", "soak", "refusals", "interrupts"])
    parser.add_argument("--queries", type=int, default=10_000)
    parser.add_argument("--edges", type=Path)
    for row in run(**vars(parser.parse_args())):
        print(json.dumps(row))
