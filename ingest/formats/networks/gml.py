"""GML: nested `key [ ... ]` lists. NetworkX's reader refuses real files for their repeated edges."""

import html
import re
from collections.abc import Iterator
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown

_TOKEN = re.compile(r'"[^"]*+"?|#[^\n]*|[\[\]]|[^\s\[\]"]+')
_REFERENCE = re.compile(r"&#?\w{1,10};")


def read_gml(text: Text, reading: Reading) -> Raw:
    graph = Graph(text.file.label, ("label", "name"), directed=False, declares_nodes=True)
    lists: list[tuple[str, dict[str, Any]]] = [("", {})]
    key, graphs = None, 0
    for token in _tokens(text):
        if key is None and token == "]" and len(lists) > 1:
            name, values = lists.pop()
            if len(lists) == 2 and lists[1][0] == "graph":
                _add(graph, name, values)
            elif len(lists) == 1 and name == "graph":
                graph.directed, graphs = values.get("directed", "0") not in ("0", "false"), graphs + 1
        elif token == "]" or (key is None and not re.fullmatch(r"\w[\w.-]*", token)):
            raise InputError(f"{graph.label} is not valid GML: {shown(token)} is out of place.")
        elif key is None:
            key = token.lower() if token.lower() == "directed" else token
        elif token == "[":
            lists.append((key.lower(), {}))
            key = None
            if len(lists) > limits.NESTING:
                raise InputError(f"{graph.label}: lists may nest at most {limits.NESTING} deep.")
        else:
            if lists[-1][0] == "edge" and key in lists[-1][1]:
                graph.repeated.add(key)
            lists[-1][1][key] = _REFERENCE.sub(lambda found: html.unescape(found[0]), token.strip('"'))
            key = None
    if len(lists) > 1 or key is not None:
        raise InputError(f"{graph.label} is cut short: a list is not closed.")
    if graphs != 1:
        raise InputError(f"{graph.label} holds {graphs} GML graphs, where one is needed.")
    return graph.raw(reading)


def _tokens(text: Text) -> Iterator[str]:
    held = ""
    for block in text.blocks(long_lines=True):
        content, held = held + block.decode(), ""
        for found in _TOKEN.finditer(content):
            token = found[0]
            if token[0] == '"' and token.count('"') == 1:
                held = token
            elif token[0] != "#":
                yield token
        if len(held) > limits.LINE_BYTES:
            break
    if held:
        raise InputError(f"{text.file.label} has a quote that is not closed: {shown(held)}.")


def _add(graph: Graph, kind: str, values: dict[str, Any]) -> None:
    try:
        if kind == "node":
            graph.add_node(values.pop("id"), values)
        elif kind == "edge":
            own = values.pop("directed", None)
            directed = None if own is None else own not in ("0", "false")
            graph.add_edge(values.pop("source"), values.pop("target"), values, directed)
    except KeyError as key:
        raise InputError(f"{graph.label}: one {kind} has no {key.args[0]}.") from None
