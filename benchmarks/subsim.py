"""The sampler and `seeds` beside SUBSIM (github.com/qtguo/subsim), at its epsilon of 0.1, on one thread.

SUBSIM's times are its own, which leave out loading the graph. Ours likewise start with the graph loaded.
"""

import re
import subprocess
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from common import Bench, Row, drop_index, figure, in_child, numbered_arcs, write_columns

import reachdb
from reachdb.base.workers import run_tasks
from reachdb.index.rr import CHOOSE
from reachdb.query.job import Job
from reachdb.query.message import message_of
from reachdb.query.request import Request
from reachdb.query.samples import Layer, Samples
from reachdb.store.directory import Store

BEST_KNOWN = {"Epinions": 12_084, "Twitter": 13_413, "million": 171_600}
REPEATS = 5


class Peer(NamedTuple):
    seconds: float
    rate: float  # RR sets a second
    seeds: list[list[int]]  # of each run


def run(bench: Bench) -> Iterator[Row]:
    for name in BEST_KNOWN:
        yield from compare(bench, name)
    for name in ("Twitter", "million"):
        yield from unequal(bench, name)
    yield from dense(bench)


def compare(bench: Bench, name: str) -> Iterator[Row]:
    database = bench.network(name)
    same_certificate = {"epsilon": 0.1, "delta": 1 / database.info()["nodes"]}
    peer = subsim(bench, database, "-pdist=wc")
    rate, threaded = sampling_rate(database, 1), sampling_rate(database, 2)
    certified, cold = cold_seconds(database, **same_certificate), cold_seconds(database)
    answer = database.seeds(k=50)
    # None of these was asked before.
    warm = median(database.seeds(k=50, exclude=[seed], threads=1).seconds for seed in answer.seeds[20:])
    simulated = database.evaluate(answer=answer, runs=4000).value
    yield figure(name, "RR sets a second", rate)
    yield figure(name, "two threads / one", threaded / rate, ">= 1.7")
    yield figure(name, "cold at SUBSIM's certificate, ms", 1000 * certified)
    yield figure(name, "cold, ms", 1000 * cold)
    yield figure(name, "warm, ms", 1000 * warm)
    yield figure(name, "% of the best known", 100 * simulated / BEST_KNOWN[name], ">= 99")
    yield figure(name, "% between value and simulation", 100 * abs(answer.value / simulated - 1), "<= 2")
    if name == "million":
        reading = reachdb.connect(database.path).seeds(k=50).io["bytes_read"] / database.info()["index_bytes"]
        yield figure(name, "% of the index read, on a new connection", 100 * reading, "<= 20")
    if peer:
        yield figure(name, "SUBSIM, ms", 1000 * peer.seconds)
        yield figure(
            name, "SUBSIM, % of the best known", 100 * value_of(database, peer, 300) / BEST_KNOWN[name]
        )
        yield figure(name, "sampling / SUBSIM's", rate / peer.rate, ">= 8")
        yield figure(name, "SUBSIM / cold at its certificate", peer.seconds / certified, ">= 4")
        yield figure(name, "cold / SUBSIM", cold / peer.seconds, "<= 2")
        yield figure(name, "SUBSIM / warm", peer.seconds / warm, ">= 100" if name == "million" else ">= 10")


def unequal(bench: Bench, name: str) -> Iterator[Row]:
    """Synthetic exponential weights, scaled so that those into a node sum to 1, as in SUBSIM's paper."""
    _, sources, targets, _ = numbered_arcs(bench.network(name))
    weights = np.random.default_rng(0).exponential(size=len(sources))
    probs = np.minimum(weights / np.bincount(targets, weights)[targets], 1)
    database = bench.fresh("unequal", edges=pa.table({"source": sources, "target": targets, "prob": probs}))
    case, rate = f"{name}, unequal probabilities", sampling_rate(database, 1)
    yield figure(case, "RR sets a second", rate)
    if peer := subsim(bench, database, "-pdist=weights"):
        yield figure(case, "sampling / SUBSIM's", rate / peer.rate, ">= 3")


