"""Many calls on one connection, in a new process, which may run another release of reachdb.

Run as a module, this is that process: it reads the calls from standard input, and prints a line for each.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from common import Row, peak_mb

import reachdb


class Call(NamedTuple):
    database: Path
    method: str
    options: Row


def in_session(python: Path | str, calls: Iterable[Call]) -> list[Row]:
    """Each call's result, with its `cpu_seconds` and the process's `peak_mb` so far."""
    lines = json.dumps(list(calls), default=str).encode()
    output = subprocess.check_output([python, "-m", __name__], input=lines, cwd=Path(__file__).parent.parent)
    return [json.loads(line) for line in output.splitlines()]


def _serve() -> None:
    connections: dict[str, reachdb.Database] = {}
    for path, method, options in json.load(sys.stdin):
        call = getattr(connections.setdefault(path, reachdb.connect(path)), method)
        started = time.process_time()
        try:
            found = call(options) if method == "run" else call(**options)
        except reachdb.ReachError as error:
            if method != "run":
                raise
            found = {"error": str(error)}
        cost = {"cpu_seconds": time.process_time() - started, "peak_mb": peak_mb()}
        print(json.dumps((found if isinstance(found, dict) else found.to_dict()) | cost))


if __name__ == "__main__":
    _serve()
