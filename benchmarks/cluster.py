"""`index` on two Dask workers against two local threads: the time, and whether the bytes are the same.

Short trial builds on the million-node graph choose an epsilon at which the local build takes about a minute.
The cluster is up before the clock starts, but its workers have yet to load the kernels and map the graph, as
has the local build's connection.
"""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import Bench, Row, figure
from distributed import Client, LocalCluster
from xxhash import xxh3_128_hexdigest

import reachdb

SECONDS = 60


def run(bench: Bench) -> Iterator[Row]:
    path = bench.fresh("cluster", edges=bench.power_law()).path
    epsilon = epsilon_for(path, SECONDS)
    local, expected = build(path, epsilon), checksums(path)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(2)
        spread = build(path, epsilon, client=client)
    differing = {name for name, _ in checksums(path) ^ expected}
    shutil.rmtree(path)
    case = f"million, epsilon {epsilon:.2g}, {local['bytes'] / 1e6:.0f} MB"
    yield figure(case, "two local threads, s", local["seconds"])
    yield figure(case, "two Dask workers, s", spread["seconds"])
    yield figure(case, "workers / threads", spread["seconds"] / local["seconds"], "<= 1.3")
    yield figure(case, "files that differ", len(differing), "= 0")


def build(path: Path, epsilon: float, **options: Any) -> Row:
    shutil.rmtree(path / "index", ignore_errors=True)
    with reachdb.connect(path) as database:
        return database.index(epsilon=epsilon, threads=2, **options)


def epsilon_for(path: Path, seconds: float) -> float:
    """Half the epsilon takes four times as long, and a build's size is a power of two."""
    epsilon = 0.03
    build(path, epsilon)  # compiles the kernels
    while (taken := build(path, epsilon)["seconds"]) < seconds / 16:
        epsilon /= 2
    return epsilon / math.sqrt(2) ** max(0, round(math.log2(seconds / taken)))


def checksums(path: Path) -> set[tuple[Path, str]]:
    return {(file, xxh3_128_hexdigest(file.read_bytes())) for file in path.glob("index/*/*")}
