"""Printing for people. Whatever came from a user is printed as text, never as markup or escapes."""

import shutil
import sys
import textwrap
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import click

from reachdb.base.errors import ReachError
from reachdb.base.progress import Advance, listening, progress
from reachdb.present.file import json_text
from reachdb.present.summary import Block
from reachdb.present.table import Grid
from reachdb.present.text import printable

_GAP = "   "


def show(blocks: Iterable[Block]) -> None:
    """Print paragraphs and tables, with a blank line between them."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None  # a pipe gets whole lines
    click.echo("\n\n".join("\n".join(_lines(block, width)) for block in blocks).rstrip("\n"))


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


@contextmanager
def working() -> Iterator[None]:
    """Show progress meanwhile, if standard error is a terminal. Rich is imported once there is some."""
    turn, started = threading.Lock(), threading.Event()

    def first_task(label: str, total: float | None) -> AbstractContextManager[Advance]:
        from reachdb.cli.progress import progress_bars

        with turn:
            if not started.is_set():
                stack.enter_context(progress_bars())
                started.set()
        return progress(label, total)

    with listening(first_task) if sys.stderr.isatty() else nullcontext(), ExitStack() as stack:
        yield


def _lines(block: Block, width: int | None) -> list[str]:
    if not isinstance(block, Grid):
        return [line for each in block.split("\n") for line in _wrapped(each, width)]
    rows = [block.columns, *block.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    whole = sum(widths) + len(_GAP) * (len(widths) - 1)
    if width is None or whole <= width:
        head, *body = (_GAP.join(map(_padded, row, widths, block.numeric)).rstrip(" ") for row in rows)
        lines = [click.style(head, bold=True), _rule() * whole, *body]
    else:
        lines = _folded(block)
    footer = click.style(f"{block.footer} Use --output or --json for all.", dim=True)
    return [*lines, footer] if block.omitted else lines


def _wrapped(text: str, width: int | None) -> list[str]:
    if width is None or len(text) <= width:
        return [text.rstrip(" ")]
    return textwrap.wrap(text, width, break_on_hyphens=False)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _padded(text: str, width: int, numeric: bool) -> str:
    space = " " * (width - _width(text))
    return space + text if numeric else text + space


def _rule() -> str:
    return "\u2500" if (sys.stdout.encoding or "utf").lower().startswith("utf") else "-"


def _folded(grid: Grid) -> list[str]:
    """A table that is wider than the terminal. Importing Rich takes longer than most queries."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, numeric in zip(grid.columns, grid.numeric, strict=True):
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        console.print(table)
    return [line.rstrip(" ") for line in captured.get().splitlines()]
