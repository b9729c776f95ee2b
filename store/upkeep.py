"""`info`, `verify` and `vacuum`: what is on disk, whether it is whole, and clearing what is not needed."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from reachdb.base.errors import DamageError
from reachdb.base.options import SIZE, Option
from reachdb.base.sizes import format_size
from reachdb.store.agreement import check_agreement
from reachdb.store.changes.fold import FOLDED, fold
from reachdb.store.changes.history import History
from reachdb.store.changes.layers import LAYERED, layer_name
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
    patch_of,
    progress_of,
    remove_if_empty,
    stored_parts,
)
from reachdb.store.items import leanings_fingerprint, stored_items
from reachdb.store.network import Network
from reachdb.store.snapshot import Snapshot

_CAP = Option("cap", SIZE, "", None)
_LAYERS = tuple(layer_name(name, "") for name in LAYERED)


def info(store: Store) -> dict[str, Any]:
    snapshot = store.snapshot()
    current, history, tables, indexes = _current(snapshot), History(snapshot), {}, []
    for name, file in sorted(snapshot.manifest.files.items()):
        if file.endswith(".parquet") and not name.startswith(_LAYERS):
            size = sum(snapshot.parquet(each).size for each in (name, *snapshot.layers(name)))
            tables[name] = {"rows": snapshot.row_count(name), "bytes": size}
    for family in families(store.folder):
        if parts := list(stored_parts(family)):
            described, paths = about(family), [Path(part.path) for part in parts if not part.is_patch]
            stale = described is not None and not described.depends <= current
            last_used = datetime.fromtimestamp(max(part.last_used for part in parts), UTC)
            indexes.append(
                {
                    "purpose": described.purpose if described else "unknown",
                    "partitions": len(paths),
                    "waiting": _waiting(paths, described.depends, history) if described and not stale else 0,
                    "bytes": sum(part.size for part in parts),
                    "last_used": last_used.isoformat(timespec="seconds"),
                    "kept": any(part.kept for part in parts),
                    "stale": stale,
                }
            )
    return {
        **{name: snapshot.facts.get(name) for name in ("nodes", "edges", "tags", "items", "prob")},
        **{name: snapshot.facts.get(name) for name in ("direction", "window")},
        "index_bytes": sum(index["bytes"] for index in indexes),
        "cap": cap_of(snapshot),
        "tables": tables,
        "pending": {
            name: snapshot.pending_rows(name) for name in ("edges", "nodes") if snapshot.layers(name)
        },
        "indexes": sorted(indexes, key=lambda index: index["purpose"]),
    }


def _waiting(paths: list[Path], depends: set[str], history: History) -> int:
    """How many of an index's partitions are behind the network."""
    wanted = history.stamp(depends)
    stamps = [progress_of(path, history)[0] for path in paths] if wanted.change else []
    return sum(not stamp or not history.is_current(stamp, wanted) for stamp in stamps)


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
    """Nothing is written before the removals, so that they can make room on a disk that is full."""
    store.snapshot()
    wanted = None if cap is None else _CAP.convert(cap)
    with store.locked():
        before = _index_size(store.folder)
        store.sweep()
        snapshot = store.snapshot()
        current, limit = _current(snapshot), cap_of(snapshot) if wanted is None else wanted
        for family in families(store.folder):
            _clear(family, current, History(snapshot))
        evict(store.folder, limit)
        removed, freed = (
            max(0, old - new) for old, new in zip(before, _index_size(store.folder), strict=True)
        )
    if wanted is not None:
        with store.commit() as change:
            change.facts["cap"] = wanted
    if any(map(snapshot.layers, FOLDED)):
        with store.commit() as change:
            for name in filter(change.base.layers, FOLDED):
                fold(change, change.base, name)
    line = f"Removed {removed:,} partitions ({format_size(freed)}). The cap is {format_size(limit)}."
    return {"partitions_removed": removed, "bytes_freed": freed, "cap": limit, "lines": [line]}


def _current(snapshot: Snapshot) -> set[str | None]:
    """Every fingerprint that an index may depend on without being stale."""
    network = Network(snapshot)
    signatures = [item.signature for item in stored_items(network)]
    whole = (network.fingerprint, network.history.roots, network.all_tags, leanings_fingerprint(network))
    return {*whole, *network.tag_fingerprints, *signatures}


def _clear(family: Path, current: set[str | None], history: History) -> None:
    """Remove only files whose names reachdb gives. A build may be adding to the folder meanwhile."""
    parts = list(stored_parts(family))
    described = about(family)  # read second, as a build writes it first
    wanted = set()
    for path in (Path(part.path) for part in parts if not part.is_patch):
        if described and described.depends <= current and not is_damaged(path):
            stamp, patched = progress_of(path, history)
            wanted |= {path} if stamp else set()
            wanted |= {patch_of(path)} if patched and not is_damaged(patch_of(path)) else set()
    for path in {Path(part.path) for part in parts} - wanted:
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
