"""What the commands share: the database argument, the output options and the example in each help text."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from reachdb.base.errors import InputError
from reachdb.base.options import FLAG, Option, text
from reachdb.cli.options import PATH, click_option, given

JSON = Option("json", FLAG, "Print JSON.", False)
OUTPUT = Option("output", text("FILE"), "Also save to a .csv, .parquet or .json file.", None)
PLOT = Option("plot", text("FILE"), "Also draw a picture, in a .png, .svg or .pdf file.", None)


def command(
    name: str,
    summary: str,
    example: str,
    options: Iterable[Option],
    run: Callable[..., None],
    *arguments: click.Argument,
) -> click.Command:
    """`reachdb NAME DATABASE ...`, which calls `run(database, options, **arguments)`."""
    offered = [option for option in options if option.kind.form != "python"]

    def callback(database: str, **typed: Any) -> None:
        run(database, given(offered, typed), **{each.name: typed[each.name] for each in arguments})

    epilog = example_help(f"reachdb {name} demo.reachdb {example}")
    if any(option.kind.form == "list" for option in offered):
        epilog = f"A LIST is a,b,c with CSV quoting, or @FILE with one entry a line.\n\n{epilog}"
    parameters = [click.Argument(["database"], type=PATH), *arguments, *map(click_option, offered)]
    return click.Command(name, callback=callback, params=parameters, help=summary, epilog=epilog)


def example_help(line: str) -> str:
    return f"\b\nExample:\n  {line.strip()}"


def outside(database: str, path: str) -> str:
    """`path`, unless writing it could overwrite one of the database's own files."""
    if Path(path).expanduser().resolve().is_relative_to(Path(database).expanduser().resolve()):
        raise InputError(f"{path} is inside the database. Write it somewhere else.")
    return path
