"""`seeds -k 50` where one cascade takes much of the network, cold and on one thread, beside two peers.

`--peer pmc=EXE` is pruned Monte Carlo (github.com/todo314/pruned-monte-carlo), with its 200 worlds. Its time
is its process's CPU time, less that of a run with one world and one seed. `--peer pacim=EXE` is PaC-IM
(github.com/ucrparlay/Influence-Maximization), with its 256 worlds, for undirected networks only. Its time is
its own figure. The better peer is the faster one.

What the seeds after the first add is their reach less that of the best first seed of any side. Every choice
is simulated with the same random numbers.
"""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from statistics import mean, median
from typing import NamedTuple

import numpy as np
from common import Bench, Row, drop_index, figure, numbered_arcs, write_columns

import reachdb

FACEBOOK, EPINIONS = "snap/facebook_combined.txt.gz", "snap/soc-Epinions1.txt.gz"
CASES = (
    ("Facebook", FACEBOOK, True, 0.02),
    ("Facebook", FACEBOOK, True, 0.1),
    ("Epinions undirected", EPINIONS, True, 0.02),
    ("Epinions", EPINIONS, False, 0.1),
)
K, TURNS, RUNS = 50, 3, 4000


class Run(NamedTuple):
    seconds: float
    seeds: list[int]


def giant(bench: Bench) -> Iterator[Row]:
    for name, file, undirected, prob in CASES:
        database = bench.fresh("dense", edges=bench.data / file, undirected=undirected, prob=f"const:{prob}")
        yield from compare(bench, f"{name}, const:{prob}", database, prob if undirected else None)


def compare(bench: Bench, case: str, database: reachdb.Database, undirected: float | None) -> Iterator[Row]:
    sides = {"reachdb": [cold(database, turn) for turn in range(TURNS + 1)][1:]}  # the first loads kernels
    warm = timed(database, random_seed=TURNS, exclude=sides["reachdb"][-1].seeds[-1:])
    if "pmc" in bench.peers:
        sides["pruned Monte Carlo"] = [pruned(bench, database)]
    if "pacim" in bench.peers and undirected:
        sides["PaC-IM"] = [pacim(bench, database, undirected)]

    def reach(seeds: list[int]) -> float:
        return database.evaluate(answer={"query": "seeds", "seeds": seeds}, runs=RUNS).value

    first = max(reach([seed]) for seed in {each.seeds[0] for runs in sides.values() for each in runs})
    seconds = {side: median(each.seconds for each in runs) for side, runs in sides.items()}
    added = {side: mean(reach(each.seeds) for each in runs) - first for side, runs in sides.items()}
    yield figure(case, "the best first seed's reach", first)
    yield figure(case, "warm, s", warm.seconds)
    for side in sides:
        yield figure(case, f"{side}, s", seconds[side])
        yield figure(case, f"{side}, added by later seeds", added[side])
    if peers := sides.keys() - {"reachdb"}:
        yield figure(case, "times faster", min(map(seconds.__getitem__, peers)) / seconds["reachdb"], ">= 2")
        most = max(map(added.__getitem__, peers))
        yield figure(
            case, "% of the most that a peer's later seeds add", 100 * added["reachdb"] / most, ">= 98"
        )


def timed(database: reachdb.Database, **options: object) -> Run:
    started = time.process_time()
    seeds = database.run({"query": "seeds", "k": K, "threads": 1, **options}).seeds
    return Run(time.process_time() - started, seeds)


def cold(database: reachdb.Database, random_seed: int) -> Run:
    drop_index(database)
    return timed(reachdb.connect(database.path), random_seed=random_seed)


def pruned(bench: Bench, database: reachdb.Database) -> Run:
    ids, *arcs = numbered_arcs(database)
    write_columns(graph := bench.scratch / "pmc.txt", "", *arcs)

    def call(k: int, worlds: int) -> tuple[float, str]:
        before = sum(os.times()[2:4])
        output = subprocess.check_output([bench.peers["pmc"], graph, str(k), str(worlds)], text=True)
        return sum(os.times()[2:4]) - before, output

    (loading, _), (seconds, output) = call(1, 1), call(K, 200)
    return Run(seconds - loading, ids[list(map(int, re.findall(r"seed =\s+(\d+)", output)))].tolist())


def pacim(bench: Bench, database: reachdb.Database, prob: float) -> Run:
    ids, sources, targets, _ = numbered_arcs(database)
    offsets = np.searchsorted(sources, np.arange(len(ids) + 1))
    head = [len(ids), len(targets), 8 * (len(offsets) + 3) + 4 * len(targets)]
    graph = bench.scratch / "pacim_sym.bin"
    graph.write_bytes(np.append(head, offsets).astype("u8").tobytes() + targets.astype("u4").tobytes())
    command = [bench.peers["pacim"], graph, "-k", str(K), "-UIC", str(prob), "-t", "1"]
    output = subprocess.check_output(command, text=True, env={**os.environ, "PARLAY_NUM_THREADS": "1"})
    seconds = sum(map(float, re.findall(r"average s.* time: (\S+)", output)))
    return Run(seconds, ids[list(map(int, output.rpartition("seeds:")[2].split()))].tolist())
