"""`revenue`, `rounds` and `block` beside RAMP (github.com/waetr/IM_GM), at epsilon 0.1, on one thread.

The authors' test programs sweep five epsilons over several algorithms and print no solution. The peers
here are programs that take the same arguments, call their RAMP once at epsilon 0.1 with delta 1 / n, and
print its solution and its own time, which leaves out loading:

    seed NODE ITEM_OR_ROUND | source NODE | node NODE | edge SOURCE TARGET
    OURS time = SECONDS
"""

import subprocess
from collections.abc import Iterator
from statistics import median

import numpy as np
from common import Bench, Row, drop_index, figure, in_child, numbered_arcs, write_columns

import reachdb

PEER_SECONDS = 200


def run(bench: Bench) -> Iterator[Row]:
    yield from compare(bench, "Facebook", "revenue", {}, ["10"], 20_000)
    yield from compare(bench, "million", "rounds", {"k": 50, "rounds": 20}, ["50", "20"], 100)
    yield from compare(bench, "million", "block", {"max_nodes": 500, "max_edges": 1000}, ["500", "1000"], 400)
    yield from compare(bench, "million", "revenue", {}, ["10"], 0)
    database = bench.network("Facebook")
    answer, case = database.revenue(), "Facebook, revenue, default epsilon"
    yield figure(case, "value by simulation", database.evaluate(answer=answer, runs=20_000).value, ">= 15201")
    yield figure(case, "ratio", answer.ratio, ">= 0.53")


def compare(
    bench: Bench, name: str, query: str, options: Row, arguments: list[str], runs: int
) -> Iterator[Row]:
    case, database = f"{name}, {query}", bench.network(name)
    seconds, theirs = ramp(bench, database, query, arguments)
    options = {**options, "epsilon": 0.1, "delta": 1 / database.info()["nodes"], "threads": 1}
    if query == "block":
        options["sources"] = theirs["request"]["sources"] if theirs else sources_of(database)
    database.run({"query": query, **options, "random_seed": 1})  # loads the graph and the kernels
    drop_index(database)
    answer = database.run({"query": query, **options})
    # None of these was asked before. Each excludes a node that was chosen.
    chosen = answer.to_arrow()["node"].drop_null()[-3:].to_pylist()
    warm = median(database.run({"query": query, **options, "exclude": [node]}).seconds for node in chosen)
    drop_index(database)
    yield figure(case, "cold, s", answer.seconds)
    yield figure(case, "warm, s", warm)
    yield figure(case, "peak memory, MB", in_child(database.path, query, **options)["peak_mb"], "<= 2000")
    yield figure(case, "ratio", answer.ratio)
    if runs:  # one random seed gives both answers the same cascades, as far as they agree
        ours = database.evaluate(answer=answer, runs=runs).value
        yield figure(case, "value by simulation", ours)
        if theirs:
            yield figure(
                case, "value / RAMP's", ours / database.evaluate(answer=theirs, runs=runs).value, ">= 1"
            )
    if theirs:
        yield figure(case, "RAMP, s", seconds)
        yield figure(case, "RAMP / cold", seconds / answer.seconds, ">= 5")
        yield figure(case, "RAMP / warm", seconds / warm, ">= 20")
    elif seconds:
        yield figure(case, "RAMP was stopped unfinished after, s", seconds)


def sources_of(database: reachdb.Database) -> list[int]:
    """As in the paper: the node with the most out-arcs, and those that it activates in one step."""
    ids, sources, targets, probs = numbered_arcs(database)
    hub = np.bincount(sources).argmax()
    live = (sources == hub) & (np.random.default_rng(0).random(len(probs)) < probs)
    return ids[[hub, *targets[live]]].tolist()


def ramp(
    bench: Bench, database: reachdb.Database, query: str, arguments: list[str]
) -> tuple[float, Row | None]:
    """The peer's seconds (0 without it), and its solution as an answer (None if it was stopped)."""
    if f"ramp-{query}" not in bench.peers:
        return 0, None
    ids, sources, targets, _ = numbered_arcs(database)
    write_columns(bench.scratch / "ramp.txt", "", sources, targets)
    command = [bench.peers[f"ramp-{query}"], bench.scratch / "ramp.txt", *arguments, "1"]
    try:
        output = subprocess.check_output(command, text=True, timeout=PEER_SECONDS, cwd=bench.scratch)
    except subprocess.TimeoutExpired:
        return PEER_SECONDS, None
    lines = [line.split() for line in output.splitlines() if line.strip()]

    def nodes(kind: str) -> list[list[int]]:
        return [ids[list(map(int, line[1:]))].tolist() for line in lines if line[0] == kind]

    label = "item" if query == "revenue" else "round"
    answer = {
        "query": query,
        "request": {"sources": [node for (node,) in nodes("source")]} if query == "block" else {},
        "assignments": [
            {"node": int(ids[int(line[1])]), label: line[2]} for line in lines if line[0] == "seed"
        ],
        "blocked_nodes": [node for (node,) in nodes("node")],
        "blocked_edges": nodes("edge"),
    }
    return float(lines[-1][-1]), answer
