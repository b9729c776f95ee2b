"""`learn` and `opinion`: held-out error, distance from the optimum, net opinion, and time."""

import random
import runpy
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import Bench, Row, figure

import reachdb

ITEMS = 50
RUNS = 4000
SPLITS = 3
TINY_NETWORKS, TINY_ITEMS = 40, 8
BASELINES = ("sandwich", "degree-discount", "blind", "random")


def run(bench: Bench) -> Iterator[Row]:
    for section in (learning, tiny, speed, net_opinion):
        yield from section(bench)


def ciao(bench: Bench) -> tuple[reachdb.Database, list[str]]:
    """Ciao with vectors and the plain index, and a random sample of its items."""
    db = bench.rated("ciao")
    db.learn()
    db.index()
    items = db.sql("SELECT DISTINCT item FROM ratings ORDER BY item")["item"].to_pylist()
    return db, random.Random(0).sample(items, ITEMS + 1)


def learning(bench: Bench) -> Iterator[Row]:
    for name in ("filmtrust", "ciao"):
        db, case = bench.rated(name), f"{name}, mean of {SPLITS} splits"
        reports = [db.learn(random_seed=seed) for seed in range(SPLITS)]
        ours, biases = (np.mean([report[key] for report in reports]) for key in ("rmse", "baseline_rmse"))
        yield figure(case, "RMSE of biases alone", biases)
        yield figure(case, "RMSE", ours, f"< {biases:.4f}")
        yield figure(case, "s", statistics.median(report["seconds"] for report in reports))


def tiny(bench: Bench) -> Iterator[Row]:
    """The default's exact value, as a share of the exact optimum, on synthetic networks."""
    exact = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "exact.py"))
    rng, shares = random.Random(0), []
    for _ in range(TINY_NETWORKS):
        size = rng.randint(5, 10)
        arcs = exact["random_arcs"](rng, size, rng.randint(size, 13))
        views = [{node: rng.choice([1, 1, 0, -1, -1]) for node in range(size)} for _ in range(TINY_ITEMS)]
        rows = [
            {"node": node, "item": item, "opinion": view}
            for item, each in enumerate(views)
            for node, view in each.items()
        ]
        edges, opinions = map(pa.Table.from_pylist, (exact["edge_rows"](arcs), rows))
        nodes = pa.table({"node": range(size)})
        db = bench.fresh("opinion-tiny", edges=edges, nodes=nodes, opinions=opinions, prob="column")
        truth = exact["Exact"](arcs, range(size))
        for item, each in enumerate(views):
            k = rng.randint(1, 5)
            best = max(truth.spread(seeds, each) for seeds in exact["subsets"](each, k))
            if best > 1e-9:
                shares.append(truth.spread(db.opinion(item=item, k=k).seeds, each) / best)
    case = f"{len(shares)} random tiny requests"
    yield figure(case, "mean share of the optimum", np.mean(shares), ">= 0.99")
    yield figure(case, "least share of the optimum", min(shares), ">= 0.95")


def net_opinion(bench: Bench) -> Iterator[Row]:
    """Each method's simulated value, and the default's lead over it on its worst item."""
    db, items = ciao(bench)

    def played(k: int, method: str) -> np.ndarray:
        answers = (db.opinion(item=item, k=k, method=method) for item in items[:ITEMS])
        runs = [db.evaluate(answer=answer, runs=RUNS) for answer in answers]
        return np.array([(each.value, each.standard_error) for each in runs]).T

    for k in (10, 50):
        case, (values, errors) = f"Ciao, {ITEMS} items, k = {k}", played(k, "default")
        yield figure(case, "default, mean", values.mean())
        for method in BASELINES:
            others, their_errors = played(k, method)
            leads = (values - others) / np.maximum(np.hypot(errors, their_errors), 1e-9)
            yield figure(case, f"{method}, mean", others.mean(), f"< {values.mean():.2f}")
            yield figure(case, f"least lead over {method}, standard errors", leads.min(), ">= -3")


def speed(bench: Bench) -> Iterator[Row]:
    """Each item is new to the process. Items that nobody likes need no samples, and are left out."""
    db, items = ciao(bench)
    for k in (10, 50):
        db.opinion(item=items[ITEMS], k=k, neutral=0)
        warm = [db.opinion(item=item, k=k) for item in items[:ITEMS]]
        pairs = [
            (one.seconds, db.opinion(**one.request, no_index=True).seconds) for one in warm if one.samples
        ]
        case, (ours, unindexed) = f"Ciao, {len(pairs)} new items, k = {k}", np.transpose(pairs)
        yield figure(case, "warm, median ms", 1000 * np.median(ours))
        yield figure(case, "--no-index / warm, median", np.median(unindexed / ours), ">= 10")
        yield figure(case, "--no-index / warm, least", min(unindexed / ours))
        yield figure(case, "partitions built", sum(one.io["partitions_built"] for one in warm), "= 0")
