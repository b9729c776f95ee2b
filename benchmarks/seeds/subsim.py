"""The sampler and `seeds` beside SUBSIM (github.com/qtguo/subsim), at its epsilon of 0.1, on one thread.

SUBSIM's times are its own, which leave out loading the graph. Ours likewise start with the graph loaded.
The two programs take turns, so that a busy moment of the machine slows both. Figures are medians.
"""

import re
import subprocess
import time
from collections.abc import Callable, Iterator
from statistics import median

import numpy as np
import pyarrow as pa
from common import Bench, Row, drop_index, figure, in_child, numbered_arcs, write_columns

import reachdb
from reachdb.base.workers import run_tasks
from reachdb.index.rr.identity import ESTIMATE
from reachdb.query.engine.job import Job
from reachdb.query.engine.message import message_of
from reachdb.query.engine.request import Request
from reachdb.query.engine.samples import Layer, Samples
from reachdb.store.directory import Store

BEST_KNOWN = {"Epinions": 12_084, "Twitter": 13_413, "million": 171_600}
ROUNDS = 11


class Subsim:
    """The peer on one network, and what its runs so far gave."""

    def __init__(self, bench: Bench, database: reachdb.Database, rule: str) -> None:
        self._program, self._folder = bench.peers["subsim"], bench.scratch / "subsim"
        self._database = database
        self.seconds, self.rates, self._seeds = list[float](), list[float](), list[list[int]]()
        (self._folder / "graphInfo").mkdir(parents=True, exist_ok=True)
        self._ids, sources, targets, probs = numbered_arcs(database)
        columns = (sources, targets, probs) if "weights" in rule else (sources, targets)
        write_columns(self._folder / "graphInfo/graph", f"{len(self._ids)} {len(sources)}\n", *columns)
        self._call("-func=format", *rule.split())

    def run(self) -> None:
        time.sleep(1)  # it seeds its generator with the second
        output = self._call("-func=im", "-seedsize=50", "-eps=0.1")
        chosen = max(self._folder.glob("result/seed/seed_graph_*"), key=lambda path: path.stat().st_mtime)
        self._seeds.append(self._ids[np.loadtxt(chosen, np.int64)].tolist())
        self.seconds.append(float(re.findall(r"Influence via R2: \S+ time: (\S+)", output)[-1]))
        sampling = float(re.findall(r"Time for RR sets and greedy: ([^,]+),", output)[-1])
        sets = int(re.findall(r"\|#RR sets: (\d+)", output)[-1])  # of both its collections
        self.rates.append(sets / sampling)

    def value(self, runs: int) -> float:
        answers = [{"query": "seeds", "seeds": seeds} for seeds in self._seeds]
        return float(np.mean([self._database.evaluate(answer=answer, runs=runs).value for answer in answers]))

    def _call(self, *arguments: str) -> str:
        return subprocess.check_output(
            [self._program, "-gname=graph", *arguments], cwd=self._folder, text=True
        )


def weighted_cascade(bench: Bench) -> Iterator[Row]:
    for name in BEST_KNOWN:
        yield from compare(bench, name)


def unequal(bench: Bench) -> Iterator[Row]:
    for name in ("Twitter", "million"):
        yield from compare_unequal(bench, name)


def in_turn(
    bench: Bench,
    database: reachdb.Database,
    rule: str,
    ours: Callable[[int], list[float]],
    rounds: int = ROUNDS,
) -> tuple[Subsim | None, np.ndarray]:
    """The peer after its runs, and a row of `ours(turn)` for each. Turn 0 only warms our kernels up."""
    peer, figures = Subsim(bench, database, rule) if "subsim" in bench.peers else None, []
    ours(0)
    for turn in range(1, rounds + 1):
        if peer:
            peer.run()
        figures.append(ours(turn))
    return peer, np.array(figures)


