"""The commands that ask: one for each query of the catalog, and `batch`."""

import codecs
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

import click

import reachdb
from reachdb._answer import summarise
from reachdb.base.errors import InputError
from reachdb.cli import terminal
from reachdb.cli.command import JSON, OUTPUT, PLOT, command, outside, sectioned
from reachdb.cli.options import parse_json
from reachdb.present import picture
from reachdb.present.file import answer_destination, json_text
from reachdb.query.catalog import QUERIES
from reachdb.query.declaration import Query

_OUTPUT = replace(OUTPUT, help="Also save a report (.html, .xlsx) or the data (.csv, .parquet, .json).")


def commands() -> list[click.Command]:
    batch = command(
        "batch",
        "Answer requests on one connection: JSON Lines in, JSON Lines out.\n\n"
        'A request is a line such as {"query": "seeds", "k": 10}, read from FILE or standard input. One that '
        'fails gets {"error": ..., "line": ...} and the rest go on; the exit status then reports it.',
        """<<< '{"query": "seeds", "k": 3}'""",
        [],
        _batch,
        click.Argument(["file"], type=click.File("rb"), default="-", required=False),
    )
    return [*map(_query_command, QUERIES.values()), batch]


def _query_command(query: Query) -> click.Command:
    options = [*query.offered(), JSON, _OUTPUT, PLOT]
    plain = command(query.name, query.summary, query.example, options, partial(_ask, query.name))
    return sectioned(plain, query.required)


def _ask(query: str, database: str, options: dict[str, Any]) -> None:
    as_json, output, plot = (options.pop(option.name, None) for option in (JSON, OUTPUT, PLOT))
    if output is not None:
        answer_destination(outside(database, output))
    if plot is not None:
        if "explain" in options:
            raise InputError("Give --plot or --explain, not both.")
        if not QUERIES[query].picture and "by" not in options:
            raise InputError(f"{query} has a picture only of its groups: --plot needs --by.")
        picture.destination(outside(database, plot))
    with reachdb.connect(database) as db, terminal.working():
        answer = db.run({"query": query, **options})
        if output is not None:
            answer.save(output)
    if plot is not None:
        answer.plot(plot)
    if as_json:
        click.echo(json_text(answer.to_dict()))
    else:
        terminal.show(summarise(answer))


def _lines(file: BinaryIO) -> Iterator[bytes]:
    """Each line as it arrives. UTF-16, which PowerShell saves, is read whole."""
    first = file.readline()
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        first = (first + file.read()).decode("utf-16", "replace").encode()
    for chunk in chain([first], file):
        yield from chunk.splitlines()


def _batch(database: str, options: dict[str, Any], file: BinaryIO) -> None:
    failures = []
    with reachdb.connect(database) as db:
        db.info()  # a missing database is one error, not one for each line
        for number, line in enumerate(_lines(file), 1):
            if not line.strip():
                continue
            try:
                with terminal.working():
                    reply = db.run(parse_json(line, "The line")).to_dict()
            except Exception as error:
                failures.append(error)
                reply = {"error": terminal.cause(error), "line": number}
            click.echo(json_text(reply))
    if failures:
        kind = InputError if all(isinstance(each, InputError) for each in failures) else reachdb.ReachError
        raise kind(f"{len(failures):,} of the requests failed. The first: {terminal.cause(failures[0])}")
