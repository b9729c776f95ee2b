"""`campaign`: quality, speed against the paper's method, and the size of the world index.

The paper's method is its alternation from its best start, with batch paths and TRS, and no index. It runs
on this project's compiled kernels and RR sampler, whose early stop and sentinels make it much faster than
the paper's fixed number of whole RR sets would. Both sides get one thread and the same request.
"""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from common import Bench, Row, figure

import reachdb

RULES = {"lastfm": "counts:3000", "twitter": "counts:5"}
# network, k, r, whether its targets are the audience, and the best value known
REQUESTS = (
    ("lastfm", 5, 3, False, 1095),
    ("lastfm", 10, 10, False, 1343),
    ("lastfm", 10, 5, True, 484.7),
    ("twitter", 10, 10, True, 1486),
)
PAPER = {"method": "alternate", "sampling": "trs", "no_index": True, "threads": 1}
RUNS = 10_000
WORLDS = 1024  # at the default epsilon


def run(bench: Bench) -> Iterator[Row]:
    for section in (requests, size, million):
        yield from section(bench)


def requests(bench: Bench) -> Iterator[Row]:
    for request in REQUESTS:
        yield from compare(bench, *request)


def real(bench: Bench, name: str) -> reachdb.Database:
    return bench.fresh(f"{name}-tags", edges=bench.data / name / "edge_tags.csv.gz", prob=RULES[name])


def compare(bench: Bench, name: str, k: int, r: int, aimed: bool, best: float) -> Iterator[Row]:
    case = f"{name}{', its targets' * aimed}, -k {k} -r {r}"
    targets = (bench.data / name / "targets.txt").read_text().split() if aimed else None
    database, request = real(bench, name), {"k": k, "r": r, "targets": targets}
    database.campaign(k=1, r=1, targets=(targets or [database.campaign(k=1, r=1).seeds[0]])[:1], **PAPER)
    database.campaign(k=2, r=2, targets=targets)  # these load the kernels

    def warm(threads: int | None, seeds: range) -> list[Any]:
        """Each random seed makes a request, and an index, that nothing has seen."""
        for seed in seeds:
            database.index(tags="all", random_seed=seed)
        return [database.campaign(**request, threads=threads, random_seed=seed) for seed in seeds]

    def simulated(answer: Any) -> float:
        return database.evaluate(answer=answer, runs=RUNS).value

    answers, threaded = warm(1, range(1, 4)), warm(None, range(4, 7))
    seconds = statistics.median(answer.seconds for answer in answers)
    default = database.campaign(**request)
    yield figure(case, "default, % of the best known", 100 * simulated(default) / best, ">= 99.5")
    yield figure(case, "default, worst of 3 other random seeds, %", 100 * min(map(simulated, answers)) / best)
    yield figure(case, "warm default, seconds on one thread", seconds)
    for label, options in (("with the index", {}), ("with --no-index", {"no_index": True})):
        repeats = [database.campaign(**request, threads=1, **options).seconds for _ in range(5)]
        yield figure(case, f"repeated {label}, seconds on one thread", statistics.median(repeats))
    aim = "< 2" if name == "twitter" else "< 0.5"
    yield figure(case, "warm default, seconds", statistics.median(each.seconds for each in threaded), aim)
    yield figure(
        case, "partitions built when warm", sum(each.io["partitions_built"] for each in answers), "= 0"
    )
    for label, options, target in (("", {}, ">= 20"), (" at its epsilon of 0.1", {"epsilon": 0.1}, "")):
        paper = database.campaign(**request, **PAPER, **options)
        yield figure(case, f"paper's method{label}, % of the best known", 100 * simulated(paper) / best)
        yield figure(case, f"paper's method{label}, seconds on one thread", paper.seconds)
        yield figure(case, f"times faster than the paper's method{label}", paper.seconds / seconds, target)


def size(bench: Bench) -> Iterator[Row]:
    case, database = "lastfm", real(bench, "lastfm")
    built = database.index(tags="all")
    live = database.sql("SELECT sum(prob) AS live FROM edges")["live"][0].as_py()
    yield figure(case, "world index, MB", built["bytes"] / 1e6)
    yield figure(case, "times smaller than 8-byte edge lists", 8 * live * WORLDS / built["bytes"], ">= 10")


def communities(nodes: int, pairs: int, tags: int = 200, members: int = 5000) -> pa.Table:
    """A synthetic network with shuffled ids. One arc in 20 leaves its community, for anywhere.

    Half of the arcs carry one of their community's five tags, and half a tag of Zipf popularity.
    """
    rng = np.random.default_rng(0)
    target = rng.integers(nodes, size=pairs)
    home = target // members
    away = np.where(rng.random(pairs) < 0.05, rng.integers(nodes // members, size=pairs), home)
    source = away * members + (members * rng.random(pairs) ** 2).astype(np.int64)
    popularity = 1 / np.arange(1, tags + 1)
    own = rng.integers(tags, size=(nodes // members, 5))[home, rng.integers(5, size=pairs)]
    tag = np.where(rng.random(pairs) < 0.5, own, rng.choice(tags, pairs, p=popularity / popularity.sum()))
    ids = rng.permutation(nodes)
    return pa.table({"source": ids[source], "target": ids[target], "tag": tag})


def neighbours(edges: pa.Table, count: int) -> list[int]:
    """The first nodes of a breadth-first search from the largest hub."""
    source, target = edges["source"].to_numpy(), edges["target"].to_numpy()
    found = np.bincount(source).argmax(keepdims=True)
    while len(found) < count:
        found = np.append(found, np.setdiff1d(target[np.isin(source, found)], found))
    return found[:count].tolist()


def million(bench: Bench) -> Iterator[Row]:
    case, edges = "synthetic communities, a million nodes, 200 tags", communities(10**6, 10**7)
    database = bench.fresh("communities", edges=edges, prob="counts:5")
    request = {"k": 10, "r": 10, "targets": neighbours(edges, 3000)}
    yield figure(case, "cold campaign for 3,000 neighbours, seconds", database.campaign(**request).seconds)
    stored = database.info()["index_bytes"]
    yield figure(
        case, "partitions built by a repeat", database.campaign(**request).io["partitions_built"], "= 0"
    )
    yield figure(case, "warm campaign, seconds", database.campaign(**{**request, "k": 12}).seconds)
    started = time.perf_counter()
    tables = database.index(tags="all")
    yield figure(case, "rest of the pair tables, seconds", time.perf_counter() - started)
    yield figure(case, "pair tables, MB", tables["bytes"] / 1e6)
    yield figure(case, "stored by the campaign, MB", stored / 1e6)
