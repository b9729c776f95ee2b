"""`--reach`, `--fair`, what the other follow-ups cost, and `block --model ic` beside SandIMIN.

SandIMIN (github.com/wjh0116/IMIN) runs at its README's settings. Its time is its own, without loading the
graph. It keeps its choice to itself, so the executable must also print `blocked:` and the nodes.
"""

import re
import subprocess
import time
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
from common import Bench, Row, figure, numbered_arcs

import reachdb

BEST_WORST_SHARE = 0.0665
_RUNS = 20_000


def run(bench: Bench) -> Iterator[Row]:
    for section in (goal, fair, costs, block):
        yield from section(bench)


def goal(bench: Bench) -> Iterator[Row]:
    edges, nodes = (
        bench.data / "villages" / name for name in ("microfi_edges.txt", "microfi_households.csv")
    )
    database = bench.fresh("villages", edges=edges, nodes=nodes, undirected=True, column={"node": "hh"})
    seconds, answer = _timed(database, query="seeds", reach="30%")
    simulated = database.evaluate(answer=answer, runs=_RUNS).value
    yield figure("villages, --reach 30%", "seeds", len(answer.seeds), "<= 275")
    yield figure("villages, --reach 30%", "simulated / goal", simulated / answer.goal, ">= 1")
    yield figure("villages, --reach 30%", "warm, s", seconds)


def fair(bench: Bench) -> Iterator[Row]:
    tables = {name: bench.data / "antelope" / f"{name}.csv" for name in ("edges", "nodes")}
    database, case = bench.fresh("antelope", prob="const:0.1", **tables), "Antelope Valley, --fair ethnicity"
    seconds, answer = _timed(database, query="seeds", k=15, fair="ethnicity")
    check = database.evaluate(answer=answer, by="ethnicity", runs=10 * _RUNS)
    worst = min(row["share"] for row in check.reach_by)
    yield figure(case, "% of the best known least share", 100 * worst / BEST_WORST_SHARE, ">= 97")
    yield figure(case, "total reach", check.value)
    yield figure(case, "warm, s", seconds)


def costs(bench: Bench) -> Iterator[Row]:
    database = bench.network("Epinions")
    plain, answer = _timed(database, query="seeds", k=50)
    extras = {
        "include": answer.seeds[:-4:-1],
        "candidates_where": "node > 99",
        "why": True,
        "steps": 2,
        "scale": 0.5,
    }
    for name, value in extras.items():
        seconds, _ = _timed(database, query="seeds", k=50, **{name: value})
        yield figure("Epinions, -k 50", f"with {name} / plain, warm", seconds / plain)


def block(bench: Bench) -> Iterator[Row]:
    for name in ("Facebook", "Epinions"):
        database = bench.network(name)
        ids, tails, heads, probs = numbered_arcs(database)
        sources = np.random.default_rng(0).choice(np.argsort(-np.bincount(tails))[:200], 10, replace=False)
        for k in (10, 100):
            case = f"{name}, block {k} nodes"
            request = {"query": "block", "model": "ic", "sources": ids[sources].tolist(), "max_nodes": k}
            seconds, answer = _timed(database, **request)
            prevented = _prevented(database, request["sources"], answer.blocked_nodes)
            yield figure(case, "s", seconds)
            yield figure(case, "prevented, by simulation", prevented)
            if "sandimin" in bench.peers:
                theirs, blocked = _sandimin(bench, len(ids), (tails, heads, probs), sources, k)
                rival = _prevented(database, request["sources"], ids[blocked].tolist())
                yield figure(case, "prevented / SandIMIN's", prevented / rival, ">= 1")
                yield figure(case, "SandIMIN / ours, s", theirs / seconds, "> 1")


def _timed(database: reachdb.Database, **request: Any) -> tuple[float, reachdb.Answer]:
    """The median CPU time on one thread, after a first run."""
    seconds = []
    for _ in range(4):
        started, answer = time.process_time(), database.run({**request, "threads": 1})
        seconds.append(time.process_time() - started)
    return median(seconds[1:]), answer


def _prevented(database: reachdb.Database, sources: list[int], blocked: list[int]) -> float:
    answer = {"query": "block", "request": {"sources": sources, "model": "ic"}, "blocked_nodes": blocked}
    return database.evaluate(answer=answer, runs=_RUNS).value


def _sandimin(
    bench: Bench, nodes: int, arcs: tuple[np.ndarray, ...], sources: np.ndarray, k: int
) -> tuple[float, list[int]]:
    folder = bench.scratch / "sandimin"
    (folder / "results").mkdir(parents=True, exist_ok=True)
    (folder / "attribute.txt").write_text(f"n={nodes}\nm={len(arcs[0])}\n")
    (folder / f"rumorSet_{len(sources)}.txt").write_text("".join(f"{node}\n" for node in sources))
    np.rec.fromarrays(arcs, formats="u4,u4,f8").tofile(folder / "graph_ic.inf")
    settings = f"-dataset . -k {k} -rumorNum {len(sources)} -algo SandIMIN -epsilon 0.2 -gamma 0.1 -beta 0.1"
    output = subprocess.check_output([bench.peers["sandimin"], *settings.split()], cwd=folder, text=True)
    blocked = re.findall(r"^blocked:(.*)", output, re.MULTILINE)[-1].split()
    return float(re.findall(r"^time:(\S+)", output, re.MULTILINE)[-1]), list(map(int, blocked))
