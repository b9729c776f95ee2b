"""A network that comes a node and an edge at a time, as from nested formats and graph libraries."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.formats.frames import as_array, from_columns
from reachdb.ingest.formats.networks.network import Network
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
    """The parts of a `Network`, as they are met."""

    label: str
    naming: tuple[str, ...] = ()
    directed: bool = True
    declares_nodes: bool = False
    ids: list[Any] = field(default_factory=list)
    sources: list[Any] = field(default_factory=list)
    targets: list[Any] = field(default_factory=list)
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
        self.sources.append(source)
        self.targets.append(target)
        self.directions.append(directed)
        self.edge_attributes.add(attributes)

    def raw(self, reading: Reading) -> Raw:
        if len(set(map(str, self.ids))) < len(set(self.ids)):
            raise InputError(f"{self.label} has different nodes that are spelt alike, such as 1 and '1'.")
        cells, nodes, edges = (
            as_array([*self.ids, *self.sources, *self.targets]),
            len(self.ids),
            len(self.sources),
        )
        raw = Network(
            self.label,
            cells[:nodes],
            cells[nodes:][:edges],
            cells[nodes:][edges:],
            self.node_attributes.filled(),
            self.edge_attributes.filled(),
            [self.directed if own is None else own for own in self.directions] or self.directed,
            self.naming,
            self.declares_nodes,
        ).raw(reading)
        for name in sorted(self.repeated)[:5] if reading.spec.name == "edges" else ():
            raw.warn(f"some edges give several values of {shown(name)}. The last stands.")
        return raw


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
