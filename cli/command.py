"""What the commands share: the database argument, the output options and the example in each help text."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from reachdb.base.errors import InputError
from reachdb.base.options import FLAG, Option, text
from reachdb.cli.options import PATH, click_option, given
from reachdb.query.declaration import AUDIENCE, CANDIDATES, DETAIL, WHAT_IF

JSON = Option("json", FLAG, "Print JSON.", False)
OUTPUT = Option("output", text("FILE"), "Also save to a .csv, .parquet or .json file.", None)
PLOT = Option("plot", text("FILE"), "Also draw a picture, in a .png, .svg or .pdf file.", None)

# The sections of a query's help, after its own options. A newcomer needs the first few.
_SECTIONS = {
    "Who counts": AUDIENCE,
    "Who may be chosen": ("include", *CANDIDATES, "quota", "require_tags", "forbid_tags"),
    "What spreads, and how": ("tags", "item", "items", *WHAT_IF, "fading"),
    "What to show": (*DETAIL, "why", "per_node", "compare", "json", "output", "plot"),
    "Accuracy": ("epsilon", "delta", "samples", "runs", "random_seed"),
    "Method": ("method", "start", "paths", "prune", "sampling", "hops"),
    "Running": ("threads", "memory", "no_index", "explain", "help"),
}


class _Sectioned(click.Command):
    required: tuple[str, ...] = ()  # these options stay in the first section

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            str(each.name): row
            for each in self.get_params(ctx)
            if isinstance(each, click.Option) and (row := each.get_help_record(ctx))
        }
        later = {
            title: [rows.pop(name) for name in names if name in rows and name not in self.required]
            for title, names in _SECTIONS.items()
        }
        for title, section in {"The question": list(rows.values()), **later}.items():
            if section:
                with formatter.section(title):
                    formatter.write_dl(section)


def sectioned(plain: click.Command, required: tuple[str, ...]) -> click.Command:
    """A query's command, with its many options in sections."""
    grouped = _Sectioned(
        plain.name, callback=plain.callback, params=plain.params, help=plain.help, epilog=plain.epilog
    )
    grouped.required = required
    return grouped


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
        epilog = (
            f"A LIST is a,b,c with CSV quoting, or @FILE: one entry a line, or an earlier answer.\n\n{epilog}"
        )
    parameters = [click.Argument(["database"], type=PATH), *arguments, *map(click_option, offered)]
    return click.Command(name, callback=callback, params=parameters, help=summary, epilog=epilog)


def example_help(line: str) -> str:
    return f"\b\nExample:\n  {line.strip()}"


def outside(database: str, path: str) -> str:
    """`path`, unless writing it could overwrite one of the database's own files."""
    if Path(path).expanduser().resolve().is_relative_to(Path(database).expanduser().resolve()):
        raise InputError(f"{path} is inside the database. Write it somewhere else.")
    return path
