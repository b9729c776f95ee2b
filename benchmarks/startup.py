"""What a command costs besides its work: the first demo, with compilation, and a warm query."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

from common import REACHDB, Bench, Row, figure

IMPORTS = [sys.executable, "-c", "import click, duckdb, numba, numpy, pyarrow, rich"]


def run(bench: Bench) -> Iterator[Row]:
    cache = bench.scratch / "no-kernels"
    shutil.rmtree(cache, ignore_errors=True)
    demo = [*REACHDB, "demo", str(bench.scratch / "demo")]
    yield figure("demo", "first run, with compilation, s", seconds(demo, NUMBA_CACHE_DIR=str(cache)), "<= 60")
    yield figure("demo", "second run, s", seconds(demo, NUMBA_CACHE_DIR=str(cache)))
    query = [*REACHDB, "seeds", str(bench.network("Epinions").path), "-k"]
    seconds([*query, "50"])
    pairs = [(seconds([*query, str(k)]), seconds(IMPORTS)) for k in range(51, 60)]
    warm, imports = (median(times) for times in zip(*pairs, strict=True))
    yield figure("Epinions, warm command", "s", warm)
    yield figure("Epinions, warm command", "s more than importing the dependencies", warm - imports, "<= 0.3")


def seconds(command: list[str], **environment: str) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env={**os.environ, **environment})
    return time.perf_counter() - started
