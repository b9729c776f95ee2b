"""Small updates beside a full ingest and build, and beside the dynamic index of Ohsaka and others (2016).

That peer (github.com/todo314/dynamic-influence-analysis) is a C++ class with no program. `--peer dim=` names
one that reads lines of `WORD U V P` and calls the class: `node` (insert U), `insert`, `erase`,
`beta` (set_beta U) and `infmax` (print `seeds` and U nodes). For `time` it prints that word and the CPU
seconds since the last. The peer works in memory; each commit here is synced to disk.
"""

import os
import resource
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from statistics import median

import numpy as np
import pyarrow as pa
from common import REACHDB, Bench, Row, figure, numbered_arcs
from synthetic.day import turn

import reachdb

BATCH, SINGLES, K, BETA, TURNS = 1000, 20, 50, 32, 7
INDEXES: tuple[Row, ...] = ({}, {"tags": "all"}, {"items": "all"})
RULES = ("column", "counts:5", "wc", "share", "const:0.01", "trivalency", "cosine")


def run(bench: Bench) -> Iterator[Row]:
    for section in (society, many_commits, each_change, beside_peer):
        yield from section(bench)


def seconds(call: Callable[..., object], **options: object) -> float:
    """CPU time, on one thread."""
    started = time.process_time()
    call(**options, threads=1)
    return time.process_time() - started


def society_files(bench: Bench, nodes: int) -> Row:
    folder, script = bench.scratch / f"society-{nodes}", Path(__file__).parent / "synthetic" / "society.py"
    if not folder.exists():
        subprocess.run([sys.executable, script, str(nodes), folder], check=True)
    return {path.stem: path for path in folder.glob("*.parquet")}


def append(
    db: reachdb.Database, count: int, random: np.random.Generator, edges: int, nodes: int = 0
) -> float:
    """Random edges and new nodes, for a society of `count` people."""
    ends, new = random.integers(0, count, (2, edges)), count + np.arange(nodes)
    ends[np.arange(nodes) % 2, np.arange(nodes)] = new
    tags = [f"tag{number:02}" for number in random.integers(0, 100, edges)]
    rows = {"source": ends[0], "target": ends[1], "tag": tags, "prob": random.uniform(0.01, 0.2, edges)}
    people = pa.table({"node": new, "leaning": np.zeros(nodes)}) if nodes else None
    return seconds(db.ingest, edges=pa.table(rows), nodes=people, append=True)


def index(db: reachdb.Database) -> float:
    return sum(seconds(db.index, **options) for options in INDEXES)


def society(bench: Bench) -> Iterator[Row]:
    for nodes in (6000, bench.day.nodes):  # the first loads the kernels
        files, started = society_files(bench, nodes), time.process_time()
        db = bench.fresh("updates", **files, threads=1)
        ingesting, building = time.process_time() - started, index(db)
        appending = append(db, nodes, np.random.default_rng(0), BATCH, 10)
        blocks = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
        asking, mending = seconds(db.seeds, k=K), seconds(db.index)
        blocks = resource.getrusage(resource.RUSAGE_SELF).ru_inblock - blocks
    assert not any(each["waiting"] for each in db.info()["indexes"])
    case = f"society of {nodes:,}"
    yield figure(case, "full ingest, s", ingesting)
    yield figure(case, "appending 1,000 edges and 10 nodes, s", appending)
    yield figure(case, "then seeds, s", asking)
    yield figure(case, "full ingest / both", ingesting / (appending + asking), ">= 30")
    yield figure(case, "building every index, s", building)
    yield figure(case, "mending them, with that request, s", mending + asking)
    yield figure(case, "not in the page cache meanwhile, GB", 512 * blocks / 1e9)
    yield figure(case, "building / mending", building / (mending + asking), ">= 8")


def many_commits(bench: Bench) -> Iterator[Row]:
    """A day's requests, put in turn to an indexed society and to a copy that has had 1,000 commits."""
    nodes, random, copy = bench.day.nodes, np.random.default_rng(0), bench.scratch / "updates.reachdb"
    index(fresh := bench.kept(f"indexed-society-{nodes}", lambda: society_files(bench, nodes)))
    shutil.rmtree(copy, ignore_errors=True)
    db, case = reachdb.connect(shutil.copytree(fresh.path, copy)), "after 1,000 commits"
    commits, waits, held = [], [], []
    for _ in range(BATCH):
        started = time.perf_counter()
        commits.append(append(db, nodes, random, 1))
        waits.append(time.perf_counter() - started)
        held.append(open_files(copy))
    yield figure(case, "committing one edge, ms", 1000 * median(commits), "< 100")
    yield figure(case, "the same on the clock, ms", 1000 * median(waits))
    yield figure(case, "the most open or mapped files", max(held), "<= 100")
    yield figure(case, "files under data/", len(list(copy.glob("data/*"))), "<= 30")
    requests = [each for at in range(TURNS) for each in turn(nodes, Random(at))]
    for label in ("the first time, which mends", "again"):
        times = defaultdict(list)
        for kind, request in requests:
            options = {name: value for name, value in request.items() if name != "query"}
            times[kind].append([seconds(getattr(each, request["query"]), **options) for each in (fresh, db)])
        before, after = np.sum(list(times.values()), axis=(0, 1))
        yield figure(case, f"the day / fresh, {label}", after / before)
    for kind, pairs in times.items():
        yield figure(case, f"{kind} / fresh", median(after / before for before, after in pairs), "<= 1.5")
    for options in ([], ["--item", "ad00"]):
        ratios = [command(db, options) / command(fresh, options) for _ in range(TURNS)]
        yield figure(case, " ".join(["the command seeds", *options, "/ fresh"]), median(ratios), "<= 1.5")
    sizes = [sum(path.stat().st_size for path in each.path.rglob("*")) for each in (db, fresh)]
    yield figure(case, "disk / fresh", sizes[0] / sizes[1], "<= 1.5")


