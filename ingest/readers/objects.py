"""Rows that name their own values: JSON Lines, JSON arrays, and NetworkX's edge lists with dicts."""

import json
import re
from collections.abc import Callable
from itertools import islice
from typing import Any

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.decoding import Text
from reachdb.ingest.readers.graphs import Graph
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.interrupts import fetch
from reachdb.sql.scripts import literal, path_literal

DICT_LINE = r"\s*([^\s,;]+)[\s,;]+([^\s,;]+)[\s,;]+(\{(?:[\x22'].*)?\})\s*"
_KEY = r"""[{,]\s*['"]([^'"\\]+)['"]:"""


def read_json(text: Text, reading: Reading) -> Raw:
    """Values are taken as the text that they were written in, so that no long id is rounded."""
    label, start = text.file.label, text.start().lstrip()
    if re.match(r'\{\s*"(directed|multigraph|graph|nodes|links|edges)"\s*:\s*([\[{]|true|false)', start):
        return _node_link(text, reading)
    array = bool(re.match(r"\[\s*[\[{\]]", start))
    path = reading.spool(text.blocks(long_lines=True))
    rows = (
        f"read_json_objects({path_literal(path)}, format='{'array' if array else 'unstructured'}', "
        "compression='none', hive_partitioning=false)"
    )
    by_line = not array and re.match(r".*[}\]]\s*$", start.partition("\n")[0])
    try:
        kinds, width = reading.row(
            f"SELECT list(DISTINCT json_type(json)), max(json_array_length(json)) FROM {rows}"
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
    names = _keys(reading, label, "json_keys(json)", rows)
    limits.check_columns(label, width)
    steps = [name.replace("~", "~0").replace("/", "~1") for name in names] or list(map(str, range(width)))
    if not steps:
        raise InputError(f"{label} has no columns.")
    values = (
        f"(SELECT json_extract_string(json, [{', '.join(literal('/' + s) for s in steps)}]) AS v FROM {rows})"
    )
    cells = ", ".join(f"v[{i + 1}] AS c{i}" for i in range(len(steps)))
    raw = Raw(label, f"(SELECT {cells} FROM {values})", names or None, ["VARCHAR"] * len(steps))
    if by_line:
        raw.place = _line_among(text, lambda line: bool(line.strip()))
    return raw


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


def _node_link(text: Text, reading: Reading) -> Raw:
    """The JSON of NetworkX and D3. Where nodes have no ids, links give their positions."""
    label = text.file.label
    try:
        whole: Any = json.loads(b"".join(text.blocks(long_lines=True)))
        graph = Graph(label, directed=bool(whole.get("directed", True)))
        for position, node in enumerate(whole.get("nodes", ())):
            graph.naming = () if "id" in node else ("name",)
            graph.add_node(str(node.pop("id", position)), node)
        for edge in whole["links" if "links" in whole else "edges"]:
            source, target = (
                None if (n := edge.pop(end)) is None else str(n) for end in ("source", "target")
            )
            graph.add_edge(source, target, edge)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{label} is not valid JSON: {error}.") from None
    except (AttributeError, KeyError, TypeError):
        raise InputError(
            f"{label} must list objects under 'links' or 'edges', with a source and a target."
        ) from None
    return graph.raw(reading)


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
    parts = f"(SELECT unnest(regexp_extract(line, {literal(DICT_LINE)}, ['c0', 'c1', 'dict'])) FROM {lines})"
    names = _keys(reading, label, f"regexp_extract_all(dict, {literal(_KEY)}, 1)", parts)
    cells = ["c0", "c1"]
    for name in names:
        value = rf"""[{{,]\s*['"]\Q{name}\E['"]:\s*(?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([^,)}}]*))"""
        groups = " || ".join(f"regexp_extract(dict, {literal(value)}, {group})" for group in (1, 2, 3))
        cells.append(f"nullif({groups}, '') AS c{len(cells)}")
    sql, types = f"(SELECT {', '.join(cells)} FROM {parts})", ["VARCHAR"] * len(cells)
    return Raw(
        label, sql, ["source", "target", *names], types, place, {"source": 0, "target": 1}, sparse=True
    )
