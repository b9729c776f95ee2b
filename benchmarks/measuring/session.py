"""Many calls on one connection, in a new process, which may run another release of reachdb.

Run as a module, this is that process: it reads the calls from standard input, and prints a line for each.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE, Popen
from typing import NamedTuple

from common import Row, peak_mb

import reachdb


class Call(NamedTuple):
    database: Path
    method: str
    options: Row


@contextmanager
def session(python: Path | str) -> Iterator[Callable[[Call], Row]]:
    """Gives each call's result, with its `cpu_seconds` and the process's `peak_mb` so far."""
    command, folder = [python, "-m", __name__], Path(__file__).parent.parent
    with Popen(command, stdin=PIPE, stdout=PIPE, text=True, cwd=folder) as child:

        def result(call: Call) -> Row:
            assert child.stdin and child.stdout
            print(json.dumps(call, default=str), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline() or sys.exit(f"{call.method} ended its process."))

        yield result


def in_session(python: Path | str, calls: Iterable[Call]) -> list[Row]:
    with session(python) as result:
        return list(map(result, calls))


def _serve() -> None:
    connections: dict[str, reachdb.Database] = {}
    for path, method, options in map(json.loads, sys.stdin):
        call = getattr(connections.setdefault(path, reachdb.connect(path)), method)
        started = time.process_time()
        try:
            found = call(options) if method == "run" else call(**options)
        except reachdb.ReachError as error:
            if method != "run":
                raise
            found = {"error": str(error)}
        cost = {"cpu_seconds": time.process_time() - started, "peak_mb": peak_mb()}
        print(json.dumps((found if isinstance(found, dict) else found.to_dict()) | cost), flush=True)


if __name__ == "__main__":
    _serve()
