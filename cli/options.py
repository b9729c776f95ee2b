"""Click options made from the declarations. Values go to the API as they were typed, and it validates."""

import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from reachdb.base.errors import InputError
from reachdb.base.options import Option
from reachdb.query.engine.request import ID_TABLES

PATH = click.Path(readable=False)  # checks nothing, but makes a shell complete file names


def click_option(option: Option) -> click.Option:
    kind, names = option.kind, [option.flag, option.name]
    if kind.form == "flag":
        return click.Option(names, is_flag=True, help=option.help)
    # Every option may repeat here: click would otherwise keep the last value and drop the others in silence.
    return click.Option(
        names,
        multiple=True,
        metavar=kind.metavar,
        help=option.help + _default_help(option),
        type=PATH if kind.metavar == "FILE" else None,
        shell_complete=(lambda _, __, start: _starting(kind.choices, start)) if kind.choices else None,
    )


def given(options: Iterable[Option], typed: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user gave, with lists split and files read."""
    return {option.name: _value(option, typed[option.name]) for option in options if typed[option.name]}


def parse_json(text: bytes, origin: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON: {error}.") from None


def _default_help(option: Option) -> str:
    if option.default in (None, "default") or "default" in option.help.lower():
        return ""
    return f" Default: {option.default:{'g' if isinstance(option.default, float) else ''}}."


def _starting(words: Iterable[str], start: str) -> list[str]:
    return [word for word in words if word.startswith(start)]


def _value(option: Option, texts: Sequence[str]) -> Any:
    if option.kind.form == "flag":
        return True
    if option.kind.form == "repeated":
        return list(texts)
    if option.kind.form == "list":
        return [name for text in texts for name in _names(option, text)]
    if len(texts) > 1:
        raise InputError(f"{option.flag} was given more than once.")
    return _json_file(texts[0]) if option.kind.form == "json" else texts[0]


def _names(option: Option, text: str) -> list[str]:
    if text.startswith("@"):
        from reachdb.ingest.readers.lists import read_list

        if not Path(text[1:]).expanduser().exists():
            raise InputError(
                f"{option.flag}: there is no file {text[1:]!r}. "
                "If the @ is part of an id, put the id in double quotes: '\"@id\"'."
            )
        return read_list(Path(text[1:]).expanduser(), ID_TABLES.get(option.name, "nodes")[:-1])
    try:
        rows = csv.reader(text.strip().splitlines(keepends=True), skipinitialspace=True, strict=True)
        return [name for row in rows for name in row if name]
    except csv.Error as error:
        raise InputError(f'{option.flag} must be a list such as a,b,"c,d": {error}.') from None


def _json_file(name: str) -> Any:
    if name == "-":
        return parse_json(sys.stdin.buffer.read(), "Standard input")
    if Path(name).suffix.lower() in (".csv", ".parquet"):
        raise InputError(f"{name} holds only a table. Save the whole answer with --output FILE.json.")
    try:
        return parse_json(Path(name).expanduser().read_bytes(), name)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
