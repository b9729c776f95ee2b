"""`@FILE` lists: one name a line, decoded like any table."""

import re
import tempfile
from pathlib import Path

from reachdb.ingest.dialect.decoding import BLANKS, Text
from reachdb.ingest.readers.files import find_files
from reachdb.ingest.readers.specs import ITEM, NODE, TAG, fold

_HEADERS = {"node", "item", "tag", *NODE.synonyms, *ITEM.synonyms, *TAG.synonyms}
_HEADERS |= {word + ending for word in ("node", "item", "seed", "target", "source") for ending in ("", "s")}


def read_list(path: str | Path) -> list[str]:
    """The names in a file. `# text` is a comment but `#text` a name, and CSV quotes are taken off."""
    with tempfile.TemporaryDirectory() as scratch:
        lines = [
            line.strip(BLANKS)
            for file in find_files(str(path), Path(scratch))
            for _, line in Text(file, advice="Save it as UTF-8.").lines()
        ]
    lines = [line for line in lines if not re.fullmatch(r"[,;]*|#(\s.*)?|sep=.|```\w*", line)]
    if all(line.endswith((",", ";")) for line in lines):
        lines = [line.rstrip(",;") for line in lines]
    names = [name for name in map(_unquoted, lines) if name]
    if len(names) > 1 and fold(names[0]) in _HEADERS and all(re.fullmatch(r"-?[\d.]+", n) for n in names[1:]):
        return names[1:]
    return names


def _unquoted(line: str) -> str:
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', line)
    return quoted[1].replace('""', '"').strip(BLANKS) if quoted else line
