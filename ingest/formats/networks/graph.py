"""A network with its nodes, as graph formats and graph libraries hold it, turned into two tables."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.formats.frames import from_columns
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown


class Columns:
    """Rows of attributes, kept by column."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.size = 0
        self.values: dict[str, list[Any]] = {}

    def add(self, row: Mapping[Any, Any]) -> None:
        for name, value in row.items():
            column = self.values.setdefault(str(name), [])
            column.extend([None] * (self.size - len(column)))
            column[self.size :] = [value]
        self.size += 1
        limits.check_columns(self.label, len(self.values))

    def filled(self) -> dict[str, list[Any]]:
        return {name: column + [None] * (self.size - len(column)) for name, column in self.values.items()}


@dataclass
class Graph:
    """`naming` lists the attributes that, if every node has its own, name the nodes better than their ids."""

    label: str
    naming: tuple[str, ...] = ()
    directed: bool = True
    declares_nodes: bool = False
    ids: list[Any] = field(default_factory=list)
    ends: tuple[list[Any], list[Any]] = field(default_factory=lambda: ([], []))
    directions: list[bool | None] = field(default_factory=list)
    repeated: set[str] = field(default_factory=set)  # attributes of which some edge gives several values

    def __post_init__(self) -> None:
        self.node_attributes, self.edge_attributes = Columns(self.label), Columns(self.label)

    def add_node(self, node: Any, attributes: Mapping[Any, Any]) -> None:
        self.ids.append(node)
        self.node_attributes.add(attributes)

    def add_edge(
        self, source: Any, target: Any, attributes: Mapping[Any, Any], directed: bool | None = None
    ) -> None:
        self.ends[0].append(source)
        self.ends[1].append(target)
        self.directions.append(directed)
        self.edge_attributes.add(attributes)

    def raw(self, reading: Reading) -> Raw:
        """The edges with their nodes, or the nodes alone if that is the table being read."""
        attributes = self.node_attributes.filled()
        self._check_ids()
        ids, ends, notes = self.ids, self.ends, []
        if naming := self._naming(attributes, reading):
            ids = attributes.pop(naming)
            attributes.setdefault("id", self.ids)
            names = dict(zip(self.ids, ids, strict=True))
            ends = ([names.get(n, n) for n in ends[0]], [names.get(n, n) for n in ends[1]])
            notes = [f"nodes are named by their {naming} (for their ids, give --column node=id)"]
        nodes = from_columns(reading, self.label, [("node", ids), *attributes.items()])
        nodes.known, nodes.place = {"node": 0}, lambda row: f"node {row + 1}"
        nodes.text_ids = _differ_only_as_text(ids)
        if reading.spec.name == "nodes":
            return nodes
        if reading.spec.name != "edges":
            raise InputError(f"{self.label} is a network, which can give only --edges and --nodes.")
        directed = [self.directed if own is None else own for own in self.directions]
        columns = [("source", ends[0]), ("target", ends[1]), *self.edge_attributes.filled().items()]
        known = {"source": 0, "target": 1}
        if len(set(directed)) > 1:
            known["direction"] = len(columns)
            columns.append(("direction", ["directed" if one else "undirected" for one in directed]))
        raw = from_columns(reading, self.label, columns)
        raw.known, raw.place, raw.notes, raw.sparse = known, lambda row: f"edge {row + 1}", notes, True
        raw.undirected, raw.nodes = not any(directed or [self.directed]), nodes if ids else None
        raw.one_way = all(directed or [self.directed])
        raw.warnings += self._doubts(ids, ends)
        return raw

    def _doubts(self, ids: list[Any], ends: tuple[list[Any], list[Any]]) -> list[str]:
        doubts = [
            f"some edges give several values of {shown(name)}. The last stands." for name in self.repeated
        ]
        if ids and (strangers := {*ends[0], *ends[1]} - {*ids, None}):
            doubts.append(
                f"edges name nodes that it does not list, such as {shown(min(map(str, strangers)))}."
            )
        return [f"{self.label}: {doubt}" for doubt in sorted(doubts)[:5]]

    def _check_ids(self) -> None:
        declared = set(self.ids)
        if len(declared) < len(self.ids):
            seen: set[Any] = set()
            twice = next(node for node in self.ids if node in seen or seen.add(node))  # type: ignore[func-returns-value]
            raise InputError(f"{self.label} declares the node {shown(twice)} twice.")
        if len({str(node).strip() for node in declared}) < len(declared):
            raise InputError(f"{self.label} has different nodes that are spelt alike, such as 1 and '1'.")
        for side in self.ends if self.declares_nodes else ():
            for node in set(side) - declared:
                raise InputError(
                    f"{self.label} has an edge at the node {shown(node)}, which it does not declare."
                )

    def _naming(self, attributes: dict[str, list[Any]], reading: Reading) -> str | None:
        asked, certain = reading.asked.get("node", (None, False))
        if asked in attributes and asked != "id":
            if not _are_names(attributes[asked]):
                raise InputError(
                    f"{self.label}: not every node has a {asked} of its own (--column node={asked})."
                )
            return asked
        if asked == "id":
            return None
        if certain:
            raise unknown("node attribute", asked, ["id", *attributes])
        made_up = self.ids and all(re.fullmatch(r"n\d+", str(node)) for node in self.ids)  # as igraph writes
        naming = self.naming or (("name",) if made_up else ())
        return next((name for name in naming if name in attributes and _are_names(attributes[name])), None)


