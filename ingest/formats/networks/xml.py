"""GraphML and GEXF, streamed through expat. A file that declares entities is refused, so none is expanded."""

import codecs
import re
from typing import Any, NoReturn
from xml.parsers import expat

from reachdb.base.errors import InputError
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.files import File
from reachdb.ingest.readers.raw import Raw, Reading

Attributes = dict[str, str]


class _Reader:
    """The two formats differ in little but their names for the same things."""

    def __init__(self, label: str) -> None:
        self.graph = Graph(label)
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self.entity
        self.path: list[str] = []
        self.gexf = False
        self.graphs = 0
        self.directed: list[bool] = []  # the default of each open graph
        self.titles: dict[tuple[str, str], str] = {}  # by (node or edge, key)
        self.defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
        self.scope = ""
        self.declared: list[tuple[str, str]] = []
        self.open: list[tuple[str, Attributes, dict[str, Any]]] = []
        self.key = ""
        self.text: list[str] = []

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.graph.label}, line {self.parser.CurrentLineNumber}: {cause}.")

    def entity(self, *_: Any) -> None:
        self.refuse("XML entities are not expanded, and this file uses its own")

    def start(self, tag: str, given: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        if not self.path:
            self.gexf = tag == "gexf"
            if tag not in ("gexf", "graphml"):
                self.refuse(f"this XML holds <{tag}>, not GraphML or GEXF")
        self.path.append(tag)
        if len(self.path) > limits.NESTING:
            self.refuse(f"elements may nest at most {limits.NESTING} deep")
        if "data" in self.path[:-1]:
            return
        self.text = []
        if tag == "graph":
            self.start_graph(given)
        elif tag in ("node", "edge"):
            self.open.append((tag, given, dict(self.defaults[tag])))
        elif tag == "attributes":
            self.scope = given.get("class", "node")
        elif tag in ("key", "attribute"):
            self.declare(given)
        elif tag == "data":
            self.key = given.get("key", "")
        elif tag == "attvalue":
            self.set(given.get("for", given.get("id", "")), given.get("value"))
        elif tag == "hyperedge":
            self.refuse("hyperedges are not supported")

    def start_graph(self, given: Attributes) -> None:
        self.graphs += not self.open
        if self.graphs > 1:
            self.refuse("the file holds more than one graph")
        default = (
            given.get("defaultedgetype", "undirected") if self.gexf else given.get("edgedefault", "directed")
        )
        inherits = self.open and "edgedefault" not in given
        self.directed.append(self.directed[-1] if inherits else default.lower() == "directed")
        self.graph.directed = self.directed[0]

    def declare(self, given: Attributes) -> None:
        scope, key = self.scope if self.gexf else given.get("for", "all"), given.get("id", "")
        title = given.get("title") or given.get("attr.name") or ("label" if "yfiles.type" in given else key)
        self.declared = [(kind, title) for kind in self.defaults if scope in (kind, "all")]
        self.titles |= {(kind, key): title for kind, _ in self.declared}

    def set(self, key: str, value: str | None) -> None:
        if self.open and value and value.strip():
            kind, _, values = self.open[-1]
            title = self.titles.get((kind, key), key)
            if kind == "edge" and values.get(title) not in (
                None,
                self.defaults[kind].get(title),
                value.strip(),
            ):
                self.graph.repeated.add(title)
            values[title] = value.strip()

    def characters(self, text: str) -> None:
        if "data" in self.path or "default" in self.path:
            self.text.append(text)

    def end(self, _: str) -> None:
        tag = self.path.pop()
        if "data" in self.path:
            return
        if tag == "data":
            self.set(self.key, "".join(self.text))
        elif tag == "default":
            for kind, title in self.declared:
                self.defaults[kind][title] = "".join(self.text)
        elif tag == "graph":
            self.directed.pop()
        elif tag in ("node", "edge"):
            self.add(*self.open.pop())

    def add(self, kind: str, given: Attributes, values: dict[str, Any]) -> None:
        for name in ("id",) if kind == "node" else ("source", "target"):
            if name not in given:
                self.refuse(f"<{kind}> has no {name}")
        own = {name: given[name] for name in ("label", "weight") if name in given}
        values = {
            name: value
            for name, value in own.items()
            if name not in map(str.lower, values) or name == "label"
        } | values
        values.pop("networkx_key", None)
        if kind == "node":
            self.graph.add_node(given["id"], values)
            return
        told = given.get("type" if self.gexf else "directed")
        directed = told.lower() in ("directed", "true", "1") if told else next(reversed(self.directed), None)
        self.graph.add_edge(given["source"], given["target"], values, directed)


def read_xml(file: File, reading: Reading) -> Raw:
    text, reader = reading.text(file), _Reader(file.label)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", next(file.chunks(), b""))
    try:
        if declared and not text.encoding and not declared[1].lower().startswith(b"utf"):
            "a".encode(declared[1].decode())  # raises unless it is an encoding of text
            text.encoding = codecs.lookup(declared[1].decode()).name
        for i, chunk in enumerate(text.blocks(long_lines=True)):
            reader.parser.Parse(chunk if i else chunk.lstrip(), False)
        reader.parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{file.label} is not well-formed XML: {error}.") from None
    raw = reader.graph.raw(reading)
    raw.warnings += filter(None, [text.warning])
    return raw
