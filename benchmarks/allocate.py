"""`allocate`: regret, time and memory on Flixster, and on a synthetic graph of a million nodes.

Flixster's topic probabilities are not public. It is run with `wc`, and with ten synthetic topics.
"""

import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import Bench, Row, drop_index, figure, in_child, peak_mb, write_settings
from pyarrow import csv
from synthetic.powerlaw import powerlaw

import reachdb

TOPICS = 10
RUNS = 2_000_000  # leaves each Flixster ad a standard error of 0.1 to 0.2% of its budget
PEER_SECONDS = 180


def run(bench: Bench) -> Iterator[Row]:
    for section in (speed, regret, published, million):
        yield from section(bench)


def share(answer: Row, field: str = "value") -> float:
    return 100 * answer[field] / sum(ad["budget"] for ad in answer["ads"])


def regret(bench: Bench) -> Iterator[Row]:
    for name, database in (("wc", plain(bench)), ("with synthetic topics", topical(bench))):
        for attention in (1, 5):
            case = f"Flixster {name}, attention {attention}"
            answer = database.allocate(attention=attention).to_dict()
            simulated = database.evaluate(answer=answer, runs=RUNS).to_dict()
            yield figure(case, "regret by simulation, % of budgets", share(simulated), "<= 0.5")
            yield figure(case, "regret as reported, % of budgets", share(answer))


def published(bench: Bench) -> Iterator[Row]:
    for method in ("tirm", "myopic", "myopic+"):
        answer = plain(bench).allocate(method=method).to_dict()
        yield figure(f"Flixster wc, {method}", "regret as reported, % of budgets", share(answer))


def speed(bench: Bench) -> Iterator[Row]:
    """On one thread."""
    case, database, colds, warms = "Flixster wc, attention 1", plain(bench), [], []
    ads = database.allocate().ads  # compiles
    for _ in range(3):
        drop_index(database)
        database = reachdb.connect(database.path)
        colds.append(database.allocate(threads=1).seconds)
    for factors in np.random.default_rng(0).uniform(0.8, 1.2, (9, len(ads))):
        budgets = {ad["item"]: float(ad["budget"] * factor) for ad, factor in zip(ads, factors, strict=True)}
        warms.append(database.allocate(budgets=budgets, threads=1).seconds)
    cold, warm = statistics.median(colds), statistics.median(warms)
    drop_index(database)
    child = in_child(database.path, "allocate", threads=1)
    yield figure(case, "cold, s", cold)
    yield figure(case, "cold, as a whole process, s", child["process_seconds"])
    yield figure(case, "peak memory, MB", child["peak_mb"], "<= 500")
    yield figure(case, "new budgets, s", warm)
    yield figure(case, "cold / new budgets", cold / warm, ">= 5")
    if "tirm" in bench.peers:
        seconds, finished, peak = peer(bench.peers["tirm"], bench.data / "flixster", bench.scratch / "tirm")
        name = "TIRM" if finished else "TIRM (stopped unfinished)"
        yield figure(case, f"{name}, s", seconds)
        yield figure(case, f"{name}, peak memory, MB", peak)
        yield figure(case, f"{name} / our whole process", seconds / child["process_seconds"], ">= 20")


def million(bench: Bench) -> Iterator[Row]:
    case, rng, names = "million, 20 ads", np.random.default_rng(0), [f"ad{at}" for at in range(20)]
    database = bench.fresh(
        "million-ads",
        edges=topic_edges(*powerlaw(10**6, 10**7), rng),
        items=pa.table({"item": names, "budget": rng.uniform(500, 1500, len(names))}),
        item_tags=mixes(names, rng.dirichlet(np.full(TOPICS, 0.5), len(names))),
        clicks=topic_clicks(10**6, rng),
        prob="column",
    )
    answer = in_child(database.path, "allocate", memory="2GB")
    yield figure(case, "cold, as a whole process, s", answer["process_seconds"])
    yield figure(case, "peak memory, MB", answer["peak_mb"], "<= 2000")
    yield figure(case, "seeds", len(answer["assignments"]), ">= 2000")
    yield figure(case, "regret as reported, % of budgets", share(answer))
    yield figure(case, "new budgets, s", database.allocate(memory="2GB", budgets={"ad0": 1000}).seconds)
    shutil.rmtree(database.path)


def plain(bench: Bench) -> reachdb.Database:
    flixster = bench.data / "flixster"
    return bench.fresh("flixster", edges=flixster / "edges.txt", prob="wc", **ad_tables(flixster))


