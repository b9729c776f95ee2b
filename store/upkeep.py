"""`info`, `verify` and `vacuum`: what is on disk, whether it is whole, and clearing what is not needed."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from reachdb.base.errors import DamageError
from reachdb.base.options import SIZE, Option
from reachdb.base.sizes import format_size
from reachdb.store.agreement import check_agreement
from reachdb.store.directory import Store
from reachdb.store.files import TEMPORARY, remove
from reachdb.store.inventory import (
    ABOUT,
    ENDING,
    KEEP,
    about,
    cap_of,
    evict,
    families,
    is_damaged,
    remove_if_empty,
    stored_parts,
)
from reachdb.store.items import leanings_fingerprint, stored_items
from reachdb.store.network import Network
from reachdb.store.snapshot import Snapshot

_CAP = Option("cap", SIZE, "", None)


def info(store: Store) -> dict[str, Any]:
    snapshot = store.snapshot()
    current, tables, indexes = _current(snapshot), {}, []
    for name, file in sorted(snapshot.manifest.files.items()):
        if file.endswith(".parquet"):
            content = snapshot.parquet(name)
            tables[name] = {
                "rows": parquet.read_metadata(pa.BufferReader(content)).num_rows,
                "bytes": content.size,
            }
    for family in families(store.folder):
        if parts := list(stored_parts(family)):
            described = about(family)
            last_used = datetime.fromtimestamp(max(part.last_used for part in parts), UTC)
            indexes.append(
                {
                    "purpose": described.purpose if described else "unknown",
                    "partitions": len(parts),
                    "bytes": sum(part.size for part in parts),
                    "last_used": last_used.isoformat(timespec="seconds"),
                    "kept": any(part.kept for part in parts),
                    "stale": described is not None and not described.depends <= current,
                }
            )
    return {
        **{name: snapshot.facts.get(name) for name in ("nodes", "edges", "tags", "items", "prob")},
        **{name: snapshot.facts.get(name) for name in ("direction", "window")},
        "index_bytes": sum(index["bytes"] for index in indexes),
        "cap": cap_of(snapshot),
        "tables": tables,
        "indexes": sorted(indexes, key=lambda index: index["purpose"]),
    }


def verify(store: Store) -> dict[str, Any]:
    snapshot = Store(store.folder).snapshot()  # a new one, which has checked nothing yet
    faults = []
    for name in snapshot.manifest.files:
        try:
            snapshot.check(name)
        except DamageError as fault:
            faults.append(str(fault))
    if faults:
        raise DamageError(" ".join(faults))
    check_agreement(snapshot)
    parts = [Path(part.path) for family in families(store.folder) for part in stored_parts(family)]
    damaged = [str(path) for path in parts if is_damaged(path)]
    indexes = sorted({path.parent for path in parts})
    damaged += [str(family / ABOUT) for family in indexes if not about(family) and any(stored_parts(family))]
    files = len(snapshot.manifest.files)
    lines = [f"{path} is damaged." for path in damaged]
    lines.append(
        f"Checked {files} data files and {len(parts):,} partitions: {len(damaged) or 'none'} damaged."
    )
    if damaged:
        lines.append("No data is lost. Queries rebuild such partitions, and `vacuum` removes them.")
    return {"ok": not damaged, "files": files, "partitions": len(parts), "damaged": damaged, "lines": lines}


def vacuum(store: Store, cap: int | str | None) -> dict[str, Any]:
    """A new cap is committed last, so that it can be lowered on a disk that is full."""
    store.snapshot()
    wanted = None if cap is None else _CAP.convert(cap)
    with store.locked():
        before = _index_size(store.folder)
        store.sweep()
        snapshot = store.snapshot()
        current, limit = _current(snapshot), cap_of(snapshot) if wanted is None else wanted
        for family in families(store.folder):
            _clear(family, current)
        evict(store.folder, limit)
        removed, freed = (
            max(0, old - new) for old, new in zip(before, _index_size(store.folder), strict=True)
        )
    if wanted is not None:
        with store.commit() as change:
            change.facts["cap"] = wanted
    line = f"Removed {removed:,} partitions ({format_size(freed)}). The cap is {format_size(limit)}."
    return {"partitions_removed": removed, "bytes_freed": freed, "cap": limit, "lines": [line]}


def _current(snapshot: Snapshot) -> set[str | None]:
    """Every fingerprint that an index may depend on without being stale."""
    network = Network(snapshot)
    signatures = [item.signature for item in stored_items(network)]
    whole = (network.fingerprint, f"{network.node_count} roots", leanings_fingerprint(network))
    return {*whole, *network.tag_fingerprints, *signatures}


def _clear(family: Path, current: set[str | None]) -> None:
    """Remove only files whose names reachdb gives. A build may be adding to the folder meanwhile."""
    paths = [Path(part.path) for part in stored_parts(family)]
    described = about(family)  # read second, as a build writes it first
    for path in paths:
        if described is None or not described.depends <= current or is_damaged(path):
            remove(path)
    with suppress(FileNotFoundError):  # a query's eviction may remove the folder
        for path in family.iterdir():
            unmarked = path.name.endswith(ENDING + KEEP) and not path.with_suffix("").exists()
            if (unmarked or TEMPORARY.fullmatch(path.name)) and not path.is_dir():
                remove(path)
    remove_if_empty(family)


def _index_size(folder: Path) -> tuple[int, int]:
    sizes = [part.size for family in families(folder) for part in stored_parts(family)]
    return len(sizes), sum(sizes)
