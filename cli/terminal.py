"""Printing for people. Whatever came from a user is printed as text, never as markup or escapes."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import click

from reachdb.base.errors import ReachError
from reachdb.present.file import json_text
from reachdb.present.summary import Block
from reachdb.present.table import Grid
from reachdb.present.text import printable


def show(blocks: Iterable[Block]) -> None:
    """Print paragraphs and tables, with a blank line between them."""
    from rich.console import Console

    # Only a terminal has a width: a pipe gets whole lines.
    console = Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 10**5
    )
    with console.capture() as captured:
        for block in blocks:
            if isinstance(block, Grid):
                console.print(_table(block))
                if block.omitted:
                    console.print(f"{block.footer} Use --output or --json for all.", style="dim")
            else:
                console.print(block)
            console.print()
    click.echo("\n".join(line.rstrip(" ") for line in captured.get().split("\n")).rstrip("\n"))


def report(content: Mapping[str, Any], as_json: bool) -> None:
    """Print a report's "lines", with its warnings on standard error, or all of it as JSON."""
    if as_json:
        click.echo(json_text(content))
        return
    warnings = {f"warning: {warning}" for warning in content.get("warnings", ())}
    for line in content["lines"]:
        click.echo(printable(line), file=sys.stderr if line in warnings else sys.stdout)


def complain(kind: str, message: str) -> None:
    """One line on standard error."""
    click.echo(
        f"{kind}: {printable(' '.join(line.strip() for line in message.splitlines()))}", file=sys.stderr
    )


def cause(error: Exception) -> str:
    if isinstance(error, ReachError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error} (set REACHDB_DEBUG=1 for the traceback)"


def working() -> AbstractContextManager[object]:
    """Show progress meanwhile, if standard error is a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from reachdb.cli.progress import progress_bars

    return progress_bars()


def _table(grid: Grid) -> Any:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, numeric in zip(grid.columns, grid.numeric, strict=True):
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*row)
    return table