def compare(bench: Bench, name: str) -> Iterator[Row]:
    database = bench.network(name)
    same_certificate = {"epsilon": 0.1, "delta": 1 / database.info()["nodes"]}
    sample, answer = sampler(database), database.seeds(k=50)

    def ours(turn: int) -> list[float]:
        rate, certified = sample(1), cold_seconds(database, turn, **same_certificate)
        cold = cold_seconds(database, turn)
        unasked = ({"exclude": [seed], "random_seed": turn} for seed in answer.seeds[25:])
        warm = median(database.seeds(k=50, threads=1, **request).seconds for request in unasked)
        return [rate, sample(2), certified, cold, warm]

    peer, turns = in_turn(bench, database, "-pdist=wc", ours)
    rate, threaded, certified, cold, warm = np.median(turns, axis=0)
    simulated = database.evaluate(answer=answer, runs=4000).value
    yield figure(name, "RR sets a second", rate)
    yield figure(name, "two threads / one", threaded / rate, ">= 1.7")
    yield figure(name, "cold at SUBSIM's certificate, ms", 1000 * certified)
    yield figure(name, "cold, ms", 1000 * cold)
    yield figure(name, "warm, ms", 1000 * warm)
    yield figure(name, "% of the best known", 100 * simulated / BEST_KNOWN[name], ">= 99")
    yield figure(name, "% between value and simulation", 100 * abs(answer.value / simulated - 1), "<= 2")
    if name == "million":
        cold_seconds(database, 0)
        reading = reachdb.connect(database.path).seeds(k=50).io["bytes_read"] / database.info()["index_bytes"]
        yield figure(name, "% of the index read, on a new connection", 100 * reading, "<= 20")
    if peer:
        seconds = median(peer.seconds)
        yield figure(name, "SUBSIM, ms", 1000 * seconds)
        yield figure(name, "SUBSIM, % of the best known", 100 * peer.value(200) / BEST_KNOWN[name])
        yield figure(name, "sampling / SUBSIM's", rate / median(peer.rates), ">= 16")
        yield figure(name, "sampling / SUBSIM's, each at its best", turns[:, 0].max() / max(peer.rates))
        yield figure(name, "SUBSIM / cold at its certificate", seconds / certified, ">= 4")
        yield figure(name, "cold / SUBSIM", cold / seconds, "<= 2")
        yield figure(name, "SUBSIM / warm", seconds / warm, ">= 100" if name == "million" else ">= 10")


def compare_unequal(bench: Bench, name: str) -> Iterator[Row]:
    """Synthetic exponential weights, scaled so that those into a node sum to 1, as in SUBSIM's paper."""
    _, sources, targets, _ = numbered_arcs(bench.network(name))
    weights = np.random.default_rng(0).exponential(size=len(sources))
    probs = np.minimum(weights / np.bincount(targets, weights)[targets], 1)
    database = bench.fresh("unequal", edges=pa.table({"source": sources, "target": targets, "prob": probs}))
    case, sample = f"{name}, unequal probabilities", sampler(database)
    peer, turns = in_turn(bench, database, "-pdist=weights", lambda turn: [sample(1)], 5)
    rate = np.median(turns)
    yield figure(case, "RR sets a second", rate)
    if peer:
        yield figure(case, "sampling / SUBSIM's", rate / median(peer.rates), ">= 6")


def dense(bench: Bench) -> Iterator[Row]:
    """SUBSIM's variant for large sets, `-hist=1`, crashes on this input."""
    case, rule = "Twitter, const:0.1", "-pdist=uniform -pedge=0.1"
    database = bench.fresh("dense", edges=bench.data / "twitter/edges.parquet", prob="const:0.1")
    answer = in_child(database.path, "seeds", k=50, threads=1)
    peer, turns = in_turn(bench, database, rule, lambda turn: [cold_seconds(database, turn)], 3)
    cold, value = np.median(turns), database.evaluate(answer=answer, runs=2000).value
    yield figure(case, "cold, s", cold)
    yield figure(case, "peak memory, MB", answer["peak_mb"], "<= 2000")
    yield figure(case, "value by simulation", value)
    if peer:
        yield figure(case, "value / SUBSIM's", value / peer.value(700), ">= 1")
        yield figure(case, "SUBSIM / cold", median(peer.seconds) / cold, ">= 1")


def sampler(database: reachdb.Database) -> Callable[[int], float]:
    """Gives the sets a second on so many threads, for whole partitions, inverted and packed."""
    job = Job(Store(database.path), Request("seeds"))
    layer = Layer.of(job, message_of(job).influence)
    lanes = 4 if job.network.node_count > 10**5 else 16  # long enough to time
    samples = Samples(job, [layer._replace(lane=str(lane)) for lane in range(lanes)])
    depth, streams = samples.depth(samples.first), [samples.stream(each, ESTIMATE) for each in samples.layers]
    parts, grid = [part for stream in streams for part in stream.cells(depth, 0)], streams[0].grid
    count = lanes * max(level.ceiling for level in grid.levels(0, depth)) * samples.roots.size

    def rate(threads: int) -> float:
        started = time.perf_counter()
        run_tasks(lambda part: len(part.build(job.network)), parts, threads)
        return count / (time.perf_counter() - started)

    return rate


def cold_seconds(database: reachdb.Database, random_seed: int, **options: float) -> float:
    drop_index(database)
    return database.seeds(k=50, threads=1, random_seed=random_seed, **options).seconds
