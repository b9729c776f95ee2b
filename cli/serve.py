"""`serve`: its options. The server is an extra, and is imported only to run."""

import os
import re
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import click

import reachdb
from reachdb.base.options import SIZE, integer, number, option, options_of, text, validated
from reachdb.base.sizes import default_memory
from reachdb.cli.command import command

_NEEDS = ("starlette", "uvicorn")
INSTALL = "pip install " + " ".join(_NEEDS)
_TOKEN = "REACHDB_TOKEN"


@dataclass(frozen=True)
class _Options:
    port: int = option(integer(0, 65535), "The port to listen on; 0 takes a free one.", 8765)
    host: str = option(
        text("ADDRESS"), "The address to listen on. Any but loopback needs a token.", "127.0.0.1"
    )
    workers: int = option(integer(1, 256), "Requests that run at once.", 4)
    queue: int = option(integer(0, 256), "Requests that may wait their turn. More are refused.", 32)
    timeout: float = option(number(0, 10**6, strict=True), "The most seconds for a request.", 300.0)
    memory: int | None = option(SIZE, "Memory for all the workers. Default: 3/4 of the machine's.")
    max_body: int = option(SIZE, "The largest request. Default: 16MB.", 16 * 10**6)


def serve_command() -> click.Command:
    summary = (
        "Hold the database open, with a page to explore it on and JSON routes.\n\n"
        "The first line printed is the URL. POST /query takes a request as `batch` does, and "
        "GET /openapi.json describes the routes. To choose the token, or to require one on loopback too, "
        f"set {_TOKEN}."
    )
    return command("serve", summary, "--port 8765", options_of(_Options).values(), _serve)


def can_serve() -> bool:
    return all(map(find_spec, _NEEDS))


def _serve(database: str, given: dict[str, Any]) -> None:
    options, token = _Options(**validated(_Options, "serve", given)), os.environ.get(_TOKEN)
    if token and not re.fullmatch(r"[!-~]+", token):
        raise reachdb.InputError(f"{_TOKEN} must be printable ASCII, with no spaces.")
    if not can_serve():
        raise reachdb.ReachError(f"The server needs {' and '.join(_NEEDS)}. Run: {INSTALL}")
    from reachdb.serve.server import Server, run_as_process
    from reachdb.serve.work import Limits

    share = max((options.memory or default_memory()) // options.workers, 1)
    limits = Limits(options.workers, options.queue, options.timeout, share, options.max_body)
    with reachdb.connect(database) as db:
        run_as_process(Server(db, options.host, options.port, token, limits), _announce)


def _announce(url: str) -> None:
    click.echo(url)
    if sys.stderr.isatty():
        click.echo("Open that in a browser. Ctrl-C stops the server.", err=True)
