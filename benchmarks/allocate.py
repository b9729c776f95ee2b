"""`allocate`: regret, time and memory on Flixster, and on a synthetic graph of a million nodes.

    python benchmarks/allocate.py DATA SCRATCH [--tirm EXECUTABLE] [--only NAME]

Flixster's topic probabilities are not public. It is run with `wc`, and with ten synthetic topics.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

import reachdb

Row = dict[str, Any]

TOPICS = 10
RUNS = 2_000_000  # leaves each Flixster ad a standard error of 0.1 to 0.2% of its budget
PEER_SECONDS = 60

# The peak is the process's own high-water mark: `ru_maxrss` would start from its parent's.
CHILD = """
import json, re, sys, reachdb
answer = reachdb.connect(sys.argv[1]).allocate(**json.loads(sys.argv[2])).to_dict()
peak = int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps({**answer, "peak_mb": peak * 1024 / 1e6}))
"""


def run(data: Path, scratch: Path, tirm: Path | None = None, only: str = "") -> list[Row]:
    """One row for each figure. `only` selects the parts whose names contain it."""
    scratch.mkdir(parents=True, exist_ok=True)
    flixster = data / "flixster"
    parts = {
        "speed": lambda: speed(plain(flixster, scratch), flixster, scratch, tirm),
        "wc-1": lambda: regret("Flixster wc", plain(flixster, scratch), 1),
        "wc-5": lambda: regret("Flixster wc", plain(flixster, scratch), 5),
        "topics-1": lambda: regret("Flixster, synthetic topics", topical(flixster, scratch), 1),
        "topics-5": lambda: regret("Flixster, synthetic topics", topical(flixster, scratch), 5),
        "published": lambda: published(plain(flixster, scratch)),
        "million": lambda: million(scratch),
    }
    return [row for name, part in parts.items() if only in name for row in part()]


def figure(case: str, measure: str, value: float, target: str = "") -> Row:
    return {"case": case, "measure": measure, "value": round(value, 4), "target": target}


def share(answer: Row, field: str = "value") -> float:
    return 100 * answer[field] / sum(ad["budget"] for ad in answer["ads"])


def regret(case: str, path: Path, attention: int) -> Iterator[Row]:
    case, database = f"{case}, attention {attention}", reachdb.connect(path)
    answer = database.allocate(attention=attention).to_dict()
    simulated = database.evaluate(answer=answer, runs=RUNS).to_dict()
    yield figure(case, "regret by simulation, % of budgets", share(simulated), "<= 0.5")
    yield figure(case, "regret as reported, % of budgets", share(answer))
    yield figure(case, "seeds", len(answer["assignments"]))


def published(path: Path) -> Iterator[Row]:
    for method in ("tirm", "myopic", "myopic+"):
        answer = reachdb.connect(path).allocate(method=method).to_dict()
        yield figure(f"Flixster wc, {method}", "regret as reported, % of budgets", share(answer))


def speed(path: Path, flixster: Path, scratch: Path, tirm: Path | None) -> Iterator[Row]:
    case, colds = "Flixster wc, attention 1", []
    reachdb.connect(path).allocate()  # compiles
    for _ in range(3):
        shutil.rmtree(path / "index")
        database = reachdb.connect(path)
        colds.append(database.allocate().seconds)
    ads, warms = database.allocate().ads, []
    for factors in np.random.default_rng(0).uniform(0.8, 1.2, (9, len(ads))):
        budgets = {ad["item"]: float(ad["budget"] * factor) for ad, factor in zip(ads, factors, strict=True)}
        warms.append(database.allocate(budgets=budgets).seconds)
    cold, warm = statistics.median(colds), statistics.median(warms)
    child, whole = cold_process(path)
    yield figure(case, "cold, s", cold)
    yield figure(case, "cold, as a whole process, s", whole)
    yield figure(case, "peak memory, MB", child["peak_mb"], "<= 500")
    yield figure(case, "new budgets, s", warm)
    yield figure(case, "cold / new budgets", cold / warm, ">= 5")
    if tirm:
        seconds, finished, peak = peer(tirm, flixster, scratch / "tirm")
        bound = "" if finished else " (stopped unfinished: at least)"
        yield figure(case, f"authors' TIRM, s{bound}", seconds)
        yield figure(case, f"authors' TIRM, peak MB{bound}", peak)
        yield figure(case, f"authors' TIRM / our whole process{bound}", seconds / whole, ">= 20")


def million(scratch: Path) -> Iterator[Row]:
    case, path = "synthetic million nodes, 20 ads", scratch / "million.reachdb"
    if not path.exists():
        rng = np.random.default_rng(0)
        names = [f"ad{at}" for at in range(20)]
        reachdb.connect(path).ingest(
            edges=topic_edges(*power_law(10**6, 10**7), rng),
            items=pa.table({"item": names, "budget": rng.uniform(500, 1500, len(names))}),
            item_tags=mixes(names, rng.dirichlet(np.full(TOPICS, 0.5), len(names))),
            clicks=topic_clicks(10**6, rng),
            prob="column",
        )
    answer, seconds = cold_process(path, memory="2GB")
    yield figure(case, "cold, as a whole process, s", seconds)
    yield figure(case, "peak memory, MB", answer["peak_mb"], "<= 2000")
    yield figure(case, "seeds", len(answer["assignments"]), ">= 2000")
    yield figure(case, "regret as reported, % of budgets", share(answer))
    warm = reachdb.connect(path).allocate(memory="2GB", budgets={"ad0": 1000})
    yield figure(case, "new budgets, s", warm.seconds)


def cold_process(path: Path, **options: Any) -> tuple[Row, float]:
    shutil.rmtree(path / "index", ignore_errors=True)
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", CHILD, str(path), json.dumps(options)])
    return json.loads(output), time.perf_counter() - started


def plain(flixster: Path, scratch: Path) -> Path:
    path = scratch / "flixster.reachdb"
    if not path.exists():
        reachdb.connect(path).ingest(edges=flixster / "edges.txt", prob="wc", **ad_tables(flixster))
    return path


def topical(flixster: Path, scratch: Path) -> Path:
    """As in the paper, each ad has 0.91 of its mix on a topic of its own."""
    path = scratch / "flixster-topics.reachdb"
    if not path.exists():
        edges = topic_edges(*flixster_arcs(flixster), np.random.default_rng(0), each=TOPICS)
        item_tags = mixes([f"ad{at}" for at in range(TOPICS)], 0.01 + 0.9 * np.eye(TOPICS))
        reachdb.connect(path).ingest(edges=edges, item_tags=item_tags, prob="column", **ad_tables(flixster))
    return path


def ad_tables(flixster: Path) -> Row:
    return {"items": flixster / "items.csv", "clicks": flixster / "clicks.csv.gz"}


def flixster_arcs(flixster: Path) -> tuple[np.ndarray, np.ndarray]:
    arcs = np.unique(np.loadtxt(flixster / "edges.txt", np.int64), axis=0)
    sources, targets = arcs[arcs[:, 0] != arcs[:, 1]].T
    return sources, targets


def power_law(nodes: int, arcs: int) -> tuple[np.ndarray, np.ndarray]:
    """A Chung-Lu graph of exponent 2.5."""
    rng, weights = np.random.default_rng(1), (np.arange(nodes) + 10.0) ** (-1 / 1.5)
    sources, targets = rng.permutation(nodes)[
        rng.choice(nodes, (2, int(1.03 * arcs)), p=weights / weights.sum())
    ]
    distinct = np.sort((sources * nodes + targets)[sources != targets])
    distinct = distinct[np.diff(distinct, prepend=-1) > 0]
    return np.divmod(rng.choice(distinct, arcs, replace=False), nodes)


def topic_edges(
    sources: np.ndarray, targets: np.ndarray, rng: np.random.Generator, each: int = 2
) -> pa.Table:
    """Every arc gets `each` synthetic topics. Its mean probability over all topics is about that of `wc`."""
    topics = (rng.integers(TOPICS, size=(len(sources), 1)) + np.arange(each)).ravel() % TOPICS
    probs = (TOPICS / each / np.bincount(targets)[targets]).repeat(each) * rng.uniform(0, 2, len(topics))
    ends = {"source": sources.repeat(each), "target": targets.repeat(each)}
    return pa.table({**ends, "tag": topic_names(topics), "prob": np.minimum(probs, 1)})


def topic_clicks(nodes: int, rng: np.random.Generator) -> pa.Table:
    users, topics = np.divmod(np.arange(nodes * TOPICS), TOPICS)
    return pa.table({"node": users, "tag": topic_names(topics), "prob": rng.uniform(0.01, 0.03, len(users))})


def mixes(names: list[str], weights: np.ndarray) -> pa.Table:
    topics = topic_names(np.tile(np.arange(TOPICS), len(names)))
    return pa.table({"item": np.repeat(names, TOPICS), "tag": topics, "weight": weights.ravel()})


def topic_names(topics: np.ndarray) -> pa.Array:
    return pa.array([f"topic{at}" for at in range(TOPICS)]).take(topics)


def peer(executable: Path, flixster: Path, folder: Path) -> tuple[float, bool, float]:
    """The authors' program on the same input: its seconds, whether it finished, and its peak in MB.

    It deletes ./temp, so it gets a folder of its own.
    """
    folder.mkdir(exist_ok=True)
    write_peer_input(flixster, folder)
    started, peak = time.perf_counter(), 0.0
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen([executable.resolve(), "-c", "config.txt"], cwd=folder, stdout=log)
        try:
            while process.poll() is None and time.perf_counter() - started < PEER_SECONDS - 0.1:
                pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                peak = max(peak, pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
                time.sleep(0.05)
            code = process.poll()
        finally:
            process.kill()
            process.wait()
    if code:
        raise RuntimeError(f"{executable} failed with code {code}: see {folder / 'log.txt'}.")
    return time.perf_counter() - started, code == 0, peak


def write_peer_input(flixster: Path, folder: Path) -> None:
    """One topic with `wc` probabilities, at the paper's epsilon."""
    sources, targets = flixster_arcs(flixster)
    items, clicks = (csv.read_csv(path) for path in ad_tables(flixster).values())
    rates = (
        clicks.sort_by([("node", "ascending"), ("item", "ascending")])["prob"]
        .to_numpy()
        .reshape(-1, len(items))
    )
    np.savetxt(folder / "graph.txt", np.c_[sources, targets, 1 / np.bincount(targets)[targets]], "%d %d %.8f")
    np.savetxt(folder / "mixes.txt", np.ones(len(items)), "%g")
    np.savetxt(folder / "budgets.txt", np.c_[items["budget"], items["cpe"]], "%g")
    np.savetxt(folder / "clicks.txt", rates, "%g")
    settings = {
        **{"probGraphFile": "graph.txt", "itemDistsFile": "mixes.txt", "budgetsFile": "budgets.txt"},
        **{"nodeCTRfile": "clicks.txt", "outputFolder": "results", "n": len(rates), "m": len(sources)},
        **{"nrTopics": 1, "nrCompanies": len(items), "attentionConstraint": 1, "epsilon": 0.1, "lambda": 0},
    }
    (folder / "config.txt").write_text("".join(f"{name} : {value}\n" for name, value in settings.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--tirm", type=Path, help="the executable of github.com/aslayci/TIRM")
    parser.add_argument(
        "--only", default="", help="speed, wc-1, wc-5, topics-1, topics-5, published or million"
    )
    for each in run(**vars(parser.parse_args())):
        print(json.dumps(each), flush=True)
