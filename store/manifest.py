"""The manifest: the one small file that says what the database is. A commit swaps it."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from reachdb.base.arrays import fingerprint
from reachdb.base.errors import FormatError
from reachdb.store.files import damaged, replacing

FORMAT = "reachdb"
VERSION = 2  # a manifest of version 1 is one without layers or a history
MANIFEST = "manifest.json"
DATA = "data"
DATA_FILE = re.compile(r"[a-z_]+[0-9]*-(?P<checksum>[0-9a-f]{32})\.(parquet|arrow)")


@dataclass(frozen=True)
class Manifest:
    """`files` maps each table or array file to its name under `data/`, which ends in its checksum."""

    commit: int = 0
    files: dict[str, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


def _checksum(body: dict[str, Any]) -> str:
    return fingerprint(json.dumps(body, sort_keys=True))


def write_manifest(folder: Path, manifest: Manifest) -> None:
    body = {"format": FORMAT, "version": VERSION, **asdict(manifest)}
    with replacing(folder / MANIFEST, durable=True) as draft:
        draft.write_text(json.dumps({**body, "checksum": _checksum(body)}, indent=1, sort_keys=True))


def parse_manifest(path: Path, content: bytes) -> Manifest:
    try:
        body = json.loads(content)
        name, version = body["format"], body["version"]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise damaged(path, "it is not a reachdb manifest") from error
    if name != FORMAT:
        raise FormatError(f"{path} is in the format {name!r}, not {FORMAT!r}.")
    if version not in (1, VERSION):
        raise FormatError(
            f"{path} is in {FORMAT} format version {version!r}; this release reads versions 1 to {VERSION}. "
            "A newer reachdb may open it."
        )
    if body.pop("checksum", None) != _checksum(body):
        raise damaged(path, "its checksum does not match")
    commit, files, facts = body.get("commit"), body.get("files"), body.get("facts")
    if not (isinstance(commit, int) and isinstance(files, dict) and isinstance(facts, dict)):
        raise damaged(path, "a field is missing")
    for entry in files.values():
        if not DATA_FILE.fullmatch(str(entry)):
            raise damaged(path, f"{entry!r} is not the name of a data file")
    return Manifest(commit, files, facts)
