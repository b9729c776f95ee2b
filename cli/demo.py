"""`demo`: write a synthetic network, then run real command lines on it, one for each query."""

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import chdir
from pathlib import Path

import click

from reachdb.base.errors import InputError
from reachdb.cli.command import example_help
from reachdb.cli.options import PATH
from reachdb.cli.serve import INSTALL, can_serve
from reachdb.present.text import printable, shell_line
from reachdb.query.catalog import INDEX, QUERIES

_DATABASE, _ANSWER, _MARKER = "demo.reachdb", "answer.json", ".reachdb-demo"


@click.command(epilog=example_help("reachdb demo"))
@click.argument("folder", type=PATH, default="demo", required=False)
@click.pass_context
def demo(context: click.Context, folder: str) -> None:
    """Make a synthetic network in FOLDER (default: demo) and tour every query on it."""
    from reachdb._synthetic import synthetic_files, synthetic_log

    files = synthetic_files()
    write_files(Path(folder), files | synthetic_log(files["edges.csv"]))
    click.echo("This network is synthetic. The first run also compiles the kernels, once.\n")
    _echo_command(["cd", folder])
    root = context.find_root()
    with chdir(folder):
        for purpose, arguments in tour(files):
            click.secho(f"\n# {purpose}", dim=True)
            _echo_command(["reachdb", *arguments])
            with root.command.make_context("reachdb", arguments) as step:
                root.command.invoke(step)
    click.echo(f"\nThe files are in {printable(folder)}. Change a command above, or see `reachdb --help`.")
    click.echo("To explore this network on a page, run this and open the URL that it prints:")
    for line in (
        *[INSTALL] * (not can_serve()),
        shell_line(["reachdb", "serve", str(Path(folder) / _DATABASE)]),
    ):
        click.secho(f"  {printable(line)}", bold=True)


def tour(files: Mapping[str, bytes]) -> Iterator[tuple[str, list[str]]]:
    """Each step's purpose and arguments."""
    tables = [word for name in files for word in ("--" + Path(name).stem.replace("_", "-"), name)]
    yield "Store the tables.", ["ingest", _DATABASE, *tables]
    yield "Build each tag's index ahead of time.", ["index", _DATABASE, *shlex.split(INDEX.example)]
    yield "Learn who likes what from the ratings.", ["learn", _DATABASE]
    for query in QUERIES.values():
        saved = ["--output", _ANSWER] if query.name == "seeds" else []  # for `evaluate`
        yield query.summary, [query.name, _DATABASE, *shlex.split(query.example), *saved]


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write what is missing, unless the folder holds something under our names that is not ours."""
    ours = (folder / _MARKER).is_file()
    for name in (*files, _DATABASE, _ANSWER):
        path = folder / name
        unchanged = path.is_file() and path.read_bytes() == files[name] if name in files else ours
        if os.path.lexists(path) and not unchanged:
            raise InputError(f"{path} is not as the demo wrote it. Move it, or run `reachdb demo FOLDER`.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARKER).touch()
        for name, content in files.items():
            if not (folder / name).exists():
                (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Run `reachdb demo FOLDER`.") from None


def _echo_command(words: list[str]) -> None:
    click.secho(printable(f"$ {shell_line(words)}"), bold=True)
