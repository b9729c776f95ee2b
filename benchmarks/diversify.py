"""`diversify`: quality, time and memory on the paper's networks, and against its authors' program.

Times are the query's own, on one thread, with its kernels loaded. Cold means that no index exists. Warm
requests have not been asked before. Memory is the peak of a new process that answers one cold request.
Facebook's leanings, and all of the large network, are synthetic.
"""

import runpy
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
from common import Bench, Row, figure, in_child, peak_mb, write_settings
from synthetic.powerlaw import powerlaw

import reachdb

BASELINES = ("myopic", "max-var", "min-var")
LARGER = {"k": 50, "attention": 5}
UNSEEN = ((48, 5), (52, 5), (49, 4), (51, 6), (50, 4))  # k and attention
TINY_NETWORKS = 60


def run(bench: Bench) -> Iterator[Row]:
    edges = pa.table({"source": [0, 1, 3], "target": [2, 2, 0], "prob": [0.3, 0.4, 0.5]})
    bench.fresh("diversify-tiny", edges=edges, nodes=leanings(4)).diversify(k=2, items=5)  # loads the kernels
    for part in (tiny, dblp, brexit, facebook, large):
        yield from part(bench)


def leanings(count: int) -> pa.Table:
    return pa.table({"node": np.arange(count), "leaning": np.random.default_rng(0).uniform(-1, 1, count)})


def tiny(bench: Bench) -> Iterator[Row]:
    tests = Path(__file__).resolve().parent.parent / "tests"
    sys.path.append(str(tests))
    network, shares = runpy.run_path(str(tests / "test_diversify.py"))["Tiny"], []
    for seed in range(1000, 1000 + TINY_NETWORKS):
        truth, k, attention = network(seed), 2 + seed % 2, 1 + seed % 3 // 2
        tables = {name: pa.Table.from_pylist(rows) for name, rows in truth.tables().items() if name != "prob"}
        db = bench.fresh("diversify-tiny", **tables, prob="column")
        pairs = [(each["node"], each["item"]) for each in db.diversify(k=k, attention=attention).assignments]
        if optimum := truth.optimum(k, dict.fromkeys(truth.users, attention)):
            shares.append(truth.gain(pairs) / optimum)
    case = f"{len(shares)} random tiny networks"
    yield figure(case, "mean share of the optimum", statistics.mean(shares), ">= 0.99")
    yield figure(case, "least share of the optimum", min(shares), ">= 0.95")


