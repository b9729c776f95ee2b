"""One committed state of the database.

Every file is mapped when the snapshot is taken, so a later commit or vacuum cannot pull one away. Tables and
arrays come with the changes of small commits merged in (`changes/`).
"""

import shlex
import threading
from collections.abc import Callable, Hashable, Iterator
from functools import partial, reduce
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
from xxhash import xxh3_128_hexdigest

from reachdb.base.arrays import Array
from reachdb.base.cache import Cache
from reachdb.base.errors import DamageError
from reachdb.base.sizes import default_memory
from reachdb.base.workers import run_tasks
from reachdb.store.arrayfile import ArrayFile, Meter, check_whole, joined, numpy_view
from reachdb.store.changes import layers
from reachdb.store.files import damaged, map_file, stamp
from reachdb.store.manifest import DATA, Manifest

T = TypeVar("T")

_CACHE_BYTES, _CACHE_VALUES = 10**9, 256
_CACHE_BYTES_AN_EDGE = 48  # for a network so large that its sampling tables need more


class _OfFiles(NamedTuple):
    """The key of something made from these files alone."""

    paths: tuple[str, ...]
    key: Hashable


class Snapshot:
    """It takes over from an `earlier` one whatever was mapped, checked or decoded of the files that stay."""

    def __init__(self, folder: Path, manifest: Manifest, earlier: "Snapshot | None" = None) -> None:
        self.folder, self.manifest, self.facts = folder, manifest, manifest.facts
        # Tables, and what queries derive from them.
        wanted = max(_CACHE_BYTES, _CACHE_BYTES_AN_EDGE * self.facts.get("edges", 0))
        self.cache = Cache(min(wanted, default_memory() // 4), _CACHE_VALUES)
        self._paths = {name: str(folder / DATA / file) for name, file in manifest.files.items()}
        self._stamps = {path: stamp(path) for path in self._paths.values()}
        self._buffers: dict[str, pa.Buffer] = {}
        self._spliced: dict[str, Any] = {}  # never dropped: what is derived from them counts on their blocks
        self._splicing = threading.RLock()
        if earlier:
            same = {path for path, seen in self._stamps.items() if earlier._stamps.get(path) == seen}
            self._buffers = {path: earlier._buffers[path] for path in same & earlier._buffers.keys()}
            self.cache.adopt(earlier.cache, lambda key: type(key) is _OfFiles and same.issuperset(key.paths))
        for path in self._stamps.keys() - self._buffers.keys():
            try:
                self._buffers[path] = map_file(path)
            except FileNotFoundError:
                continue  # an error only for whoever asks for it

    @property
    def complete(self) -> bool:
        return len(self._buffers) == len(self._stamps)

    def undisturbed(self) -> bool:
        """Whether the files are still those that were mapped and checked."""
        return all(stamp(path) == seen for path, seen in self._stamps.items())

    def has(self, name: str) -> bool:
        return name in self._paths

    def layers(self, name: str) -> list[str]:
        """The names of a table's layers of changes, from the lowest up."""
        return list(takewhile(self.has, (layers.layer_name(name, height) for height in count(1))))

    def of_file(self, name: str, key: Hashable, make: Callable[[], T]) -> T:
        """Something made from one file alone. It is kept for as long as commits keep the file."""
        return self.cache.get(_OfFiles((self._paths[name],), key), make)

    def of_table(self, name: str, key: Hashable, make: Callable[[], T]) -> T:
        """The same for a table with its layers."""
        above = self.layers(name)
        paths = tuple(self._paths[each] for each in [name] * self.has(name) + above)
        return self.cache.get(_OfFiles(paths, (key, self.facts["nodes"] if above else None)), make)

    def path(self, name: str) -> Path:
        """A table's checked file, without its layers, for a writer: without the lock it can vanish."""
        self.parquet(name)
        return Path(self._paths[name])

    def parquet(self, name: str) -> pa.Buffer:
        """The checked bytes of a file."""
        buffer = self._buffer(name)
        self.of_file(name, "checked", lambda: self._match(name, xxh3_128_hexdigest(buffer)))
        return buffer

    def schema(self, name: str) -> pa.Schema:
        return self.of_file(name, "schema", lambda: self._open(name).schema_arrow)

    def column(self, name: str, column: str, meter: Meter | None = None) -> pa.Array:
        """Of any table but the edges, which are read in `batches`."""
        if not self.layers(name):
            return self.stored_column(name, column, meter)

        def merge() -> pa.Array:
            if name in layers.ON_NODES:
                merged = self.of_table(name, "whole", lambda: self.table(name))[column]
                return joined(merged.chunks, merged.type)
            stored = self.stored_column(name, column, meter)
            return layers.merged_column(stored, self.changes(name), column, self.facts["nodes"])

        return self.of_table(name, ("column", column), merge)

    def stored_column(self, name: str, column: str, meter: Meter | None = None) -> pa.Array:
        """Without the table's layers."""

        def read() -> pa.Array:
            if meter:
                meter.table_bytes += self.parquet(name).size
            stored = self._open(name).read([column], use_threads=False).column(0)
            return joined(stored.chunks, stored.type)

        return self.of_file(name, ("column", column), read)

    def table(self, name: str) -> pa.Table:
        if self.layers(name):
            return pa.Table.from_batches(self.batches(name, 1 << 17), self.schema(name))
        return self._open(name).read()

    def table_bytes(self, name: str) -> int:
        """About how much memory a table takes once it is read."""
        about = self._metadata(name)
        encoded = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        return max(encoded, 8 * (about.num_rows + self.pending_rows(name)) * about.num_columns)

    def stored_rows(self, name: str) -> int:
        """The rows of one file."""
        return self._metadata(name).num_rows

    def pending_rows(self, name: str) -> int:
        return sum(map(self.stored_rows, self.layers(name)))

    def row_count(self, name: str) -> int:
        if not self.layers(name):
            return self.stored_rows(name)
        if name in layers.ON_NODES:
            return self.facts["rows"][name]
        if name == "edges" and self.has("tags"):
            return int(numpy_view(self.column("tags", "pairs")).sum())
        return self.facts["edges" if name == "edges" else "nodes"]

    def batches(self, name: str, rows: int) -> Iterator[pa.RecordBatch]:
        """A table, decoded on the calling thread a few rows at a time."""
        file = self._open(name)  # Arrow 18 cannot iterate over one without row groups
        stored = file.iter_batches(rows, use_threads=False) if file.num_row_groups else iter(())
        if not self.layers(name):
            return stored
        return layers.merged_batches(name, stored, self.changes(name), self.schema(name), self.facts["nodes"])

    def layer(self, name: str) -> pa.Table:
        return self.of_file(name, "layer", lambda: self._open(name).read(use_threads=False))

    def changes(self, name: str) -> pa.Table:
        """All of a table's layers as one."""

        def merge() -> pa.Table:
            newest_first = map(self.layer, reversed(self.layers(name)))
            return reduce(lambda upper, lower: layers.overlay(name, lower, upper), newest_first)

        return self.of_table(name, "changes", lambda: merge().combine_chunks())

    def rows(
        self, name: str, lows: Array, highs: Array, threads: int, in_base: Array | slice = slice(None)
    ) -> pa.Table:
        """The current rows in some rising ranges of keys, from only the row groups that can hold them.

        `in_base` marks the ranges that the base file may have any of.
        """
        firsts, least, most = self.of_file(
            name, "groups", lambda: layers.group_bounds(name, self._open(name))
        )
        ranges = lows[in_base], highs[in_base]
        starts, stops = ranges[1].searchsorted(least), ranges[0].searchsorted(most, "right")

        def read(group: int) -> pa.Table:
            rows = layers.keyed(
                name, self._open(name).read_row_group(group, use_threads=False), firsts[group]
            )
            return layers.rows_between(name, rows, *(ends[starts[group] : stops[group]] for ends in ranges))

        found = run_tasks(read, np.flatnonzero(stops > starts).tolist(), threads)
        stored = pa.concat_tables(found or [layers.keyed(name, layers.no_rows(self.schema(name)), 0)])
        above = [layers.rows_between(name, self.layer(each), lows, highs) for each in self.layers(name)]
        current = reduce(partial(layers.overlay, name), above, stored)
        return layers.real_rows(name, current, self.facts["nodes"])

    def tag_places(self) -> Array:
        """Each tag's place in the arrays, by its number in the edges, or -1. A fold makes them equal."""
        numbers = numpy_view(self.column("tags", "_number"))
        places = np.full(numbers.max() + 1, -1, np.int32)
        places[numbers] = np.arange(len(numbers))
        return places

    def arrays(self, name: str) -> ArrayFile:
        if not self.layers("edges"):
            return self.stored_arrays(name)
        with self._splicing:
            if name not in self._spliced:
                self._spliced[name] = self._splice(name)
            return self._spliced[name]

    def stored_arrays(self, name: str) -> ArrayFile:
        def open_arrays() -> list[ArrayFile]:
            file = ArrayFile(self._buffer(name), self._paths[name], name)
            self._match(name, file.seal)
            return [file]  # in a list, so that the cache does not count a map that is held anyway

        return self.of_file(name, "arrays", open_arrays)[0]

    def check(self, name: str) -> None:
        if self._paths[name].endswith(".arrow"):
            check_whole(self.stored_arrays(name))
        else:
            self.parquet(name)

    def disagreement(self, name: str, cause: str) -> DamageError:
        """The error for adjacency arrays that are as they were written, but are not the edges table's."""
        return _disagreement(self.folder, self._paths[name], self.facts["prob"], cause)

    def _splice(self, name: str) -> ArrayFile:
        from reachdb.store.changes.arrays import SplicedGraph, SplicedTags

        stored, cause = self.stored_arrays(name), "it does not hold the table's rows"
        refuse = partial(_disagreement, self.folder, self._paths[name], self.facts["prob"], cause)
        if name == "graph":
            return SplicedGraph(stored, self.changes("edges"), self.facts["nodes"], refuse)
        self.arrays("graph")
        return SplicedTags(stored, self._spliced["graph"], self.layer("tags"), refuse)

    def _metadata(self, name: str) -> Any:
        from pyarrow import parquet

        return self.of_file(name, "about", lambda: parquet.read_metadata(pa.BufferReader(self.parquet(name))))

    def _open(self, name: str) -> Any:
        from pyarrow import parquet

        return parquet.ParquetFile(pa.BufferReader(self.parquet(name)), metadata=self._metadata(name))

    def _buffer(self, name: str) -> pa.Buffer:
        if self._paths[name] not in self._buffers:
            raise damaged(self._paths[name], "the file is missing")
        return self._buffers[self._paths[name]]

    def _match(self, name: str, checksum: str) -> None:
        if not Path(self._paths[name]).stem.endswith(checksum):
            raise damaged(self._paths[name], "its checksum does not match")


def _disagreement(folder: Path, path: str, rule: str, cause: str) -> DamageError:
    command = shlex.join(["reachdb", "ingest", str(folder), "--prob", rule])
    return DamageError(
        f"{path} disagrees with the edges table: {cause}. Past answers may have been "
        f"wrong, but the table is whole. To build the arrays from it again, run: {command}"
    )
