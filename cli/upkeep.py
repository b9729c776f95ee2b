"""The commands that look after a database: `info`, `sql`, `verify` and `vacuum`."""

from typing import Any

import click

import reachdb
from reachdb.base.options import SIZE, Option, options_of
from reachdb.base.sizes import format_size
from reachdb.cli import terminal
from reachdb.cli.building import reporting
from reachdb.cli.command import JSON, OUTPUT, command, outside
from reachdb.present.file import destination, json_text, records, save_table
from reachdb.present.summary import Block
from reachdb.present.table import Grid, grid
from reachdb.query.engine.request import Request

_CAP = Option("cap", SIZE, "From now on, the most disk that indexes built by queries may take.", None)
_SQL_ROWS = 1000


def commands() -> list[click.Command]:
    return [
        command("info", "Show what is stored: counts, tables and indexes.", "", [JSON], _info),
        command(
            "sql",
            "Run one read-only SQL statement over the stored tables.",
            '"SELECT city, count(*) FROM nodes GROUP BY city"',
            [*(options_of(Request)[name] for name in ("threads", "memory")), JSON, OUTPUT],
            _sql,
            click.Argument(["statement"]),
        ),
        command(
            "verify",
            "Check every stored byte, and the arrays against the edges. Exits with 1 on damage.",
            "",
            [JSON],
            _verify,
        ),
        command(
            "vacuum",
            "Remove stale, damaged and orphaned files, and fold small updates into the tables.",
            "--cap 2GB",
            [_CAP, JSON],
            reporting("vacuum"),
        ),
    ]


def _info(database: str, options: dict[str, Any]) -> None:
    with reachdb.connect(database) as db:
        info = db.info()
    if "json" in options:
        click.echo(json_text(info))
        return
    counts = ", ".join(f"{info[name]:,} {name}" for name in ("nodes", "edges", "tags", "items"))
    direction = f" Direction: {info['direction']}." if info["direction"] else ""
    window = f", with a window of {info['window']}" if info["window"] else ""
    blocks: list[Block] = [
        f"{counts}. Probabilities: {info['prob']}{window}.{direction}",
        grid([{"table": name, **about} for name, about in info["tables"].items()]),
    ]
    if pending := " and ".join(f"{rows:,} of {name}" for name, rows in info["pending"].items()):
        blocks.append(f"Rows waiting to be folded in: {pending}.")
    if info["indexes"]:
        blocks.append(_indexes(info["indexes"]))
    size, cap = format_size(info["index_bytes"]), format_size(info["cap"])
    terminal.show([*blocks, f"Indexes take {size}. Those that queries build are kept under {cap}."])


def _indexes(indexes: list[dict[str, Any]]) -> Grid:
    rows = [
        {
            "index": index["purpose"],
            "partitions": index["partitions"],
            **({"to_mend": index["waiting"]} if any(each["waiting"] for each in indexes) else {}),
            "bytes": index["bytes"],
            "last_used": (index["last_used"] or "")[:16].replace("T", " "),
            "state": "stale" if index["stale"] else "kept" if index["kept"] else "lazy",
        }
        for index in indexes
    ]
    return grid(rows, limit=len(rows))


def _sql(database: str, options: dict[str, Any], statement: str) -> None:
    if "output" in options:
        destination(outside(database, options["output"]))
    with reachdb.connect(database) as db:
        table = db.sql(statement, memory=options.get("memory"), threads=options.get("threads"))
    if "output" in options:
        save_table(table, options["output"])
    if "json" in options:
        click.echo(json_text(records(table)))
    else:
        terminal.show([grid(table, limit=20 if "output" in options else _SQL_ROWS, verbatim=True)])


def _verify(database: str, options: dict[str, Any]) -> None:
    with reachdb.connect(database) as db, terminal.working():
        report = db.verify()
    terminal.report(report, "json" in options)
    if not report["ok"]:
        raise click.exceptions.Exit(1)
