"""UCINET's DL: a header, perhaps labels, then a full matrix, a list of edges or each node's targets.

igraph's reader is not used: it refuses weighted matrices and the header that UCINET writes, and cuts a quoted
label at its blanks.
"""

import re
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.formats.frames import as_texts
from reachdb.ingest.formats.networks.network import Network
from reachdb.ingest.formats.networks.rows import Rows, given, matching, only
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading, shown

_EMBEDDED = re.compile(r"(?i)(?:(?:row|col\w*)\s+)?labels\s*[=:]?\s*embedded\s*:?")
_FORMATS = {"fullmatrix": "fm", "edgelist1": "el1", "nodelist1": "nl1"}  # each with its short name


@dataclass
class _Nodes:
    """They are numbered from 1 to `size`. The first have `labels`, by which `embedded` data names them."""

    file: str
    size: int
    labels: pa.Array
    embedded: bool

    def numbers(self, words: pa.Array) -> Array:
        if self.embedded:
            new = words.filter(compute.invert(compute.is_in(words, self.labels))).unique()
            self.labels = pa.concat_arrays([self.labels, new])
        numbers = compute.add(compute.index_in(words, self.labels), 1)
        if not self.embedded:
            numbers = compute.coalesce(only(words, matching(words, "^[0-9]{1,18}$")).cast("int64"), numbers)
        found = numbers.fill_null(0).to_numpy()
        if len(strangers := words.filter((found < 1) | (found > self.size))):
            _refuse(self.file, f"names {shown(strangers[0])}, which is not one of its {self.size:,} nodes")
        return found


def read_dl(text: Text, reading: Reading) -> Raw:
    file, content = text.file.label, b"".join(text.blocks(long_lines=True)).decode()
    head, *data = re.split(r"(?i)\bdata\s*:", content, maxsplit=1)
    head, embedded = _EMBEDDED.subn("", head)
    settings, *sections = re.split(r"(?i)\b(?:(row|col\w*|level|matrix) +)?labels\s*:", head)
    named = {(kind or "row").lower(): part for kind, part in zip(sections[::2], sections[1::2], strict=True)}
    told = dict(re.findall(r"\b(n|nm|nr|nc|format|diagonal)\b\s*=?\s*(\w+)", settings.lower()))
    form = _FORMATS.get(told.get("format", "fm"), told.get("format", "fm"))
    if "nr" in told or told.get("nm", "1") != "1" or form not in _FORMATS.values():
        _refuse(file, f"must hold one network of one mode, as one of {', '.join(_FORMATS)}")
    if not data or not re.fullmatch("[0-9]{1,18}", told.get("n", "")):
        _refuse(file, "needs `n=`, the number of nodes, and a section `data:`")
    size, rows = int(told["n"]), _words(data[0])
    limits.check_declared(file, size, rows.count)
    nodes = _Nodes(file, size, _labels(named.get("row", ""), size, file), bool(embedded))
    sources, targets, weights = _matrix(rows.cells, nodes) if form == "fm" else _list(rows, nodes, form)
    ids = pa.array(np.arange(1, size + 1))
    network = Network(file, ids, pa.array(sources, ids.type), pa.array(targets, ids.type), naming=("label",))
    network.edge_columns = given({"weight": weights})
    if len(nodes.labels):
        labels = pa.concat_arrays([nodes.labels, pa.nulls(size - len(nodes.labels), nodes.labels.type)])
        network.node_columns = {"label": compute.coalesce(labels, as_texts(ids))}
    return network.raw(reading)


def _matrix(words: pa.Array, nodes: _Nodes) -> tuple[Array, Array, pa.Array]:
    """Its lines may break anywhere. Embedded labels stand above the columns and before each row."""
    size, side = nodes.size, int(nodes.embedded)
    if len(words) != size * (size + 2 * side):
        _refuse(nodes.file, f"has {len(words):,} entries, which do not make a matrix of {size:,} nodes")
    sources = targets = np.arange(1, size + 1)
    if nodes.embedded:
        targets, words = nodes.numbers(words[:size]), words[size:]
        sources = nodes.numbers(words[:: size + 1])
    entries = ~matching(words, r"^0(\.0*)?$")
    entries[:: size + 1] &= not nodes.embedded
    row, column = np.divmod(np.flatnonzero(entries), size + side)
    return sources[row], targets[column - side], words.filter(entries)


def _list(rows: Rows, nodes: _Nodes, form: str) -> tuple[Array, Array, pa.Array]:
    """A row is a source, and then one target with perhaps a weight, or all its targets."""
    ends = rows.where(rows.place < 2) if form == "el1" else rows
    numbers, place = nodes.numbers(ends.cells), ends.place
    targets = np.flatnonzero(place)
    weights = rows.column(2).take(ends.row[targets]) if form == "el1" else pa.nulls(len(targets))
    return numbers[targets - place[targets]], numbers[targets], weights


def _labels(text: str, size: int, file: str) -> pa.Array:
    """Of nodes with the same label, the last keeps it."""
    labels = _words(text).cells
    if len(labels) > size:  # they hold blanks, so only commas and line ends part them
        labels = Rows.split(as_texts([text.replace("\n", ",")]), ",").trimmed(' \t"').filled().cells
        if len(labels) != size:
            _refuse(file, f"has more labels than its {size:,} nodes. Quote any label that holds a blank")
    from_end = compute.index_in(labels, labels[::-1])
    return only(labels, compute.equal(from_end, np.arange(len(labels))[::-1].copy()))


def _words(text: str) -> Rows:
    """Blanks and commas part them, unless they are in quotes."""
    texts = Rows.split(pa.array([text], pa.large_string()), "\n").cells
    if '"' not in text:
        return Rows.split(compute.replace_substring(texts, ",", " ")).trimmed(" ").filled()
    rows = Rows.split(compute.replace_substring_regex(texts, r'("[^"]*"|[^\s\pZ,]+)[\s\pZ,]*', "\\1\0"), "\0")
    rows = rows.trimmed(" \t,").filled()
    return replace(rows, cells=compute.replace_substring_regex(rows.cells, '^"(.*)"$', r"\1"))


def _refuse(file: str, cause: str) -> NoReturn:
    raise InputError(f"{file}, a UCINET DL file, {cause}.")