def _are_names(values: Iterable[Any]) -> bool:
    names = ["" if value is None else str(value).strip() for value in values]
    return all(names) and len(set(names)) == len(names)


def _differ_only_as_text(ids: list[Any]) -> bool:
    """As the nodes "1" and "1.0" do."""
    floats = [node for node in ids if isinstance(node, str) and re.fullmatch(r"-?[0-9]+\.0+", node)]
    wholes = {node.partition(".")[0] for node in floats}
    return bool(floats) and (len(wholes) < len(floats) or not wholes.isdisjoint(map(str, ids)))


def numbered_nodes(label: str, first: int, count: int) -> Raw:
    return Raw(label, f"(FROM range({first}, {first + count}) AS t(c0))", ["node"], ["BIGINT"])


def from_networkx(network: Any, reading: Reading) -> Raw:
    graph = Graph("the NetworkX graph", directed=network.is_directed())
    names = {node: node if isinstance(node, str | Number) else str(node) for node in network}
    for node, attributes in network.nodes(data=True):
        graph.add_node(names[node], attributes)
    for source, target, attributes in network.edges(data=True):
        graph.add_edge(names[source], names[target], attributes)
    return graph.raw(reading)


def from_igraph(network: Any, reading: Reading) -> Raw:
    graph = Graph("the igraph graph", ("name", "_nx_name"), network.is_directed())
    for vertex in network.vs:
        graph.add_node(vertex.index, vertex.attributes())
    for edge in network.es:
        graph.add_edge(edge.source, edge.target, edge.attributes())
    return graph.raw(reading)


def from_sparse(matrix: Any, reading: Reading, label: str = "the sparse matrix", first: int = 0) -> Raw:
    """Entry (i, j) of a SciPy matrix is the edge from i to j. Stored zeros are no entries."""
    edges = reading.spec.name == "edges"
    if len(matrix.shape) != 2 or (edges and matrix.shape[0] != matrix.shape[1]) or matrix.dtype.kind == "c":
        raise InputError(
            f"A network's matrix is square and real. This one is {matrix.dtype} of shape {matrix.shape}."
        )
    entries = matrix.tocoo(copy=True)
    if entries.dtype.kind in "iu":  # so that the sum of repeated entries cannot overflow
        entries.data = entries.data.astype("float64")
    entries.sum_duplicates()
    entries.eliminate_zeros()
    values = entries.data.astype("int8") if entries.dtype.kind == "b" else entries.data
    raw = from_columns(
        reading, label, [("row", entries.row + first), ("column", entries.col + first), ("value", values)]
    )
    if edges:
        limits.check_declared(label, matrix.shape[0], entries.nnz)
        raw.known, raw.nodes = {"source": 0, "target": 1}, numbered_nodes(label, first, matrix.shape[0])
    else:
        raw.names = None
    return raw
