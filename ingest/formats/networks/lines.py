"""Three small formats with a node or an edge on each line: TGF, GUESS's GDF and Cytoscape's SIF."""

import re

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.dialect.records import Dialect
from reachdb.ingest.dialect.words import is_number
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers.raw import Raw, Reading, shown


def is_tgf(start: str) -> bool:
    """Whether a line of `#` parts distinct nodes, with labels that are no ids, from edges between them."""
    above, mark, below = start.partition("\n#\n")
    nodes, edge = [line.split(None, 1) for line in above.splitlines() if line.strip()], below.split()[:2]
    ids = {node[0] for node in nodes}
    labelled = all(not is_number(node[1]) and node[1] not in ids for node in nodes if len(node) > 1)
    return bool(mark) and labelled and len(ids) == len(nodes) and len(edge) == 2 and ids.issuperset(edge)


def read_tgf(text: Text, reading: Reading) -> Raw:
    graph, edges = Graph(text.file.label, ("label",), declares_nodes=True), False
    for number, line in text.lines():
        words = line.strip().split(None, 1 + edges)
        if words == ["#"]:
            edges = True
        elif words and not edges:
            graph.add_node(words[0], dict(zip(["label"], words[1:], strict=False)))
        elif len(words) == 1:
            raise InputError(f"{graph.label}, line {number}: {shown(line)} is no edge, which has two ends.")
        elif words:
            labels = {"weight" if is_number(word) else "label": word for word in words[2:]}
            graph.add_edge(words[0], words[1], labels)
    return graph.raw(reading)


def read_sif(text: Text, reading: Reading) -> Raw:
    """A source, an interaction and its targets, or a lone node. If the file has tabs, only they separate."""
    graph, mark = Graph(text.file.label), "\t" if "\t" in text.start() else None
    nodes: dict[str, None] = {}
    for number, line in text.lines():
        words = [word.strip() for word in line.split(mark) if word.strip()]
        if len(words) == 2:
            raise InputError(
                f"{graph.label}, line {number}: {shown(line)} has no interaction between its ends."
            )
        nodes |= dict.fromkeys(words[:1] + words[2:])
        for target in words[2:]:
            graph.add_edge(words[0], target, {"interaction": words[1]})
    for node in nodes:
        graph.add_node(node, {})
    return graph.raw(reading)


def read_gdf(text: Text, reading: Reading) -> Raw:
    """Two tables, each under a line that lists its columns. Edges are undirected by default."""
    graph, kind, names = Graph(text.file.label, directed=False), "", [""]
    for number, line in text.lines():
        if head := re.match(r"(?i)\s*(node|edge)def>(.*)", line):
            kind, names = head[1].lower(), [name.split()[0] for name in head[2].split(",") if name.strip()]
        elif line.strip() and not line.startswith("#"):
            cells = Dialect(",", "'" if re.search("(^|,) *'", line) else '"').split(line.rstrip()) or []
            ids = 1 if kind == "node" else 2
            if not kind or len(cells) < ids or any(cells[len(names) :]):
                raise InputError(f"{graph.label}, line {number}: {shown(line)} does not fit its columns.")
            values = {name: cell for name, cell in zip(names[ids:], cells[ids:], strict=False) if cell}
            if kind == "node":
                graph.add_node(cells[0], values)
            else:
                graph.add_edge(
                    cells[0], cells[1], values, values.pop("directed", "").lower() in ("true", "1")
                )
    return graph.raw(reading)
