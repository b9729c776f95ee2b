"""Rows that name their own values: JSON Lines, JSON arrays, and NetworkX's edge lists with dicts."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.dialect.plans import replaced
from reachdb.ingest.dialect.words import names_the_table
from reachdb.ingest.formats.frames import from_frame
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.interrupts import fetch
from reachdb.sql.scripts import literal, path_literal

DICT_LINE = r"\s*([^\s,;]+)[\s,;]+([^\s,;]+)[\s,;]+(\{(?:[\x22'].*)?\})\s*"
_INNER_DICT = r"""(['"]:)\s*\{[^{}]*\}"""
_KEY = r"""[{,]\s*['"]([^'"\\]+)['"]:"""


def read_json(text: Text, reading: Reading) -> Raw:
    """Values are taken as the text that they were written in, so that no long id is rounded."""
    label, start = text.file.label, text.start().lstrip()
    if re.match(
        r'\{\s*"(directed|multigraph|graph|nodes|links|edges|elements)"\s*:\s*([\[{]|true|false)', start
    ):
        return _node_link(_document(text), label, reading)
    array = bool(re.match(r"\[\s*[\[{\]]", start))
    path = reading.spool(text.blocks(long_lines=True))
    rows = (
        f"read_json_objects({path_literal(path)}, format='{'array' if array else 'unstructured'}', "
        "compression='uncompressed', hive_partitioning=false)"
    )
    by_line = not array and re.match(r".*[}\]]\s*$", start.partition("\n")[0])
    try:
        kinds, width, count = reading.row(
            f"SELECT list(DISTINCT json_type(json)), max(json_array_length(json)), count(*) FROM {rows}"
        )
    except duckdb.InvalidInputException:
        for number, line in text.lines() if by_line else ():
            if line.strip() and parse_json(line) is None:
                raise InputError(f"{label}, line {number}: {shown(line)} is not valid JSON.") from None
        raise
    if kinds not in (["OBJECT"], ["ARRAY"]):
        raise InputError(
            f"{label} must hold one JSON object for each row." if kinds else f"{label} has no rows."
        )
    if count == 1 and kinds == ["OBJECT"] and not array and (whole := _lone_object(text, reading)):
        return whole
    names = _keys(reading, label, "json_keys(json)", rows)
    limits.check_columns(label, width)
    steps = [name.replace("~", "~0").replace("/", "~1") for name in names] or list(map(str, range(width)))
    if not steps:
        raise InputError(f"{label} has no columns.")
    values = (
        f"(SELECT json_extract_string(json, [{', '.join(literal('/' + s) for s in steps)}]) AS v FROM {rows})"
    )
    cells = ", ".join(f"v[{i + 1}] AS c{i}" for i in range(len(steps)))
    raw = Raw(label, f"(SELECT {cells} FROM {values})", names or None, ["VARCHAR"] * len(steps), json=True)
    if by_line:
        raw.place = _line_among(text, lambda line: bool(line.strip()))
    return raw if names else _under_header(raw, reading)


def _under_header(raw: Raw, reading: Reading) -> Raw:
    """The first of several arrays may name the columns."""
    first, place = [cell or "" for cell in reading.row(f"FROM {raw.sql} LIMIT 1")], raw.place
    if not names_the_table(first, reading):
        return raw
    return replace(raw, sql=f"(FROM {raw.sql} OFFSET 1)", names=first, place=lambda row: place(row + 1))


def _lone_object(text: Text, reading: Reading) -> Raw | None:
    """The graph or the table that a file's only object holds, unless that object is a row."""
    label, whole = text.file.label, _document(text)
    lists = {
        name: rows
        for name, rows in whole.items()
        if isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)
    }
    if ("nodes" in lists and lists.keys() & {"links", "edges"}) or isinstance(
        whole.get("elements"), dict | list
    ):
        return _node_link(whole, label, reading)
    if len(lists) == 1 and not names_the_table(list(whole), reading):
        return from_frame(next(iter(lists.values())), reading, label)
    return from_frame(columns, reading, label) if (columns := _columns(whole)) else None


def parse_json(line: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _keys(reading: Reading, label: str, keys: str, rows: str) -> list[str]:
    found = fetch(
        reading.con,
        f"SELECT key FROM (SELECT unnest(k) AS key, generate_subscripts(k, 1) AS i "
        f"FROM (SELECT DISTINCT {keys} AS k FROM {rows})) GROUP BY key ORDER BY min(i), key",
    )
    limits.check_columns(label, len(found))
    return [key for (key,) in found]


def _line_among(text: Text, is_row: Callable[[str], bool]) -> Callable[[int], str]:
    return lambda row: (
        f"line {next(islice((n for n, line in text.lines() if is_row(line)), row, None), row + 1)}"
    )


def _node_link(whole: Any, label: str, reading: Reading) -> Raw:
    """The JSON of NetworkX, D3 and their kin. Links give the nodes' ids, or else their positions."""
    try:
        directed = whole.get("directed", whole.get("options", {}).get("type") != "undirected")
        named = "elements" in whole  # Cytoscape makes its ids up
        graph, whole = Graph(label, directed=bool(directed)), _elements(whole)
        for position, node in enumerate(map(_flat, whole.get("nodes", ()))):
            key = next((key for key in ("id", "key") if key in node), None)
            graph.naming = () if key and not named else ("name",)
            graph.add_node(str(node.pop(key, position)), node)
        edges = list(map(_flat, whole["links" if "links" in whole else "edges"]))
        names = ("from", "to") if edges and "from" in edges[0] else ("source", "target")
        ends = _named_ends([edge.pop(name) for edge in edges for name in names], graph.ids)
        for source, target, edge in zip(ends[::2], ends[1::2], edges, strict=True):
            graph.add_edge(source, target, edge, False if edge.pop("undirected", None) is True else None)
    except (AttributeError, KeyError, TypeError):
        raise InputError(
            f"{label} must list objects under 'links' or 'edges', with a source and a target."
        ) from None
    return graph.raw(reading)


def _elements(whole: dict[str, Any]) -> dict[str, Any]:
    """Cytoscape keeps its nodes and edges under `elements`, perhaps in one list."""
    elements = whole.get("elements", whole)
    if isinstance(elements, dict):
        return elements
    edges = [element for element in elements if "source" in element["data"]]
    return {"nodes": [element for element in elements if "source" not in element["data"]], "edges": edges}


def _flat(element: Any) -> dict[str | None, Any]:
    """Cytoscape keeps a node's or an edge's values under `data`, and Graphology under `attributes`."""
    inner = [element.pop(key) for key in ("data", "attributes") if isinstance(element.get(key), dict)]
    return {name: value for values in (*inner, element) for name, value in values.items()}


def _named_ends(ends: list[Any], ids: list[str]) -> list[str | None]:
    ends = [end["id"] if isinstance(end, dict) else end for end in ends]
    if any(isinstance(end, list) for end in ends):
        raise TypeError
    positions = all(isinstance(end, int) and 0 <= end < len(ids) for end in ends)
    if positions and not set(map(str, ends)) <= set(ids):
        return [ids[end] for end in ends]
    return [None if end is None else str(end) for end in ends]


def _document(text: Text) -> Any:
    try:
        return json.loads(b"".join(text.blocks(long_lines=True)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{text.file.label} is not valid JSON: {error}.") from None


def _columns(whole: dict[str, Any]) -> dict[str, Any] | None:
    """The table in a lone object, as pandas writes one: by column, or split into `columns` and `data`."""
    names, rows = whole.get("columns"), whole.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        even = all(isinstance(row, list) and len(row) == len(names) for row in rows)
        return {str(name): [row[i] for row in rows] for i, name in enumerate(names)} if even else None
    if all(isinstance(column, dict) for column in whole.values()):
        index = dict.fromkeys(key for column in whole.values() for key in column)
        return {name: [column.get(key) for key in index] for name, column in whole.items()}
    return whole if all(isinstance(column, list) for column in whole.values()) else None


def read_dicts(text: Text, reading: Reading) -> Raw:
    """Lines such as `0 4 {'weight': 0.5}`."""
    label = text.file.label
    path = reading.spool(block.replace(b"\x1f", b" ") for block in text.blocks())
    lines = (
        f"(FROM read_csv({path_literal(path)}, columns={{line: 'VARCHAR'}}, delim='\x1f', quote='', "
        "escape='', header=false, auto_detect=false, compression='none', hive_partitioning=false) "
        r"WHERE NOT regexp_matches(line, '^\s*(#|$)'))"
    )
    place = _line_among(text, lambda line: not re.match(r"\s*(#|$)", line))
    if odd := reading.row(
        f"FROM (SELECT row_number() OVER () - 1, line FROM {lines}) "
        f"WHERE NOT regexp_full_match(line, {literal(DICT_LINE)}) LIMIT 1"
    ):
        raise InputError(f"{label}, {place(odd[0])}: expected two nodes and a dict, not {shown(odd[1])}.")
    flat = replaced("line", _INNER_DICT, r"\1 None")
    parts = (
        f"(SELECT unnest(regexp_extract({flat}, {literal(DICT_LINE)}, ['c0', 'c1', 'dict'])) FROM {lines})"
    )
    names = _keys(reading, label, f"regexp_extract_all(dict, {literal(_KEY)}, 1)", parts)
    cells = ["c0", "c1"]
    for name in names:
        value = (
            rf"""[{{,]\s*['"]\Q{name}\E['"]:\s*(?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|(\[[^\]]*\]|[^,)}}]*))"""
        )
        groups = " || ".join(f"regexp_extract(dict, {literal(value)}, {group})" for group in (1, 2, 3))
        cells.append(f"nullif({groups}, '') AS c{len(cells)}")
    sql, types = f"(SELECT {', '.join(cells)} FROM {parts})", ["VARCHAR"] * len(cells)
    return Raw(
        label, sql, ["source", "target", *names], types, place, {"source": 0, "target": 1}, sparse=True
    )
