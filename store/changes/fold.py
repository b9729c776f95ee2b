"""Folding a table's layers into its base. Nothing that a query sees changes, so indexes stay as they are."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from reachdb.base.progress import progress
from reachdb.store.arrayfile import arrow_view, check_whole
from reachdb.store.changes.layers import ON_NODES, group_rows, values
from reachdb.store.directory import Commit
from reachdb.store.files import temporary
from reachdb.store.snapshot import Snapshot

# The edges are large, and read a row group at a time by their targets.
EDGES_FILE = {"compression": "lz4", "use_dictionary": False, "write_statistics": ["target"]}
FOLDED = ("edges", "nodes", "origins", *ON_NODES)
_FEWEST_ROWS, _SHARE = 1 << 13, 1 / 32  # layers are folded once they pass both


def has_outgrown(snapshot: Snapshot, name: str) -> bool:
    pending = snapshot.pending_rows(name)
    return pending > _FEWEST_ROWS and pending > _SHARE * snapshot.stored_rows(name)


def fold(commit: Commit, snapshot: Snapshot, name: str) -> None:
    """`snapshot` is the state that the commit has reached."""
    tagged = name == "edges" and snapshot.has("tags")
    with progress(f"Folding in the changed {name}"):
        commit.put_table(name, write_current(snapshot, name, commit.scratch, renumber_tags=tagged))
        for arrays in ["graph", *["tag_graph"] * tagged] if name == "edges" else []:
            check_whole(snapshot.arrays(arrays))
            commit.put_arrays(arrays, snapshot.arrays(arrays).arrays)
    if snapshot.manifest.files[name] == commit.facts.get("cosines"):
        commit.facts["cosines"] = commit.files[name]
    if tagged:
        tags = snapshot.table("tags")
        commit.put_table(
            "tags", tags.set_column(0, "_number", arrow_view(np.arange(len(tags), dtype=np.int32)))
        )


def write_current(snapshot: Snapshot, name: str, folder: Path, *, renumber_tags: bool = False) -> Path:
    """A draft that holds a table with its layers merged."""
    draft, schema = temporary(folder), snapshot.schema(name)
    options = EDGES_FILE if name == "edges" else {"compression": "snappy"}
    with parquet.ParquetWriter(str(draft), schema, **options) as writer:
        for batch in filter(len, snapshot.batches(name, group_rows(name))):
            rows = pa.Table.from_batches([batch])
            if renumber_tags:
                places = arrow_view(snapshot.tag_places()[values(rows, "tag")])
                rows = rows.set_column(schema.get_field_index("tag"), schema.field("tag"), places)
            writer.write_table(rows)
    return draft
