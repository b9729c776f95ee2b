"""`--reach` and `--fair` beside the best known answers, and what the other follow-ups cost."""

import time
from collections.abc import Iterator
from statistics import median
from typing import Any

from common import Bench, Row, figure

import reachdb

BEST_WORST_SHARE = 0.0665
RUNS = 5000


def goal(bench: Bench) -> Iterator[Row]:
    edges, nodes = (
        bench.data / "villages" / name for name in ("microfi_edges.txt", "microfi_households.csv")
    )
    database = bench.fresh("villages", edges=edges, nodes=nodes, undirected=True, column={"node": "hh"})
    seconds, answer = timed(database, query="seeds", reach="30%")
    simulated = database.evaluate(answer=answer, runs=RUNS).value
    yield figure("villages, --reach 30%", "seeds", len(answer.seeds), "<= 275")
    yield figure("villages, --reach 30%", "simulated / goal", simulated / answer.goal, ">= 1")
    yield figure("villages, --reach 30%", "warm, s", seconds)


def fair(bench: Bench) -> Iterator[Row]:
    tables = {name: bench.data / "antelope" / f"{name}.csv" for name in ("edges", "nodes")}
    database, case = bench.fresh("antelope", prob="const:0.1", **tables), "Antelope Valley, --fair ethnicity"
    seconds, answer = timed(database, query="seeds", k=15, fair="ethnicity")
    check = database.evaluate(answer=answer, by="ethnicity", runs=40 * RUNS)
    worst = min(row["share"] for row in check.reach_by)
    yield figure(case, "% of the best known least share", 100 * worst / BEST_WORST_SHARE, ">= 97")
    yield figure(case, "total reach", check.value)
    yield figure(case, "warm, s", seconds)


def costs(bench: Bench) -> Iterator[Row]:
    database = bench.network("Epinions")
    plain, answer = timed(database, query="seeds", k=50)
    extras = {
        "include": answer.seeds[:-4:-1],
        "candidates_where": "node > 99",
        "why": True,
        "steps": 2,
        "scale": 0.5,
    }
    for name, value in extras.items():
        seconds, _ = timed(database, query="seeds", k=50, **{name: value})
        yield figure("Epinions, -k 50", f"with {name} / plain, warm", seconds / plain)


def timed(database: reachdb.Database, **request: Any) -> tuple[float, reachdb.Answer]:
    """The median CPU time on one thread, after a first run."""
    seconds = []
    for _ in range(4):
        started, answer = time.process_time(), database.run({**request, "threads": 1})
        seconds.append(time.process_time() - started)
    return median(seconds[1:]), answer
