"""Ingest beside DuckDB alone, growth from 10 million edges to a billion, and keeping to --memory."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

from common import Bench, Row, figure, in_child

_READ_AND_SORT = """
import duckdb, sys
columns = {"source": "BIGINT", "target": "BIGINT"}
duckdb.execute(
    "CREATE TABLE t AS FROM read_csv(?, delim=' ', header=false, columns=?) ORDER BY target, source",
    [sys.argv[1], columns],
)
"""


def run(bench: Bench) -> Iterator[Row]:
    yield from against_duckdb(bench)
    yield from growth(bench)
    yield from small_memory(bench)


def against_duckdb(bench: Bench) -> Iterator[Row]:
    """Both as whole processes, in turn."""
    case, edges, path = "10 million edges", bench.power_law(), bench.scratch / "scale.reachdb"
    ours, theirs = [], []
    for _ in range(5):
        shutil.rmtree(path, ignore_errors=True)
        ours.append(in_child(path, "ingest", edges=edges)["process_seconds"])
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", _READ_AND_SORT, edges], check=True, stdout=subprocess.DEVNULL)
        theirs.append(time.perf_counter() - started)
    yield figure(case, "ingest, s", median(ours))
    yield figure(case, "ingest / DuckDB reading and sorting", median(ours) / median(theirs), "<= 2")


def growth(bench: Bench) -> Iterator[Row]:
    yield from _tenfold(bench, "100 million edges", 10**7, 4)


def billion(bench: Bench) -> Iterator[Row]:
    """Run only when it is named, since it takes 16 GB of memory and 35 GB of disk."""
    yield from _tenfold(bench, "a billion edges", 10**8, 16)


def _tenfold(bench: Bench, name: str, nodes: int, gigabytes: int) -> Iterator[Row]:
    """Each step is a process of its own. Its peak counts the pages of the files that it maps."""
    path, measured = bench.scratch / "scale.reachdb", []
    for count in (nodes // 10, nodes):
        shutil.rmtree(path, ignore_errors=True)
        steps = {
            "ingest": ("ingest", {"edges": bench.power_law(count, "parquet")}),
            "index": ("index", {}),
            "seeds": ("seeds", {"k": 50}),
            "seeds for a tenth": ("seeds", {"k": 50, "where": f"node < {count // 10}"}),
        }
        measured.append({})
        for step, (method, options) in steps.items():
            found = measured[-1][step] = in_child(path, method, memory=f"{gigabytes}GB", **options)
            found["disk"] = sum(each.stat().st_size for each in path.rglob("*"))
    shutil.rmtree(path)
    for step, large in measured[1].items():
        small = measured[0][step]
        yield {
            f"{name}, --memory {gigabytes}GB": step,
            "s": large["process_seconds"],
            "at a tenth of the size, s": small["process_seconds"],
            "peak, MB": large["peak_mb"],
            "at a tenth, MB": small["peak_mb"],
            "on disk then, MB": large["disk"] / 1e6,
        }
    for step, large in measured[1].items():
        yield figure(name, f"{step}, peak memory, MB", large["peak_mb"], f"<= {1000 * gigabytes}")
        grown = large["process_seconds"] / measured[0][step]["process_seconds"]
        yield figure(name, f"{step} / that at a tenth of the size", grown, "<= 13")
    yield figure(name, "edges stored", measured[1]["ingest"]["edges"], f">= {10 * nodes}")
    yield figure(name, "seeds, ratio", measured[1]["seeds"]["ratio"])


def small_memory(bench: Bench) -> Iterator[Row]:
    case, path = "10 million edges, --memory 600MB", bench.scratch / "scale.reachdb"
    shutil.rmtree(path, ignore_errors=True)
    steps = {
        "ingest": {"edges": bench.power_law()},
        "index": {"epsilon": 0.008},
        "seeds": {"k": 5, "epsilon": 0.008},
    }
    for step, own in steps.items():
        found = in_child(path, step, memory="600MB", **own)
        yield figure(case, f"{step}, peak memory, MB", found["peak_mb"], "<= 600")
        if step == "index":
            yield figure(case, "index size, MB", found["bytes"] / 1e6, ">= 1800")
    shutil.rmtree(path)