def quality(case: str, db: reachdb.Database, request: Row, best: float, runs: int) -> Iterator[Row]:
    gain = db.evaluate(answer=db.diversify(**request), runs=runs).value
    yield figure(case, "gain, by simulation", gain)
    yield figure(case, "gain a node", gain / db.info()["nodes"])
    yield figure(case, "share of the best known", gain / best, ">= 0.99")
    for method in BASELINES:
        rival = db.evaluate(answer=db.diversify(**request, method=method), runs=runs // 10).value
        yield figure(case, f"gain of {method}", rival, f"< {gain:.2f}")


def dblp(bench: Bench) -> Iterator[Row]:
    tables = {name: bench.data / "dblp-bsch" / f"{name}.csv" for name in ("edges", "nodes", "items")}
    db = bench.fresh("diversify-dblp", **tables, prob="const:0.25")
    yield from quality("DBLP:BSch", db, {"k": 5, "attention": 1}, 10.75, 1_000_000)


def brexit(bench: Bench) -> Iterator[Row]:
    case, folder = "Brexit", bench.data / "brexit"
    tables = {"edges": folder / "edges.csv.gz", "nodes": folder / "nodes.csv", "items": folder / "items.csv"}
    path = bench.fresh("diversify-brexit", **tables).path
    yield figure(case, "peak memory, MB", in_child(path, "diversify", **LARGER)["peak_mb"], "<= 500")
    with bench.fresh("diversify-brexit", **tables) as db:
        cold = db.diversify(**LARGER, threads=1).seconds
        warm = statistics.median(db.diversify(k=k, attention=each, threads=1).seconds for k, each in UNSEEN)
    with reachdb.connect(path) as db:
        reopened = db.diversify(k=47, attention=5, threads=1).seconds
        yield figure(case, "cold, seconds", cold)
        yield figure(case, "warm, seconds", warm)
        yield figure(case, "cold / warm", cold / warm, ">= 10")
        yield figure(case, "first on a new connection to the index, seconds", reopened)
        yield from quality(case, db, LARGER, 115.9, 100_000)


def facebook(bench: Bench) -> Iterator[Row]:
    """The authors' program never fades a probability, so it is met on stories that do not fade, too."""
    pairs = np.loadtxt(bench.data / "snap" / "facebook_combined.txt.gz", np.int64)
    arcs = np.concatenate([pairs, pairs[:, ::-1]])
    nodes, stories = leanings(int(arcs.max()) + 1), np.linspace(-1, 1, 25)
    peer = "tdem" in bench.peers and authors(bench, arcs, nodes["leaning"].to_numpy(), stories)
    if peer:
        yield figure("Facebook", "the authors' program, seconds", peer["seconds"])
        yield figure("Facebook", "the authors' program, peak memory, MB", peer["peak_mb"])
    for case, gamma in (("Facebook", 2.0), ("Facebook, no fading", 0.0)):
        items = pa.table({"item": np.arange(25), "leaning": stories, "gamma": np.full(25, gamma)})
        edges = pa.table({"source": arcs[:, 0], "target": arcs[:, 1]})
        db = bench.fresh("diversify-facebook", edges=edges, nodes=nodes, items=items, prob="wc")
        answer = db.diversify(**LARGER, threads=1)
        yield figure(case, "cold, seconds", answer.seconds)
        yield figure(case, "gain, by simulation", db.evaluate(answer=answer, runs=10_000).value)
        if peer:
            yield figure(case, "times faster than the authors", peer["seconds"] / answer.seconds, ">= 10")
            yield figure(
                case, "the authors' gain, by simulation", db.evaluate(answer=peer, runs=10_000).value
            )


def authors(bench: Bench, arcs: Any, users: Any, stories: Any) -> Row:
    """TDEM_extension at the paper's settings. The clock stops at its answer, before it runs its baselines."""
    program, folder = bench.peers["tdem"], bench.scratch / "tdem"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    np.savetxt(folder / "graph.txt", arcs, "%d")
    np.savetxt(folder / "users.txt", users, "%.9f")
    np.savetxt(folder / "stories.txt", stories, "%.9f")
    settings = {
        **{"probGraphFile": "graph.txt", "nodeLeaningsFile": "users.txt", "itemLeaningsFile": "stories.txt"},
        **{"outputFolder": "out", "n": len(users), "m": len(arcs), "nrItems": len(stories)},
        **{"k": LARGER["k"], "attentionConstraint": LARGER["attention"], "epsilon": 0.2, "ell": 1},
    }
    write_settings(folder / "config.txt", settings)
    command, started = [str(program.resolve()), "-c", "config.txt"], time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as child:
        if not any("computed TDEM" in line for line in child.stdout or ()):
            raise RuntimeError(f"{program} ended without an answer.")
        seconds, peak = time.perf_counter() - started, peak_mb(child.pid)
        child.terminate()
    chosen = np.loadtxt(folder / "out" / "assignment_tdem.txt", np.int64, skiprows=1, usecols=(0, 1))
    assignments = [{"node": node, "item": item} for node, item in chosen.tolist()]
    answer = {"query": "diversify", "request": LARGER, "assignments": assignments}
    return {**answer, "seconds": seconds, "peak_mb": peak}


def large(bench: Bench) -> Iterator[Row]:
    """The size of the paper's largest network of low probabilities."""
    case, count = "synthetic, 375,000 nodes", 375_000
    source, target = powerlaw(count, 1_400_000)
    probs = np.random.default_rng(1).uniform(0.008, 0.012, len(source))
    edges = pa.table({"source": source, "target": target, "prob": probs})
    db = bench.fresh("diversify-large", edges=edges, nodes=leanings(count))
    answer = in_child(db.path, "diversify", **LARGER, items=25, threads=1)
    yield figure(case, "cold in a new process, seconds", answer["seconds"], "< 60")
    yield figure(case, "peak memory, MB", answer.pop("peak_mb"), "<= 2000")
    yield figure(case, "proven ratio", answer["ratio"], ">= 0.602")
    yield figure(case, "gain, as estimated", answer["value"])
    yield figure(case, "gain, by simulation", db.evaluate(answer=answer, runs=10_000).value)
