"""Running the command line inside the tests' own process."""

import io
import json
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from reachdb.cli.main import main

PROGRAM = [sys.executable, "-c", "import sys; from reachdb.cli.main import main; sys.exit(main())"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def run(line, stdin=b""):
    """Run `reachdb LINE`."""
    out, err = io.StringIO(), io.StringIO()
    given = io.TextIOWrapper(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
    with redirect_stdout(out), redirect_stderr(err), mock.patch("sys.stdin", given):
        status = main(shlex.split(line) if isinstance(line, str) else list(map(str, line)))
    return Outcome(status, out.getvalue(), err.getvalue())


def steady(answer):
    """An answer without the fields that may differ from run to run."""
    return {name: value for name, value in answer.items() if name not in ("seconds", "io")}
