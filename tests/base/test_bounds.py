"""No kernel leaves its arrays. `.ci/run` runs this file a second time, with NUMBA_BOUNDSCHECK=1."""

import os
import subprocess
import sys

from reachdb.query.catalog import QUERIES

pytest_plugins = ["demo_fixtures"]

# The stray read is of a longer array's memory, so it is harmless without the checks.
STRAY = """
import numpy as np
from reachdb.base.kernels import inline, kernel

@inline
def entry(values, at):
    return values[at]

@kernel
def last(values):
    return entry(values, len(values))

try:
    print(last(np.arange(5)[:3]), end=" ")
except IndexError:
    print("raised", end=" ")
print("cached" if last.stats.cache_hits else "compiled")
"""


def test_a_stray_kernel_raises_when_checked_and_never_loads_the_other_mode_s_code(tmp_path):
    script = tmp_path / "stray.py"
    script.write_text(STRAY)

    def outcome(checked):
        mode = {"NUMBA_BOUNDSCHECK": str(checked), "NUMBA_CACHE_DIR": str(tmp_path / "one cache")}
        return subprocess.check_output([sys.executable, script], env=os.environ | mode, text=True).strip()

    assert [outcome(checked) for checked in (0, 1, 0, 1)] == [
        "3 compiled",
        "raised compiled",
        "3 cached",
        "raised cached",
    ]


def test_every_query_runs(toured):
    assert [name for name in QUERIES if f"$ reachdb {name} " not in toured[1]] == []


def test_probabilities_are_learned(demo, make):
    db = make(edges="links.csv", actions="actions.csv")  # which back-tests the default rule
    assert db.ingest(prob="learned")["backtest"]["shows_influence"]
