"""`index` on two Dask workers against two local threads: the time, and whether the bytes are the same.

    python benchmarks/cluster.py DATA SCRATCH [--seconds 60] [--edges FILE]

The network is the synthetic SCRATCH/million.txt, which is written if it is missing. Short trial builds
choose an epsilon at which the local build takes about --seconds. The cluster is up before the clock starts,
but its workers have yet to load the kernels and map the graph, as has the local build's connection.
"""

import argparse
import json
import math
import shutil
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster
from soak import Row, figure, million
from xxhash import xxh3_128_hexdigest

import reachdb


def run(data: Path, scratch: Path, seconds: float = 60, edges: Path | None = None) -> list[Row]:
    scratch.mkdir(parents=True, exist_ok=True)
    path, edges = scratch / "cluster.reachdb", edges or million(data, scratch)
    shutil.rmtree(path, ignore_errors=True)
    reachdb.connect(path).ingest(edges=edges)
    epsilon = epsilon_for(path, seconds)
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
    case = f"{edges.stem}, epsilon {epsilon:.2g}, {local['bytes'] / 1e6:.0f} MB"
    return [
        figure(case, "two local threads, seconds", local["seconds"]),
        figure(case, "two Dask workers, seconds", spread["seconds"]),
        figure(case, "workers / threads", spread["seconds"] / local["seconds"], "<= 1.3"),
        figure(case, "files that differ", len(differing), "0"),
    ]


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--edges", type=Path)
    for row in run(**vars(parser.parse_args())):
        print(json.dumps(row))
