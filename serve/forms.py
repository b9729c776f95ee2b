"""What the page builds its forms from: each query's declaration, and what there is to choose from."""

import shlex
from itertools import pairwise
from typing import Any

from reachdb import Database
from reachdb.base.options import Option
from reachdb.present.table import heading
from reachdb.query.background.columns import plain_columns, profile
from reachdb.query.catalog import QUERIES
from reachdb.query.declaration import CHOOSE_NODES, EITHER, Query
from reachdb.query.engine.request import ID_TABLES, RUNNING
from reachdb.serve.openapi import offered, schema
from reachdb.store.network import Network

_MOST_NAMES, _MOST_COLUMNS = 2000, 100
_BY_FORM = {"flag": "flag", "list": "list", "repeated": "pairs", "json": "answer"}
_BY_METAVAR = {"N": "number", "X": "number", "SQL": "condition"}
_COLUMNS = ("COLUMN", "COLUMNS")
# Shown at once, beside the required options and the counts in the query's example. The rest are folded away.
_PROMINENT = ("where", "tags", "item", "items", "require_tags", "include", "exclude")


def describe(db: Database) -> dict[str, Any]:
    with db._using() as store:
        network = Network(store.snapshot())
        columns = [profile(network, name) for name in plain_columns(network)[:_MOST_COLUMNS]]
        return {
            "database": db.path.name,
            "commit": network.snapshot.manifest.commit,
            "counts": {name: network.snapshot.facts[name] for name in ("nodes", "edges", "tags", "items")},
            "names": {
                "tags": list(map(str, network.tags.ids[:_MOST_NAMES].to_pylist())),
                "items": list(map(str, network.items.ids[:_MOST_NAMES].to_pylist())),
                "columns": [column.name for column in columns],
            },
            "columns": [
                {
                    "name": column.name,
                    "numeric": column.is_numeric,
                    "span": column.span,
                    "values": [_value(*each) for each in column.values] if column.values else None,
                }
                for column in columns
            ],
            "rivals": EITHER,
            "queries": list(map(_form, QUERIES.values())),
        }


def _value(value: Any, count: int) -> dict[str, Any]:
    """With its SQL, since a browser would round a long number."""
    literal = "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value).lower()
    return {"text": str(value), "sql": literal, "count": count}


def _form(query: Query) -> dict[str, Any]:
    example = dict(pairwise(shlex.split(query.example)))
    options = [option for option in offered(query) if option.name not in RUNNING]
    return {
        "name": query.name,
        "summary": query.summary,
        "fields": [_field(query, option, example.get(option.flag)) for option in options],
    }


def _field(query: Query, option: Option, example: str | None) -> dict[str, Any]:
    kind, about, is_required = option.kind, schema(option), option.name in query.required
    names = "columns" if kind.metavar in _COLUMNS else ID_TABLES.get(option.name)
    control = _BY_FORM.get(kind.form) or _BY_METAVAR.get(kind.metavar, "text")
    if control == "text" and (kind.choices or names):
        control = "choice"
    start = (
        int(example) if example and about["type"] == "integer" and option.name not in CHOOSE_NODES else None
    )
    return {
        "name": option.name,
        "label": option.name if len(option.name) == 1 else heading(option.name).capitalize(),
        "help": option.help.removesuffix(" Required.").replace("`", ""),
        "control": control,
        "placeholder": kind.metavar,
        "names": names,
        "schema": about,
        "start": start,
        "required": is_required,
        "prominent": is_required or start is not None or option.name in _PROMINENT,
    }
