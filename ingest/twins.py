"""Ids that a reader would take for one, such as `Rock` and `rock`. They stay apart, with a warning."""

import unicodedata
from collections.abc import Mapping, Sequence

import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import literal, script

_ASCII = "".join(map(chr, range(0x21, 0x7F)))
_FULL_WIDTH = "".join(chr(ord(letter) + 0xFEE0) for letter in _ASCII)
_TYPESET, _TYPED = _FULL_WIDTH + "\u2018\u2019\u2010\u2011\u2013\xa0\u202f", _ASCII + "''---  "
_SPELLING = script("ids.spelling", typeset=literal(_TYPESET), typed=literal(_TYPED))


def warn_of_twins(
    work: Workspace, inputs: Mapping[str, Loaded], kinds: Sequence[str] = ("node", "tag", "item")
) -> None:
    """Call this once every table is up to date."""
    if work.request.remove:
        return
    for kind in kinds:
        given = [
            loaded.table for name, loaded in inputs.items() if kind in loaded.columns and name != "edges"
        ]
        if not given and f"{kind}s" not in work.written:
            continue
        tables = [work.latest(f"{kind}s")] if work.has(f"{kind}s") else []
        if kind != "node":  # ratings and actions may name items and tags that those tables lack
            tables += given
        if twins := _twins(work, kind, tables):
            work.report.warnings.append(_warning(kind, *twins[:2]))


def warn_among(work: Workspace, kind: str, ids: pa.Array) -> None:
    with work.registered(pa.table({kind: ids})) as table:
        if twins := _twins(work, kind, [table]):
            work.report.warnings.append(_warning(kind, *twins[:2]))


def spellings(work: Workspace, ids: pa.Array) -> Array:
    """A hash of each id, which its twins share."""
    with work.registered(pa.table({"id": ids})) as table:
        return work.column(f"SELECT hash({_SPELLING}) FROM {table}")


def _twins(work: Workspace, column: str, tables: list[str]) -> list[str]:
    texts = [f"SELECT {column} AS id FROM {t}" for t in tables if work.types(t)[column] == "VARCHAR"]
    if not texts:
        return []
    ids = texts[0] if column == "node" else f"SELECT DISTINCT id FROM ({' UNION ALL '.join(texts)})"
    found = work.run("ids.twins", ids=ids, spelling=_SPELLING)
    return [name for (name,) in found]


def _warning(kind: str, one: str, other: str) -> str:
    same = unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other)
    pair = (
        f"{one!a} and {other!a}, whose accents are stored differently," if same else f"{one!r} and {other!r}"
    )
    return f"The {kind}s {pair} look alike, but were kept apart. If they are one, spell them the same."
