"""The commands that write: `ingest`, `learn` and `index`."""

from collections.abc import Callable
from typing import Any

import click

import reachdb
from reachdb.base.options import options_of
from reachdb.cli import terminal
from reachdb.cli.command import JSON, command
from reachdb.cli.queries import query_options
from reachdb.query.catalog import INDEX


def commands() -> list[click.Command]:
    from importlib import import_module

    found = []
    for name, module, declaration, summary, example in (
        (
            "ingest",
            "reachdb.ingest.request",
            "IngestRequest",
            "Store a network's tables.",
            "--edges edges.csv --nodes nodes.csv",
        ),
        ("learn", "reachdb.index.recommender.request", "LearnRequest", "Learn who likes what.", ""),
    ):
        try:
            options = options_of(getattr(import_module(module), declaration)).values()
        except ImportError:
            continue
        found.append(command(name, summary, example, [*options, JSON], reporting(name)))
    return [
        *found,
        command("index", INDEX.summary, INDEX.example, [*query_options(INDEX), JSON], reporting("index")),
    ]


def reporting(method: str) -> Callable[[str, dict[str, Any]], None]:
    """Run a method of `Database` that returns a report, and print that."""

    def run(database: str, options: dict[str, Any]) -> None:
        as_json = options.pop("json", False)
        with reachdb.connect(database) as db, terminal.working():
            report = getattr(db, method)(**options)
        terminal.report(report, as_json)

    return run
