"""The commands that write: `ingest`, `learn` and `index`."""

from collections.abc import Callable, Iterable
from typing import Any

import click

import reachdb
from reachdb.base.options import Option, options_of
from reachdb.cli import terminal
from reachdb.cli.command import JSON, command
from reachdb.ingest.readers.options import ReadOptions
from reachdb.ingest.request import IngestRequest
from reachdb.learn.recommender.request import LearnRequest
from reachdb.query.catalog import INDEX


def commands() -> list[click.Command]:
    return [
        command(
            "ingest",
            "Store a network's tables, creating the database if need be.\n\n"
            "A table that is given replaces the stored one; the rest stay. [Columns] are optional.",
            "--edges edges.csv --nodes nodes.csv",
            [*_tables_first(options_of(IngestRequest).values()), JSON],
            reporting("ingest"),
        ),
        command(
            "learn",
            "Learn user and item vectors from the ratings and the graph.",
            "--dimensions 8",
            [*options_of(LearnRequest).values(), JSON],
            reporting("learn"),
        ),
        command("index", INDEX.summary, INDEX.example, [*INDEX.offered(), JSON], reporting("index")),
    ]


def _tables_first(options: Iterable[Option]) -> list[Option]:
    return sorted(options, key=lambda option: option.name in options_of(ReadOptions))


def reporting(method: str) -> Callable[[str, dict[str, Any]], None]:
    """Run a method of `Database` that returns a report, and print that."""

    def run(database: str, options: dict[str, Any]) -> None:
        as_json = options.pop("json", False)
        with reachdb.connect(database) as db, terminal.working():
            report = getattr(db, method)(**options)
        terminal.report(report, as_json)

    return run