def dense(bench: Bench) -> Iterator[Row]:
    case = "Twitter, const:0.1"
    database = bench.fresh("dense", edges=bench.data / "twitter/edges.parquet", prob="const:0.1")
    cold = cold_seconds(database, repeats=1)
    drop_index(database)
    answer = in_child(database.path, "seeds", k=50, threads=1)
    yield figure(case, "cold, s", cold)
    yield figure(case, "peak memory, MB", answer["peak_mb"], "<= 2000")
    yield figure(case, "value by simulation", database.evaluate(answer=answer, runs=2000).value)
    for label, mode in (("SUBSIM", "-hist=0"), ("SUBSIM's HIST", "-hist=1")):
        if peer := subsim(bench, database, "-pdist=uniform -pedge=0.1", mode, repeats=3):
            yield figure(case, f"{label}, value by simulation", value_of(database, peer, 700))
            yield figure(case, f"{label} / cold", peer.seconds / cold, ">= 1")


def sampling_rate(database: reachdb.Database, threads: int) -> float:
    """Whole partitions, inversion included."""
    job = Job(Store(database.path), Request("seeds", no_index=True))
    layer = Layer.of(job, message_of(job).influence)
    samples = Samples(job, [layer._replace(lane=str(lane)) for lane in range(4)])
    parts, times = samples.parts(samples.first, [CHOOSE]), []
    for _ in range(REPEATS):
        started = time.perf_counter()
        run_tasks(lambda part: len(part.build(job.network)), parts, threads)
        times.append(time.perf_counter() - started)
    return 4 * samples.first / median(times)


def cold_seconds(database: reachdb.Database, repeats: int = REPEATS, **options: float) -> float:
    times = []
    for seed in reversed(range(repeats + 1)):
        drop_index(database)
        times.append(database.seeds(k=50, threads=1, random_seed=seed, **options).seconds)
    return median(times[1:])


def value_of(database: reachdb.Database, peer: Peer, runs: int) -> float:
    answers = [{"query": "seeds", "seeds": seeds} for seeds in peer.seeds]
    return float(np.mean([database.evaluate(answer=answer, runs=runs).value for answer in answers]))


def subsim(
    bench: Bench, database: reachdb.Database, rule: str, mode: str = "-hist=0", repeats: int = REPEATS
) -> Peer | None:
    if "subsim" not in bench.peers:
        return None
    folder = bench.scratch / "subsim"
    (folder / "graphInfo").mkdir(parents=True, exist_ok=True)
    ids, sources, targets, probs = numbered_arcs(database)
    columns = (sources, targets, probs) if "weights" in rule else (sources, targets)
    write_columns(folder / "graphInfo/graph", f"{len(ids)} {len(sources)}\n", *columns)

    def call(*arguments: str) -> str:
        return subprocess.check_output(
            [bench.peers["subsim"], "-gname=graph", *arguments], cwd=folder, text=True
        )

    call("-func=format", *rule.split())
    times, rates, seeds = [], [], []
    for _ in range(repeats):
        time.sleep(1)  # it seeds its generator with the second
        output = call("-func=im", "-seedsize=50", "-eps=0.1", mode)
        result, chosen = (max(folder.glob(glob), key=lambda path: path.stat().st_mtime) for glob in _RESULTS)
        times.append(float(re.findall(r"Time \(sec\): (\S+)", result.read_text())[-1]))
        seeds.append(ids[np.loadtxt(chosen, np.int64)].tolist())
        if sampling := re.findall(r"Time for RR sets and greedy: ([^,]+),", output):
            rates.append(2 * int(re.findall(r"#RR sets: (\d+)", output)[-1]) / float(sampling[-1]))
    return Peer(median(times), median(rates or [np.nan]), seeds)


_RESULTS = ("result/graph_*", "result/seed/seed_graph_*")
