"""Which format a file is in, told by its content, and the reader for it."""

import re

from reachdb.base.errors import InputError
from reachdb.base.options import flag_of
from reachdb.ingest.formats import json
from reachdb.ingest.formats.columnar import read_arrow, read_parquet
from reachdb.ingest.formats.delimited import read_text
from reachdb.ingest.formats.duckdb import read_duckdb
from reachdb.ingest.formats.matrix_market import read_matrix_market
from reachdb.ingest.formats.networks.dl import read_dl
from reachdb.ingest.formats.networks.gdf import read_gdf
from reachdb.ingest.formats.networks.gml import read_gml
from reachdb.ingest.formats.networks.lines import is_tgf, read_sif, read_tgf
from reachdb.ingest.formats.networks.matlab import read_matlab
from reachdb.ingest.formats.networks.pajek import read_pajek
from reachdb.ingest.formats.networks.xml import read_xml
from reachdb.ingest.formats.workbook import read_workbook
from reachdb.ingest.readers.files import File
from reachdb.ingest.readers.options import EVERY_TABLE
from reachdb.ingest.readers.raw import Raw, Reading

_MAGIC = {
    rb"PAR1[\x15\x00]": "parquet",
    rb"ARROW1\0|\xff\xff\xff\xff": "arrow",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "excel",
    rb".{8}DUCK...\0": "duckdb",
    rb"<\?xml": "graphml",
    rb"MATLAB 5": "matlab",
}
_FOREIGN = {
    rb"SQLite format 3": "an SQLite database",
    rb".{257}ustar": "a tar archive",
    rb"%PDF-": "a PDF",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file (save it with -v7)",
    rb"\x89HDF\r": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy file (in Python, pass the array)",
    rb"\x80[\x02-\x05][\x95c(\]}]": "a Python pickle (in Python, pass what it holds)",
    rb"RD[XA][23]\n|X\n\0\0\0[\2\3]": "an R data file",
    rb"<stata_dta>": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\n\x11\0]": "an ORC file",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"\xe2\x9b\xbe gt": "a graph-tool file",
}
_FOREIGN_OPENINGS = {
    r'(?>((//.*|/\*[\s\S]*?\*/)\s*)*)(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{': "a Graphviz DOT file",
    r"LEDA\.GRAPH": "a LEDA file",
    r">>(di)?(graph|sparse)6<<": "a graph6 file",
    r'\(tlp\s+"': "a Tulip file",
    r"\*(node|tie)\s+(data|properties)": "a NetDraw VNA file",
    r"\*nodes\s+\d*\s*id\*": "a Network Workbench file",
    r"(?>(\S+ \d+\n)+)\S+ \{.*\}\n": "a NetworkX multiline adjacency list",
    r"@(relation|prefix)\s": "an ARFF or Turtle file",
}
_OPENINGS = {
    r"<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf)\b|html)": "graphml",
    r"\*(vertices\s+\d|network\b)": "pajek",
    r"dl\b[\s,]+(n[mrc]?\s*[= ]\s*\d|format\b)": "dl",
    r"(node|edge)def>": "gdf",
    r'((creator|version|comment)\s+("[^"]*"|\S+)\s+)*graph\s*\[': "gml",
    r'\{\s*"[^\n]*"\s*:|\[\s*\{\s*"': "json",
    json.DICT_LINE + "(\n|$)": "networkx",
}
_BY_FILE = {
    "parquet": read_parquet,
    "arrow": read_arrow,
    "excel": read_workbook,
    "duckdb": read_duckdb,
    "graphml": read_xml,
    "gexf": read_xml,
    "matlab": read_matlab,
}
_BY_TEXT = {
    "json": json.read_json,
    "networkx": json.read_dicts,
    "gml": read_gml,
    "pajek": read_pajek,
    "dl": read_dl,
    "gdf": read_gdf,
    "tgf": read_tgf,
    "sif": read_sif,
}
DELIMITED = {"text": read_text, "mtx": read_matrix_market}

# The options that only some formats can honour.
_TAKERS = {
    "delimiter": ("text",),
    "header": ("text", "excel"),
    "skip": ("text", "excel"),
    "comment": ("text", "excel"),
    "sheet": ("excel", "duckdb", "matlab"),
    "encoding": (*DELIMITED, *_BY_TEXT, "graphml", "gexf"),
}


def detect(file: File, reading: Reading) -> str:
    if told := reading.option("format"):
        return str(told)
    start = next(file.chunks(), b"")
    for magic, name in (_MAGIC | _FOREIGN).items():
        if re.match(magic, start, re.DOTALL):
            if magic in _FOREIGN:
                raise _foreign(file, name)
            return name
    text = reading.text(file).start().lstrip()
    if re.match(r"%+\s*MatrixMarket", text, re.IGNORECASE):
        return "mtx"
    text = re.sub(r"\A(?>(?:\s*+[#%].*+)*)\s*", "", text)
    for opening, name in (_OPENINGS | _FOREIGN_OPENINGS).items():
        if re.match(opening, text, re.IGNORECASE):
            if opening in _FOREIGN_OPENINGS:
                raise _foreign(file, name)
            return name
    if _is_json_row(text) or file.suffix in (".json", ".jsonl", ".ndjson"):
        return "json"
    if file.suffix == ".lgl":
        raise _foreign(file, "an LGL file")
    if is_tgf(text) or file.suffix == ".tgf":
        return "tgf"
    return "sif" if file.suffix == ".sif" else "text"


def _foreign(file: File, name: str) -> InputError:
    return InputError(f"{file.label} is {name}, which cannot be read. Give a table, such as CSV.")


def _is_json_row(text: str) -> bool:
    row = json.parse_json(text.partition("\n")[0])
    return isinstance(row, list) and len(row) > 1


def honour_options(kind: str, reading: Reading) -> None:
    """Record which of the options given a file of this format has a use for."""
    table = reading.spec.name
    for name, takers in _TAKERS.items():
        if kind in takers:
            given = getattr(reading.hints.options, name) or {}
            reading.hints.honoured.add((name, table if table in given else EVERY_TABLE))


def refuse_unused_options(reading: Reading) -> None:
    """Once the last table has been read, refuse an option that no input had a use for."""
    hints = reading.hints
    if list(hints.tables)[-1:] != [reading.spec.name]:
        return
    for name, takers in _TAKERS.items():
        for table in getattr(hints.options, name) or {}:
            if (name, table) not in hints.honoured:
                inputs = "any input" if table == EVERY_TABLE else f"the {table} input"
                raise InputError(
                    f"{flag_of(name)} does not apply to {inputs}: it is for {', '.join(takers)} files."
                )


def read_file(file: File, kind: str, reading: Reading, *, by_row: bool = False) -> Raw:
    if kind in _BY_FILE:
        return _BY_FILE[kind](file, reading)
    text = reading.text(file)
    raw = _BY_TEXT[kind](text, reading) if kind in _BY_TEXT else DELIMITED[kind](text, reading, by_row=by_row)
    raw.warnings += filter(None, [text.warning])
    return raw
