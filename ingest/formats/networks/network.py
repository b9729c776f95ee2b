"""A network as Arrow columns, checked and turned into a table of edges and one of nodes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.formats.frames import as_array, as_texts, from_columns
from reachdb.ingest.readers.raw import Raw, Reading, shown


@dataclass
class Network:
    """The `ids` and the ends are of one type. `directed` is said of all edges, or of each.

    `naming` lists the attributes that, if every node has its own, name the nodes better than their ids.
    """

    label: str
    ids: pa.Array
    sources: pa.Array
    targets: pa.Array
    node_columns: dict[str, Any] = field(default_factory=dict)
    edge_columns: dict[str, Any] = field(default_factory=dict)
    directed: Any = True
    naming: tuple[str, ...] = ()
    declares_nodes: bool = False

    def raw(self, reading: Reading) -> Raw:
        """The edges with their nodes, or the nodes alone if that is the table being read."""
        ids, attributes, notes = self.ids, dict(self.node_columns), []
        ends = pa.concat_arrays([self.sources, self.targets])
        places = compute.index_in(ends, ids)
        strangers = as_texts(ends.filter(places.is_null()).drop_null())
        self._check_ids(strangers)
        if naming := self._naming(reading):
            ids = as_array(attributes.pop(naming))
            attributes.setdefault("id", self.ids)
            named = ids.take(places)
            ends = compute.coalesce(as_texts(named), as_texts(ends)) if len(strangers) else named
            notes = [f"nodes are named by their {naming} (for their ids, give --column node=id)"]
        nodes = from_columns(reading, self.label, [("node", ids), *attributes.items()])
        nodes.known, nodes.place = {"node": 0}, lambda row: f"node {row + 1}"
        nodes.text_ids = _differ_only_as_text(as_texts(ids))
        if reading.spec.name == "nodes":
            return nodes
        if reading.spec.name != "edges":
            raise InputError(f"{self.label} is a network, which can give only --edges and --nodes.")
        raw = self._edges(ends, reading)
        raw.nodes, raw.notes = nodes if len(ids) else None, notes
        if len(ids) and len(strangers):
            raw.warn(f"edges name nodes that it does not list, such as {shown(compute.min(strangers))}.")
        return raw

    def _edges(self, ends: pa.Array, reading: Reading) -> Raw:
        count, directed = len(self.sources), np.asarray(self.directed)
        columns = [("source", ends[:count]), ("target", ends[count:]), *self.edge_columns.items()]
        known = {"source": 0, "target": 1}
        if directed.any() and not directed.all():
            known["direction"] = len(columns)
            columns.append(("direction", compute.if_else(directed, "directed", "undirected")))
        raw = from_columns(reading, self.label, columns)
        raw.known, raw.place, raw.sparse = known, lambda row: f"edge {row + 1}", True
        raw.undirected, raw.one_way = not directed.any(), bool(directed.all())
        return raw

    def _check_ids(self, strangers: pa.Array) -> None:
        again = compute.not_equal(compute.index_in(self.ids, self.ids), np.arange(len(self.ids)))
        if len(twice := self.ids.filter(again)):
            raise InputError(f"{self.label} declares the node {shown(twice[0])} twice.")
        if len(_trimmed(self.ids).unique()) < len(self.ids):
            raise InputError(f"{self.label} has different nodes that are spelt alike, but for blanks.")
        if self.declares_nodes and len(strangers):
            raise InputError(
                f"{self.label} has an edge at the node {shown(strangers[0])}, which it does not declare."
            )

    def _naming(self, reading: Reading) -> str | None:
        attributes, (asked, certain) = self.node_columns, reading.asked.get("node", (None, False))
        if asked == "id":
            return None
        if asked in attributes:
            if not _are_names(attributes[asked]):
                raise InputError(
                    f"{self.label}: not every node has a {asked} of its own (--column node={asked})."
                )
            return asked
        if certain:
            raise unknown("node attribute", asked, ["id", *attributes])
        made_up = compute.all(compute.match_substring_regex(as_texts(self.ids), r"^n\d+$")).as_py()
        naming = self.naming or (("name",) if made_up else ())  # as igraph writes
        return next((name for name in naming if name in attributes and _are_names(attributes[name])), None)


def _trimmed(values: Any) -> pa.Array:
    return compute.utf8_trim_whitespace(as_texts(values)).fill_null("")


def _are_names(values: Any) -> bool:
    names = _trimmed(values)
    return len(names.unique()) == len(names) and names.index("").as_py() < 0


def _differ_only_as_text(ids: pa.Array) -> bool:
    """As the nodes "1" and "1.0" do."""
    wholes = compute.replace_substring_regex(ids, r"^(-?[0-9]+)\.0+$", r"\1")
    return len(wholes.unique()) < len(ids.unique())
