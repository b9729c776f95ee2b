"""The `reachdb` command: its list of commands, and how failures become messages and exit statuses."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.shell_completion import get_completion_class

import reachdb
from reachdb.base.errors import unknown
from reachdb.cli import building, queries, terminal, upkeep
from reachdb.cli.command import example_help
from reachdb.cli.demo import demo
from reachdb.cli.serve import serve_command
from reachdb.query.catalog import QUERIES

_INTERRUPTED = 130


@click.command(epilog=example_help('eval "$(reachdb completion bash)"'))
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that makes a shell complete commands and options."""
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(cli, {}, "reachdb", "_REACHDB_COMPLETE").source())


_SECTIONS = {
    "Start": [demo, completion],
    "Load": building.commands(),
    "Ask": [*queries.commands(), serve_command()],
    "Look after": upkeep.commands(),
}


class _Sectioned(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands and not cmd_name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(str(unknown("command", cmd_name, self.commands)))  # older Clicks suggest nothing
        return self.commands.get(cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{each.name:{width}}", each.get_short_help_str(120)) for each in commands]
                )


@click.group(
    cls=_Sectioned,
    commands=[command for commands in _SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=example_help(
        "reachdb ingest people.reachdb --edges followers.csv\n  reachdb seeds people.reachdb -k 10"
    ),
)
@click.version_option(reachdb.__version__, message="reachdb %(version)s")
def cli() -> None:
    """An embedded influence database: load a social network once, then ask who reaches whom."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    if arguments is None:
        _set_up_process()
    with warnings.catch_warnings():
        warnings.simplefilter("always", reachdb.ReachWarning)
        warnings.showwarning = _warn
        try:
            return cli.main(arguments, "reachdb", standalone_mode=False, windows_expand_args=False) or 0
        except KeyboardInterrupt:
            return _INTERRUPTED
        except click.Abort as abort:  # which Click makes of any EOFError too
            return _fail(abort.__cause__) if isinstance(abort.__cause__, EOFError) else _INTERRUPTED
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return 2
        except click.UsageError as error:
            path = error.ctx.command_path if error.ctx else "reachdb"
            terminal.complain("Error", f"{error.format_message()} See `{path} --help`.")
            return 2
        except Exception as error:
            return _fail(error)


def _fail(error: Exception) -> int:
    if os.environ.get("REACHDB_DEBUG"):
        raise error
    terminal.complain("Error", terminal.cause(error))
    return 2 if isinstance(error, reachdb.InputError) else 1


def _set_up_process() -> None:
    """Settings that suit a short process of our own, and that a library must not make."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make many objects and little garbage: collect seldom, and not at all on the way out.
    gc.set_threshold(200_000)
    atexit.register(_skip_collection)
    if sys.argv[1:] and sys.argv[1] in (*QUERIES, "batch", "serve"):
        unused = {"pandas", "scipy", *(f"pyarrow._{store}" for store in ("azurefs", "gcsfs", "hdfs", "s3fs"))}
        if not Path(".numba_config.yaml").exists():
            unused.add("yaml")
        sys.meta_path.insert(0, _Without(unused))


def _skip_collection() -> None:
    if "duckdb" not in sys.modules:  # release 2.0.0 prints a line for each of its objects that is left
        gc.freeze()


class _Without:
    """Hides packages that Arrow and Numba import wherever they are installed, and that serve no query."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in self._packages:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    terminal.complain("Warning", str(message))
