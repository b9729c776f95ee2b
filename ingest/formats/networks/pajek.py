"""Pajek: numbered vertices, then sections of arcs, edges, adjacency lists or a matrix."""

import math
import re
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.dialect.words import is_number
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown

_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_COLUMNS = ("*partition", "*vector")
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


class _Reader:
    """Its methods raise ValueError with what is wrong in a line."""

    def __init__(self, label: str) -> None:
        self.graph = Graph(label, ("label",))
        self.size: int | None = None
        self.vertices: dict[int, dict[str, Any]] = {}
        self.section = ""
        self.entries = 0
        self.first_mode = 0  # in a network of two modes, the vertices of the first
        self.column = ""  # the partition or vector being read

    @property
    def shape(self) -> tuple[int, int]:
        """Of a matrix."""
        return self.first_mode or self.size or 0, (self.size or 0) - self.first_mode

    def end_section(self) -> None:
        if self.section == "*matrix" and self.entries != math.prod(self.shape):
            raise ValueError(f"the matrix has {self.entries:,} entries for {self.size or 0:,} vertices")

    def start(self, words: list[str]) -> None:
        self.end_section()
        self.section, self.entries = words[0].lower(), 0
        if self.section in _COLUMNS and self.size is not None:
            self.column = " ".join(words[1:]) or self.section[1:]
        elif self.section == "*vertices" and self.column:
            if words[1:2] != [str(self.size)]:
                raise ValueError(f"{shown(self.column)} is not about the network's vertices")
        elif self.section == "*vertices":
            if self.size is not None:
                raise ValueError("the file holds more than one network or table")
            if len(words) < 2 or not re.fullmatch("[0-9]{1,18}", words[1]):
                raise ValueError("*Vertices needs their number")
            self.size = int(words[1])
            self.first_mode = (
                self.vertex(words[2]) if words[2:] and re.fullmatch("[1-9][0-9]*", words[2]) else 0
            )
        elif self.section == "*network":
            self.column = ""
        elif self.section not in _LINKS:
            raise ValueError(f"the section {shown(words[0])} is not supported")

    def vertex(self, word: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", word) or not 1 <= int(word) <= (self.size or 0):
            raise ValueError(f"{shown(word)} is not one of the {self.size or 0:,} vertices")
        return int(word)

    def read(self, words: list[str]) -> None:
        directed = not self.section.startswith("*edges")
        if self.section == "*vertices" and self.column:
            for word in words:
                self.entries += 1
                self.vertices.setdefault(self.vertex(str(self.entries)), {})[self.column] = word
        elif self.section == "*vertices":
            self.vertices[self.vertex(words[0])] = _vertex_attributes(words[1:])
        elif self.section == "*matrix":
            for word in words:
                row, column = divmod(self.entries, self.shape[1] or 1)
                self.entries += 1
                if not re.fullmatch(r"0(\.0*)?", word):
                    ends = self.vertex(str(row + 1)), self.first_mode + column + 1
                    self.graph.add_edge(*ends, {"weight": word}, not self.first_mode)
        elif self.section.endswith("list"):
            for word in words[1:]:
                self.graph.add_edge(self.vertex(words[0]), self.vertex(word), {}, directed)
        elif self.section in _LINKS and len(words) > 1:
            weighted = len(words) > 2 and (is_number(words[2]) or len(words) % 2)
            values = {"weight": words[2]} if weighted else {}
            values |= _pairs(words[3 if weighted else 2 :])
            self.graph.add_edge(self.vertex(words[0]), self.vertex(words[1]), values, directed)
        else:
            raise ValueError("expected a section such as *Vertices, or an edge's two ends")


def read_pajek(text: Text, reading: Reading) -> Raw:
    label = text.file.label
    reader = _Reader(label)
    for number, line in text.lines():
        words = [quoted or plain for quoted, plain in _TOKEN.findall(line)]
        try:
            if words and words[0].startswith("*"):
                reader.start(words)
            elif words and not words[0].startswith(("%", "#")):
                reader.read(words)
        except ValueError as error:
            raise InputError(f"{label}, line {number}: {error}.") from None
    if reader.size is None:
        raise InputError(f"{label} has no *Vertices line, so it is not a Pajek network.")
    try:
        reader.end_section()
    except ValueError as error:
        raise InputError(f"{label}: {error}.") from None
    limits.check_declared(label, reader.size, len(reader.graph.directions))
    for vertex in range(1, reader.size + 1):
        reader.graph.add_node(vertex, reader.vertices.get(vertex, {}))
    return reader.graph.raw(reading)


def _vertex_attributes(words: list[str]) -> dict[str, str]:
    """A label, up to three coordinates, a shape, then names with values."""
    values, rest = dict(zip(["label"], words, strict=False)), words[1:]
    if rest and not is_number(rest[0]) and rest[0] not in _SHAPES and (len(rest) % 2 or rest[0].istitle()):
        raise ValueError(f"{shown(rest[0])} follows the label. Put a label with blanks in quotes")
    for axis in "xyz":
        if rest and is_number(rest[0]):
            values[axis] = rest.pop(0)
    return values | _pairs(rest[1:] if rest and rest[0] in _SHAPES else rest)


def _pairs(words: list[str]) -> dict[str, str]:
    """Names with values, but not Pajek's own short names for how to draw a line."""
    pairs = zip(words[::2], words[1::2], strict=False)
    return {name: value for name, value in pairs if len(name) > 2}