def topical(bench: Bench) -> reachdb.Database:
    """As in the paper, each ad has 0.91 of its mix on a topic of its own."""
    flixster = bench.data / "flixster"
    edges = topic_edges(*flixster_arcs(flixster), np.random.default_rng(0), each=TOPICS)
    item_tags = mixes([f"ad{at}" for at in range(TOPICS)], 0.01 + 0.9 * np.eye(TOPICS))
    return bench.fresh(
        "flixster-topics", edges=edges, item_tags=item_tags, prob="column", **ad_tables(flixster)
    )


def ad_tables(flixster: Path) -> Row:
    return {"items": flixster / "items.csv", "clicks": flixster / "clicks.csv.gz"}


def flixster_arcs(flixster: Path) -> tuple[np.ndarray, np.ndarray]:
    arcs = np.unique(np.loadtxt(flixster / "edges.txt", np.int64), axis=0)
    sources, targets = arcs[arcs[:, 0] != arcs[:, 1]].T
    return sources, targets


def topic_edges(
    sources: np.ndarray, targets: np.ndarray, rng: np.random.Generator, each: int = 2
) -> pa.Table:
    """Every arc gets `each` synthetic topics. Its mean probability over all topics is about that of `wc`."""
    topics = (rng.integers(TOPICS, size=(len(sources), 1)) + np.arange(each)).ravel() % TOPICS
    probs = (TOPICS / each / np.bincount(targets)[targets]).repeat(each) * rng.uniform(0, 2, len(topics))
    ends = {"source": sources.repeat(each), "target": targets.repeat(each)}
    return pa.table({**ends, "tag": topic_names(topics), "prob": np.minimum(probs, 1)})


def topic_clicks(nodes: int, rng: np.random.Generator) -> pa.Table:
    users, topics = np.divmod(np.arange(nodes * TOPICS), TOPICS)
    return pa.table({"node": users, "tag": topic_names(topics), "prob": rng.uniform(0.01, 0.03, len(users))})


def mixes(names: list[str], weights: np.ndarray) -> pa.Table:
    topics = topic_names(np.tile(np.arange(TOPICS), len(names)))
    return pa.table({"item": np.repeat(names, TOPICS), "tag": topics, "weight": weights.ravel()})


def topic_names(topics: np.ndarray) -> pa.Array:
    return pa.array([f"topic{at}" for at in range(TOPICS)]).take(topics)


def peer(executable: Path, flixster: Path, folder: Path) -> tuple[float, bool, float]:
    """The authors' program on the same input: its seconds, whether it finished, and its peak in MB.

    It deletes ./temp, so it gets a folder of its own.
    """
    folder.mkdir(exist_ok=True)
    write_peer_input(flixster, folder)
    started, peak = time.perf_counter(), 0.0
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen([executable.resolve(), "-c", "config.txt"], cwd=folder, stdout=log)
        try:
            while process.poll() is None and time.perf_counter() - started < PEER_SECONDS - 0.1:
                peak = max(peak, peak_mb(process.pid))
                time.sleep(0.05)
            code = process.poll()
        finally:
            process.kill()
            process.wait()
    if code:
        raise RuntimeError(f"{executable} failed with code {code}: see {folder / 'log.txt'}.")
    return time.perf_counter() - started, code == 0, peak


def write_peer_input(flixster: Path, folder: Path) -> None:
    """One topic with `wc` probabilities, at the paper's epsilon."""
    sources, targets = flixster_arcs(flixster)
    items, clicks = (csv.read_csv(path) for path in ad_tables(flixster).values())
    rates = (
        clicks.sort_by([("node", "ascending"), ("item", "ascending")])["prob"]
        .to_numpy()
        .reshape(-1, len(items))
    )
    np.savetxt(folder / "graph.txt", np.c_[sources, targets, 1 / np.bincount(targets)[targets]], "%d %d %.8f")
    np.savetxt(folder / "mixes.txt", np.ones(len(items)), "%g")
    np.savetxt(folder / "budgets.txt", np.c_[items["budget"], items["cpe"]], "%g")
    np.savetxt(folder / "clicks.txt", rates, "%g")
    settings = {
        **{"probGraphFile": "graph.txt", "itemDistsFile": "mixes.txt", "budgetsFile": "budgets.txt"},
        **{"nodeCTRfile": "clicks.txt", "outputFolder": "results", "n": len(rates), "m": len(sources)},
        **{"nrTopics": 1, "nrCompanies": len(items), "attentionConstraint": 1, "epsilon": 0.1, "lambda": 0},
    }
    write_settings(folder / "config.txt", settings)
