"""What a command costs besides its work: the first demo, with compilation, and a warm query.

Run it where Python keeps bytecode, or the warm command compiles reachdb's source each time.
"""

import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from common import REACHDB, Bench, Row, figure

IMPORTS = [sys.executable, "-c", "import numpy, numba"]


class Cost(NamedTuple):
    wall: float
    cpu: float


def run(bench: Bench) -> Iterator[Row]:
    yield from first(bench)
    yield from warm(bench)


def first(bench: Bench) -> Iterator[Row]:
    cache = bench.scratch / "no-kernels"
    shutil.rmtree(cache, ignore_errors=True)
    demo = [*REACHDB, "demo", str(bench.scratch / "demo")]
    cold, again = (cost(demo, NUMBA_CACHE_DIR=str(cache)) for _ in range(2))
    yield figure("demo", "first run, with compilation, s", cold.wall, "<= 60")
    yield figure("demo", "the same, CPU s", cold.cpu)
    yield figure("demo", "second run, s", again.wall)
    yield figure("demo", "the same, CPU s", again.cpu)


def warm(bench: Bench) -> Iterator[Row]:
    query = [*REACHDB, "seeds", str(bench.network("Epinions").path), "-k"]
    cost([*query, "50"])
    pairs = [(cost([*query, str(k)]), cost(IMPORTS)) for k in range(51, 66)]
    for at, clock in enumerate(("wall", "CPU")):
        ratio = median(command[at] / imports[at] for command, imports in pairs)
        yield figure("Epinions, warm command", f"{clock} s", median(command[at] for command, _ in pairs))
        yield figure("Epinions, warm command", f"times importing NumPy and Numba, {clock}", ratio, "<= 1.5")


def cost(command: list[str], **environment: str) -> Cost:
    def clocks() -> tuple[float, float]:
        return time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    wall, cpu = clocks()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env={**os.environ, **environment})
    return Cost(clocks()[0] - wall, clocks()[1] - cpu)
