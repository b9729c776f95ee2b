"""Small updates beside a full ingest and build, and beside the dynamic index of Ohsaka and others (2016).

That peer (github.com/todo314/dynamic-influence-analysis) is a C++ class with no program. `--peer dim=` names
one that reads lines of `WORD U V P` and calls the class: `node` (insert U), `insert`, `erase`, `change`,
`beta` (set_beta U) and `infmax` (print `seeds` and U nodes). For `time` it prints that word and the seconds
since the last. The peer works in memory; each commit here is synced to disk.
"""

import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
from common import Bench, Row, figure, numbered_arcs

import reachdb

BATCH, SINGLES, K, BETA = 1000, 50, 50, 32
INDEXES: tuple[Row, ...] = ({}, {"tags": "all"}, {"items": "all"})


def run(bench: Bench) -> Iterator[Row]:
    for section in (society, beside_peer):
        yield from section(bench)


def seconds(call: Callable[..., object], **options: object) -> float:
    started = time.perf_counter()
    call(**options)
    return time.perf_counter() - started


class Society:
    """The synthetic society, and random changes to it."""

    def __init__(self, bench: Bench, nodes: int) -> None:
        folder, self.nodes, self.random = bench.scratch / f"society-{nodes}", nodes, np.random.default_rng(0)
        if not folder.exists():
            script = Path(__file__).parent / "synthetic" / "society.py"
            subprocess.run([sys.executable, script, str(nodes), folder], check=True)
        started = time.perf_counter()
        self.db = bench.fresh("updates", **{path.stem: path for path in folder.glob("*.parquet")})
        self.ingest_seconds = time.perf_counter() - started

    def append(self, edges: int, nodes: int = 0) -> float:
        ends, new = self.random.integers(0, self.nodes, (2, edges)), self.nodes + np.arange(nodes)
        ends[np.arange(nodes) % 2, np.arange(nodes)] = new
        tags = [f"tag{number:02}" for number in self.random.integers(0, 100, edges)]
        probs = self.random.uniform(0.01, 0.2, edges)
        rows = pa.table({"source": ends[0], "target": ends[1], "tag": tags, "prob": probs})
        people = pa.table({"node": new, "leaning": np.zeros(nodes)}) if nodes else None
        self.nodes += nodes
        return seconds(self.db.ingest, edges=rows, nodes=people, append=True)

    def index(self) -> float:
        return sum(seconds(self.db.index, **options) for options in INDEXES)

    def requests(self) -> dict[str, float]:
        """The median seconds of each kind, over audiences and seeds that differ."""
        kinds: dict[str, Callable[[int], Row]] = {
            "seeds": lambda at: {"query": "seeds", "k": 20 + at},
            "seeds for an age band": lambda at: {
                "query": "seeds",
                "k": 20,
                "where": f"age between {20 + at} and {29 + at}",
            },
            "seeds for a city": lambda at: {"query": "seeds", "k": 20, "where": f"city = {at}"},
            "seeds for an ad": lambda at: {
                "query": "seeds",
                "k": 20,
                "item": f"ad{at:02}",
                "where": "age < 40",
            },
            "spread with tags": lambda at: {
                "query": "spread",
                "seeds": range(at, at + 50),
                "tags": ["tag00", f"tag{at + 1:02}"],
            },
        }
        for _ in range(2):  # the first pass maps, checks and mends
            found = {
                kind: [self.db.run(made(at)).seconds for at in range(11)] for kind, made in kinds.items()
            }
        return {kind: median(times) for kind, times in found.items()}


def society(bench: Bench) -> Iterator[Row]:
    warming = Society(bench, 6000)  # loads the kernels
    warming.index(), warming.append(9, 2), warming.index(), warming.requests()
    network, case = Society(bench, bench.day.nodes), f"society of {bench.day.nodes:,}"
    building, fresh = network.index(), network.requests()
    yield figure(case, "full ingest, s", network.ingest_seconds)
    appending, asking = network.append(BATCH, 10), seconds(network.db.seeds, k=K)
    yield figure(case, "appending 1,000 edges and 10 nodes, s", appending)
    yield figure(case, "then seeds, s", asking)
    yield figure(case, "full ingest / both", network.ingest_seconds / (appending + asking), ">= 30")
    yield figure(case, "building every index, s", building)
    yield figure(case, "building / mending them", building / (network.index() + asking), ">= 8")
    commits = [network.append(1) for _ in range(BATCH)]
    yield figure(case, "committing one edge, ms", 1000 * median(commits), "< 100")
    for kind, after in network.requests().items():
        yield figure(case, f"{kind}: after 1,000 such commits / fresh", after / fresh[kind], "<= 1.5")
    yield figure(case, "files under data/ after them", len(list(network.db.path.glob("data/*"))), "<= 30")


