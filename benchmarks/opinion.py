"""`learn` and `opinion`: held-out error, distance from the optimum, net opinion, and time.

python benchmarks/opinion.py DATA SCRATCH [--only learn|tiny|speed|net-10|net-50]
"""

import argparse
import json
import random
import runpy
import shutil
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import reachdb

Row = dict[str, Any]

ITEMS = 50
RUNS = 4000
SPLITS = 3
TINY_NETWORKS, TINY_ITEMS = 40, 8
BASELINES = ("sandwich", "degree-discount", "blind", "random")


def fresh(path: Path) -> reachdb.Database:
    shutil.rmtree(path, ignore_errors=True)
    return reachdb.connect(path)


def rated(data: Path, scratch: Path, name: str) -> reachdb.Database:
    """A network with all of its ratings: raters who are on no edge are nodes too."""
    film = name == "filmtrust"
    edges, ratings = (
        data / name / file
        for file in (("trust.txt", "ratings.txt") if film else ("edges.csv.gz", "ratings.csv.gz"))
    )
    raters = np.loadtxt(ratings, np.int64, delimiter=None if film else ",", skiprows=int(not film), usecols=0)
    db = fresh(scratch / f"opinion-{name}.reachdb")
    db.ingest(edges=edges, reverse=film, nodes=pa.table({"node": np.unique(raters)}), ratings=ratings)
    return db


def ciao(data: Path, scratch: Path) -> tuple[reachdb.Database, list[str]]:
    """Ciao with vectors and the plain index, and a random sample of its items."""
    db = rated(data, scratch, "ciao")
    db.learn()
    db.index()
    items = db.sql("SELECT DISTINCT item FROM ratings ORDER BY item")["item"].to_pylist()
    return db, random.Random(0).sample(items, ITEMS + 1)


def learning(data: Path, scratch: Path) -> Iterator[Row]:
    for name in ("filmtrust", "ciao"):
        db = rated(data, scratch, name)
        for seed in range(SPLITS):
            report = db.learn(random_seed=seed)
            shown = ("ratings", "rmse", "baseline_rmse", "epochs", "seconds")
            yield {"measure": "learn", "data": name, "split": seed, **{key: report[key] for key in shown}}


def tiny(data: Path, scratch: Path) -> Iterator[Row]:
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
        db = fresh(scratch / "opinion-tiny.reachdb")
        edges, opinions = map(pa.Table.from_pylist, (exact["edge_rows"](arcs), rows))
        db.ingest(edges=edges, nodes=pa.table({"node": range(size)}), opinions=opinions, prob="column")
        truth = exact["Exact"](arcs, range(size))
        for item, each in enumerate(views):
            k = rng.randint(1, 5)
            best = max(truth.spread(seeds, each) for seeds in exact["subsets"](each, k))
            if best > 1e-9:
                shares.append(truth.spread(db.opinion(item=item, k=k).seeds, each) / best)
    yield {"measure": "share of optimum", "cases": len(shares), "mean": np.mean(shares), "least": min(shares)}


def net_opinion(data: Path, scratch: Path, k: int) -> Iterator[Row]:
    """Each method's simulated value. `worst_z` is the default's worst item, in standard errors."""
    db, items = ciao(data, scratch)

    def played(method: str) -> np.ndarray:
        answers = (db.opinion(item=item, k=k, method=method) for item in items[:ITEMS])
        runs = [db.evaluate(answer=answer, runs=RUNS) for answer in answers]
        return np.array([(each.value, each.standard_error) for each in runs]).T

    values, errors = played("default")
    yield {"measure": "net opinion", "k": k, "method": "default", "mean": values.mean()}
    for method in BASELINES:
        others, their_errors = played(method)
        leads = (values - others) / np.maximum(np.hypot(errors, their_errors), 1e-9)
        figures = {"mean": others.mean(), "worst_lead": (values - others).min(), "worst_z": leads.min()}
        yield {"measure": "net opinion", "k": k, "method": method, **figures}


def speed(data: Path, scratch: Path) -> Iterator[Row]:
    """Each item is new to the process. Items that nobody likes need no samples, and are left out."""
    db, items = ciao(data, scratch)
    for k in (10, 50):
        db.opinion(item=items[ITEMS], k=k, neutral=0)
        warm = [db.opinion(item=item, k=k) for item in items[:ITEMS]]
        pairs = [(one, db.opinion(**one.request, no_index=True)) for one in warm if one.samples]
        speedups = [cold.seconds / one.seconds for one, cold in pairs]
        yield {
            "measure": "speed",
            "k": k,
            "items": len(pairs),
            "warm_seconds": statistics.median(one.seconds for one, _ in pairs),
            "no_index_seconds": statistics.median(cold.seconds for _, cold in pairs),
            "median_speedup": statistics.median(speedups),
            "least_speedup": min(speedups),
            "partitions_built": sum(one.io["partitions_built"] for one in warm),
        }


PARTS: dict[str, Callable[[Path, Path], Iterator[Row]]] = {
    "learn": learning,
    "tiny": tiny,
    "speed": speed,
    "net-10": partial(net_opinion, k=10),
    "net-50": partial(net_opinion, k=50),
}


def run(data: Path, scratch: Path, only: str | None = None) -> list[Row]:
    return [row for name, part in PARTS.items() if only in (None, name) for row in part(data, scratch)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--only", choices=PARTS)
    for each in run(**vars(parser.parse_args())):
        print(json.dumps(each), flush=True)
