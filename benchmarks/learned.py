"""`--prob learned`: five folds of real logs, and ten million actions."""

import runpy
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import Bench, Row, figure, in_child

_LOGS = runpy.run_path(str(Path(__file__).resolve().parent.parent / "tests" / "logs.py"))
_REAL = (("christianity", False), ("ciao", False), ("ciao", True), ("lastfm", False), ("lastfm", True))


def run(bench: Bench) -> Iterator[Row]:
    yield from real(bench)
    yield from scale(bench)


def real(bench: Bench) -> Iterator[Row]:
    """The tests' scorer gives the AUC and the adoptions. The cascades are the whole log's back-test."""
    for name, tagged in _REAL:
        links, log = _LOGS["real_log"](bench.data / name, tagged=tagged)

        def fit(part: pd.DataFrame, links: pd.DataFrame = links) -> pd.DataFrame:
            database = bench.fresh("learned", edges=links, actions=part, prob="learned", threads=1)
            return database.sql("FROM edges").to_pandas()

        auc, predicted, actual = _LOGS["five_folds"](fit, links, log)
        backtest = bench.fresh("learned", edges=links).ingest(actions=log, prob="learned")["backtest"]
        yield {
            "log": name + ", by tag" * tagged,
            "AUC": auc,
            "predicted / actual": predicted / actual,
            **{f"cascade: {kind}": size for kind, size in backtest["cascades"].items()},
            "follows": backtest["follow_share"],
            "shuffled": backtest["shuffled_follow_share"],
        }


def scale(bench: Bench) -> Iterator[Row]:
    edges, path, actions = bench.power_law(), bench.scratch / "learned.reachdb", bench.scratch / "log.parquet"
    log = large_log(pd.read_csv(edges, sep=" ", names=["source", "target"]))
    for case, columns in ("no tags", ["node", "item", "time"]), ("20 tags", list(log)):
        log[columns].to_parquet(actions)
        shutil.rmtree(path, ignore_errors=True)
        found = in_child(
            path, "ingest", edges=edges, actions=actions, prob="learned", memory="4GB", threads=1
        )
        case = f"{len(log):,} actions, {case}, --memory 4GB"
        yield figure(case, "ingest, s", found["process_seconds"], "<= 600")
        yield figure(case, "peak memory, MB", found["peak_mb"], "<= 4000")
        yield figure(case, "adoptions in the back-test", found["backtest"]["actual"])
    shutil.rmtree(path)


def large_log(links: pd.DataFrame, actions: int = 10**7) -> pd.DataFrame:
    """Synthetic. Everyone adopts item 0, and the greatest hub adopts every item. The rest are pairs of
    adoptions along random links, of items of very unequal popularity."""
    random, nodes, items = np.random.default_rng(0), np.unique(links), actions // 20
    pairs = links.sample((actions - len(nodes) - items) // 2, random_state=0)
    shared, times = (items * random.random(len(pairs)) ** 3).astype(int), random.random(len(pairs))
    parts = [
        {"node": nodes, "item": 0, "time": random.random(len(nodes))},
        {"node": links.source.mode()[0], "item": np.arange(items), "time": random.random(items)},
        {"node": pairs.source, "item": shared, "time": times},
        {"node": pairs.target, "item": shared, "time": times + random.exponential(0.01, len(pairs))},
    ]
    log = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    return log.assign(tag=log.item % 20)