def open_files(folder: Path) -> int:
    return len(list(Path("/proc/self/fd").iterdir())) + Path("/proc/self/maps").read_text().count(str(folder))


def command(db: reachdb.Database, options: list[str]) -> float:
    """The CPU time of a whole process."""
    started = sum(os.times()[2:4])
    subprocess.run([*REACHDB, "seeds", db.path, "-k", str(K), *options], check=True, capture_output=True)
    return sum(os.times()[2:4]) - started


def each_change(bench: Bench) -> Iterator[Row]:
    """Milliseconds for one change to a random network, and to one that is a hundred times as large."""
    for rule in RULES:
        small, large = (changes(bench, rule, nodes) for nodes in (bench.day.nodes // 100, bench.day.nodes))
        yield {"rule": rule} | {kind: f"{small[kind]:.0f}, {large[kind]:.0f}" for kind in small}


def changes(bench: Bench, rule: str, nodes: int) -> dict[str, float]:
    random, number = np.random.default_rng(0), "prob" if rule == "column" else "count"
    ends = np.divmod(np.unique(random.integers(0, nodes**2, 10 * nodes)), nodes)

    def edges(sources: object, targets: object, times: int) -> pa.Table:
        rows = pa.table({"source": sources, "target": targets})
        return rows.append_column(
            number, pa.array(np.full(len(rows), times * (0.05 if rule == "column" else 2)))
        )

    def people(node: int, age: int) -> pa.Table:
        return pa.table({"node": [node], "age": [age]})

    tables = {
        "edges": edges(*ends, 1),
        "nodes": pa.table({"node": np.arange(nodes), "age": np.full(nodes, 30)}),
    }
    if rule == "cosine":
        vectors = pa.FixedSizeListArray.from_arrays(random.random(4 * nodes, np.float32), 4)
        tables["embeddings"] = pa.table({"node": np.arange(nodes), "vector": vectors})
    db, times = bench.fresh("updates", **tables, prob=rule), defaultdict(list)
    for at, arc in enumerate(random.integers(0, len(ends[0]), 5)):
        stored, (u, v) = [end[arc : arc + 1] for end in ends], random.integers(0, nodes, 2)
        kinds: dict[str, Row] = {
            "add an edge": {"edges": edges([u], [v], 1), "append": True},
            "reweight one": {"edges": edges(*stored, 2), "append": True},
            "remove one": {"edges": edges(*stored, 1), "remove": True},
            "add a node": {"nodes": people(nodes + at, 30), "append": True},
            "change its column": {"nodes": people(u, 31), "append": True},
            "remove a node": {"nodes": people(v, 30), "remove": True},
        }
        for kind, options in kinds.items():
            times[kind].append(1000 * seconds(db.ingest, **options))
    first = {"the first removal of a node": times["remove a node"][0]}
    return {kind: median(taken) for kind, taken in times.items()} | first


def beside_peer(bench: Bench) -> Iterator[Row]:
    for name in ("Epinions", "Facebook"):
        yield from compare(bench, name)


def compare(bench: Bench, name: str) -> Iterator[Row]:
    """Some arcs are held back and then added. Each keeps the probability that `wc` gives it in the whole."""
    ids, sources, targets, probs = numbered_arcs(bench.network(name))
    order, case = np.random.default_rng(0).permutation(len(probs)), name
    arcs = pa.table({"source": sources, "target": targets, "prob": probs}).take(order)
    batch, singles, first = arcs[:BATCH], arcs[BATCH : BATCH + SINGLES], arcs[BATCH + SINGLES :]
    db = bench.fresh("updates", edges=first, nodes=pa.table({"node": range(len(ids))}), prob="column")
    db.seeds(k=K, no_index=True)

    def ours(edges: pa.Table, **how: bool) -> float:
        return seconds(db.ingest, edges=edges, **how) + seconds(db.seeds, k=K)

    times = {"index, then seeds": seconds(db.seeds, k=K)}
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

    def told(word: str, rows: pa.Table) -> list[str]:
        return [f"{word} {row['source']} {row['target']} {row['prob']}" for row in rows.to_pylist()]

    timed, ask = "time 0 0 0", f"infmax {K} 0 0"
    lines = [*(f"node {node} 0 0" for node in range(nodes)), *told("insert", first), timed]
    lines += [f"beta {BETA} 0 0", ask, timed]
    lines += [*told("insert", singles), timed, ask, timed]
    lines += [*told("insert", batch), ask, timed]
    lines += [*told("erase", batch), ask, timed]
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
