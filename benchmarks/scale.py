"""Ingest beside DuckDB alone, growth from 10 to 100 million edges, and keeping to --memory."""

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
    path, measured = bench.scratch / "scale.reachdb", []
    for nodes in (10**6, 10**7):
        shutil.rmtree(path, ignore_errors=True)
        steps = {"ingest": {"edges": bench.power_law(nodes)}, "index": {}, "seeds": {"k": 50}}
        measured.append({step: in_child(path, step, memory="4GB", **own) for step, own in steps.items()})
    shutil.rmtree(path)
    case, (small, large) = "100 million edges, --memory 4GB", measured
    for step, found in large.items():
        yield figure(case, f"{step}, s", found["process_seconds"])
        yield figure(case, f"{step}, peak memory, MB", found["peak_mb"], "<= 4000")
        if step != "seeds":
            grown = found["process_seconds"] / small[step]["process_seconds"]
            yield figure(case, f"{step} / that of 10 million", grown, "<= 13")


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
