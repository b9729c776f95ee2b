"""The OpenAPI description of the JSON routes, made from the queries' declarations."""

from functools import cache
from typing import Any

import reachdb
from reachdb.base.options import Option
from reachdb.query.catalog import QUERIES
from reachdb.query.declaration import Query

Schema = dict[str, Any]

WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
LARGEST_EXACT = 2**53 - 1  # of the whole numbers that every reader of JSON holds

_ID = {"type": ["string", "integer"]}
_IDS = {"type": "array", "items": _ID}
_NUMBER, _COUNT, _TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}
_BY_FORM: dict[str, Schema] = {
    "flag": {"type": "boolean"},
    "list": _IDS,
    "repeated": {"type": "object", "additionalProperties": _NUMBER},
    "json": {"type": "object"},
}
_BY_METAVAR: dict[str, Schema] = {
    "N": _COUNT,
    "X": _NUMBER,
    "ID": _ID,
    **dict.fromkeys(("SQL", "COLUMN"), _TEXT),
}
_REFUSALS = {
    "400": "A wrong request, or one that needs more memory than the server gives.",
    "401": "The token is missing or wrong.",
    "403": "The Host or the Origin is not the server's own.",
    "413": "The body is too large.",
    "503": "Too many requests are in flight, or the server is stopping.",
    "504": "The request passed the server's time limit.",
}


def _rows(description: str, *columns: str) -> Schema:
    return {"type": "array", "description": description, "items": {"type": "object", "required": [*columns]}}


_ANSWER: Schema = {
    "type": "object",
    "description": "A query adds fields of its own. With `explain`, there is a `plan` and no value.",
    "required": ["query", "request"],
    "properties": {
        "query": {"enum": list(QUERIES)},
        "request": {"type": "object"},
        "value": {**_NUMBER, "description": "Estimated on samples that took no part in the choice."},
        "low": {**_NUMBER, "description": "With `high`, holds the true value with probability 1 - delta."},
        "high": _NUMBER,
        "ratio": {"type": ["number", "null"], "description": "The share of the optimum that is proven."},
        **dict.fromkeys(("seeds", "tags", "blocked_nodes"), _IDS),
        "blocked_edges": {"type": "array", "items": _IDS},
        "assignments": {"type": "array", "items": {"type": "object"}},
        "audience": {**_NUMBER, "description": "The targets, by number or by weight."},
        "reach_by": _rows("With `by` or `fair`.", "group", "targets", "reached", "share"),
        "why": _rows("With `why`.", "node", "alone", "loss", "substitute", "substitute_gain"),
        "goal": {**_NUMBER, "description": "With `reach`: the goal, in targets."},
        "worst_share": {**_NUMBER, "description": "With `fair`: the least share that is reached of a group."},
        "samples": _COUNT,
        "seconds": _NUMBER,
        "notes": {"type": "array", "items": _TEXT},
        "io": {"type": "object", "additionalProperties": _COUNT},
    },
}
_COUNTS = ("nodes", "edges", "tags", "items", "index_bytes")


@cache
def description() -> Schema:
    mapping = {name: _named(name)["$ref"] for name in QUERIES}
    request = {
        "oneOf": [*map(_named, QUERIES)],
        "discriminator": {"propertyName": "query", "mapping": mapping},
    }
    info = {
        "summary": "What is stored.",
        "operationId": "info",
        "responses": _responses(_json("Info"), "401", "403"),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "reachdb", "version": reachdb.__version__},
        "paths": {
            "/query": _asking("query", "Answer a request.", _json("Answer")),
            "/report.html": _asking("report", "The answer as a page that stands alone.", {"text/html": {}}),
            "/report.xlsx": _asking("workbook", "The report's tables as a workbook.", {WORKBOOK: {}}),
            "/info": {"get": info},
        },
        "security": [{}, {"token": []}],
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {
                "Request": request,
                **{name: _request(query) for name, query in QUERIES.items()},
                "Answer": _ANSWER,
                "Info": {"type": "object", "required": _COUNTS, "properties": dict.fromkeys(_COUNTS, _COUNT)},
                "Error": {"type": "object", "required": ["error"], "properties": {"error": _TEXT}},
            },
        },
    }


def offered(query: Query) -> list[Option]:
    """The options that JSON can hold."""
    return [option for option in query.offered() if option.kind.form != "python"]


def schema(option: Option) -> Schema:
    kind = option.kind
    if kind.choices:
        found: Schema = {**_TEXT, "enum": list(kind.choices)}
    else:
        found = {**_BY_FORM.get(kind.form, _BY_METAVAR.get(kind.metavar, {"type": ["string", "number"]}))}
    ends = zip(("minimum", "maximum"), kind.limits, strict=True)
    found |= {name: end for name, end in ends if abs(end) <= LARGEST_EXACT}
    return (
        found | {"description": option.help} | ({} if option.default is None else {"default": option.default})
    )


def _request(query: Query) -> Schema:
    return {
        "type": "object",
        "description": query.summary,
        "required": ["query", *query.required],
        "properties": {
            "query": {"const": query.name},
            **{each.name: schema(each) for each in offered(query)},
        },
        "additionalProperties": False,
    }


def _asking(name: str, summary: str, content: Schema) -> Schema:
    body = {"required": True, "content": _json("Request")}
    responses = _responses(content, *_REFUSALS)
    return {"post": {"summary": summary, "operationId": name, "requestBody": body, "responses": responses}}


def _responses(content: Schema, *statuses: str) -> Schema:
    refusals = {status: {"description": _REFUSALS[status], "content": _json("Error")} for status in statuses}
    return {"200": {"description": "Done.", "content": content}, **refusals}


def _json(name: str) -> Schema:
    return {"application/json": {"schema": _named(name)}}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}