def beside_peer(bench: Bench) -> Iterator[Row]:
    for name in ("Facebook", "Epinions"):
        for rule in ("column", "wc"):
            yield from compare(bench, name, rule)


def compare(bench: Bench, name: str, rule: str) -> Iterator[Row]:
    """Some arcs are held back and then added. Under `column` each has the probability that `wc` ends with."""
    ids, sources, targets, probs = numbered_arcs(bench.network(name))
    order, case = np.random.default_rng(0).permutation(len(probs)), f"{name}, {rule}"
    arcs = pa.table({"source": sources, "target": targets, "prob": probs}).take(order)
    arcs = arcs if rule == "column" else arcs.drop_columns("prob")
    batch, singles, first = arcs[:BATCH], arcs[BATCH : BATCH + SINGLES], arcs[BATCH + SINGLES :]
    db = bench.fresh("updates", edges=first, nodes=pa.table({"node": range(len(ids))}), prob=rule)
    db.seeds(k=K, no_index=True)

    def ours(edges: pa.Table, **how: bool) -> float:
        return seconds(db.ingest, edges=edges, threads=1, **how) + seconds(db.seeds, k=K, threads=1)

    times = {"index, then seeds": seconds(db.seeds, k=K, threads=1)}
    times["add one edge, then seeds"] = median(
        ours(singles[at : at + 1], append=True) for at in range(SINGLES)
    )
    times["add 1,000 edges, then seeds"] = ours(batch, append=True)
    seeds = db.seeds(k=K).seeds
    value = reach(db, seeds)
    theirs = run_peer(bench.peers["dim"], len(ids), first, singles, batch) if "dim" in bench.peers else None
    their_value = reach(db, theirs[1]) if theirs else 0
    times["remove them, then seeds"] = ours(batch, remove=True)
    times["add an edge alone"] = median(
        seconds(db.ingest, edges=batch[at : at + 1], append=True) for at in range(SINGLES)
    )
    for measure, taken in times.items():
        yield figure(case, f"{measure}, ms", 1000 * taken)
        if theirs:
            yield figure(case, f"{measure}, the peer's ms", 1000 * theirs[0][measure])
    if theirs:
        yield figure(case, "reach of our seeds / the peer's", value / their_value, ">= 0.99")


def reach(db: reachdb.Database, seeds: list) -> float:
    return db.evaluate(answer={"query": "seeds", "seeds": seeds}, runs=5000).value


def run_peer(
    program: Path, nodes: int, first: pa.Table, singles: pa.Table, batch: pa.Table
) -> tuple[dict[str, float], list[int]]:
    """Its seconds, and its seeds once every arc is there."""
    lines, into, weighted = (
        [f"node {node} 0 0" for node in range(nodes)],
        defaultdict(set),
        "prob" in first.column_names,
    )

    def change(word: str, rows: pa.Table, *, at_once: bool) -> None:
        """Under `wc` it is told of each other arc into a target, once for a batch."""
        for part in [rows] if at_once else (rows[at : at + 1] for at in range(len(rows))):
            arcs = {(row["source"], row["target"]): row.get("prob") for row in part.to_pylist()}
            for source, target in arcs:
                (into[target].add if word == "insert" else into[target].remove)(source)
            lines.extend(
                f"{word} {u} {v} {p if weighted else 1 / max(len(into[v]), 1)}" for (u, v), p in arcs.items()
            )
            for v in () if weighted else {target for _, target in arcs}:
                lines.extend(f"change {u} {v} {1 / len(into[v])}" for u in into[v] if (u, v) not in arcs)

    timed, ask = "time 0 0 0", f"infmax {K} 0 0"
    change("insert", first, at_once=True)
    lines += [timed, f"beta {BETA} 0 0", ask, timed]
    change("insert", singles, at_once=False)
    lines += [timed, ask, timed]
    change("insert", batch, at_once=True)
    lines += [ask, timed]
    change("erase", batch, at_once=True)
    lines += [ask, timed]
    output = subprocess.check_output([program], input="\n".join(lines), text=True).splitlines()
    _, building, inserting, asking, adding, removing = (
        float(line[5:]) for line in output if line.startswith("time")
    )
    times = {
        "index, then seeds": building,
        "add one edge, then seeds": inserting / len(singles) + asking,
        "add 1,000 edges, then seeds": adding,
        "remove them, then seeds": removing,
        "add an edge alone": inserting / len(singles),
    }
    return times, [int(node) for node in [line for line in output if line.startswith("seeds")][2].split()[1:]]
