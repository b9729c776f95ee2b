"""UCINET's DL: a header, perhaps labels, then a full matrix, a list of edges or each node's targets."""

import re
from typing import NoReturn

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.formats.networks.graph import Graph
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown

_TOKEN = re.compile(r'"([^"]*)"|([^\s,]+)')
_FORMATS = {"fullmatrix": "fm", "edgelist1": "el1", "nodelist1": "nl1"}  # each with its short name


def read_dl(text: Text, reading: Reading) -> Raw:
    graph, content = Graph(text.file.label, ("label",)), b"".join(text.blocks(long_lines=True)).decode()
    head, *data = re.split(r"(?i)\bdata\s*:", content, maxsplit=1)
    embedded = re.compile(r"(?i)(?:(?:row|col\w*)\s+)?labels\s*[=:]?\s*embedded\s*:?")
    head, has_labels = embedded.subn("", head)
    settings, *sections = re.split(r"(?i)\b(?:(row|col\w*|level|matrix) +)?labels\s*:", head)
    named = {
        (kind or "row").lower(): _words(part)
        for kind, part in zip(sections[::2], sections[1::2], strict=True)
    }
    given = dict(re.findall(r"\b(n|nm|nr|nc|format|diagonal)\b\s*=?\s*(\w+)", settings.lower()))
    form = _FORMATS.get(given.get("format", "fm"), given.get("format", "fm"))
    if "nr" in given or given.get("nm", "1") != "1" or form not in _FORMATS.values():
        _refuse(graph, f"must hold one network of one mode, as one of {', '.join(_FORMATS)}")
    if not data or not re.fullmatch("[0-9]{1,18}", given.get("n", "")):
        _refuse(graph, "needs `n=`, the number of nodes, and a section `data:`")
    size, labels = int(given["n"]), named.get("row", [])
    rows = [words for line in data[0].splitlines() if (words := _words(line))]
    limits.check_declared(graph.label, size, len(rows))
    numbers = {label: at for at, label in enumerate(labels, 1)}

    def node(word: str) -> int:
        if has_labels:
            number = numbers.setdefault(word, len(numbers) + 1)
        else:
            number = int(word) if re.fullmatch("[0-9]{1,18}", word) else numbers.get(word, 0)
        if not 1 <= number <= size:
            _refuse(graph, f"names {shown(word)}, which is not one of its {size:,} nodes")
        return number

    if form == "fm":
        words = [word for row in rows for word in row]
        if len(words) != size * (size + 2 * bool(has_labels)):
            _refuse(graph, f"has {len(words):,} entries, which do not make a matrix of {size:,} nodes")
        heads = words[:size] if has_labels else [str(at + 1) for at in range(size)]
        targets, width = list(map(node, heads)), size + bool(has_labels)
        for at in range(size):
            row = words[len(words) - (size - at) * width :][:width]
            source = node(row[0]) if has_labels else at + 1
            for target, weight in zip(targets, row[-size:], strict=True):
                if not re.fullmatch(r"0(\.0*)?", weight):
                    graph.add_edge(source, target, {"weight": weight})
    for first, *rest in rows if form != "fm" else ():
        source, values = node(first), {"weight": rest[1]} if form == "el1" and len(rest) > 1 else {}
        for word in rest[:1] if form == "el1" else rest:
            graph.add_edge(source, node(word), values)
    names = {number: {"label": label} for label, number in numbers.items()}
    for number in range(1, size + 1):
        graph.add_node(number, names.get(number, {"label": str(number)} if names else {}))
    return graph.raw(reading)


def _words(text: str) -> list[str]:
    return [quoted or plain for quoted, plain in _TOKEN.findall(text)]


def _refuse(graph: Graph, cause: str) -> NoReturn:
    raise InputError(f"{graph.label}, a UCINET DL file, {cause}.")
