"""One committed state of the database.

Every file is mapped when the snapshot is taken, so a later commit or vacuum cannot pull one away.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from xxhash import xxh3_128_hexdigest

from reachdb.base.cache import Cache
from reachdb.base.sizes import default_memory
from reachdb.store.arrayfile import ArrayFile, Meter, check_whole
from reachdb.store.files import damaged, map_file, stamp
from reachdb.store.manifest import DATA, Manifest

_CACHE_BYTES, _CACHE_VALUES = 10**9, 256


class Snapshot:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest, self.facts = folder, manifest, manifest.facts
        # Tables, and what queries derive from them.
        self.cache = Cache(min(default_memory() // 8, _CACHE_BYTES), _CACHE_VALUES)
        self._paths = {name: str(folder / DATA / file) for name, file in manifest.files.items()}
        self._stamps = {path: stamp(path) for path in self._paths.values()}
        self._buffers = {}
        for name, path in self._paths.items():
            try:
                self._buffers[name] = map_file(path)
            except FileNotFoundError:
                continue  # an error only for whoever asks for it

    @property
    def complete(self) -> bool:
        return len(self._buffers) == len(self._paths)

    def undisturbed(self) -> bool:
        """Whether the files are still those that were mapped and checked."""
        return all(stamp(path) == seen for path, seen in self._stamps.items())

    def has(self, name: str) -> bool:
        return name in self._paths

    def path(self, name: str) -> Path:
        """The checked file of a table, for a writer: without the lock it can vanish."""
        self.parquet(name)
        return Path(self._paths[name])

    def parquet(self, name: str) -> pa.Buffer:
        """The checked bytes of a table's file."""
        buffer = self._buffer(name)
        self.cache.get(("checked", name), lambda: self._match(name, xxh3_128_hexdigest(buffer)))
        return buffer

    def schema(self, name: str) -> pa.Schema:
        return self.cache.get(("schema", name), lambda: self._open(name).schema_arrow)

    def column(self, name: str, column: str, meter: Meter | None = None) -> pa.Array:
        def read() -> pa.Array:
            if meter:
                meter.table_bytes += self.parquet(name).size
            return self._open(name).read([column], use_threads=False).column(0).combine_chunks()

        return self.cache.get(("column", name, column), read)

    def table(self, name: str) -> pa.Table:
        return self._open(name).read()

    def table_bytes(self, name: str) -> int:
        """About how much memory a table takes once it is read."""
        about = self._open(name).metadata
        encoded = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        return max(encoded, 8 * about.num_rows * about.num_columns)

    def batches(self, name: str, rows: int) -> Iterator[pa.RecordBatch]:
        """A table, decoded on the calling thread a few rows at a time."""
        return self._open(name).iter_batches(rows, use_threads=False)

    def arrays(self, name: str) -> ArrayFile:
        def open_arrays() -> list[ArrayFile]:
            file = ArrayFile(self._buffer(name), self._paths[name], name)
            self._match(name, file.seal)
            return [file]  # in a list, so that the cache does not count a map that is held anyway

        return self.cache.get(("arrays", name), open_arrays)[0]

    def check(self, name: str) -> None:
        if self._paths[name].endswith(".arrow"):
            check_whole(self.arrays(name))
        else:
            self.parquet(name)

    def _open(self, name: str) -> Any:
        from pyarrow import parquet

        return parquet.ParquetFile(pa.BufferReader(self.parquet(name)))

    def _buffer(self, name: str) -> pa.Buffer:
        if name not in self._buffers:
            raise damaged(self._paths[name], "the file is missing")
        return self._buffers[name]

    def _match(self, name: str, checksum: str) -> None:
        if not Path(self._paths[name]).stem.endswith(checksum):
            raise damaged(self._paths[name], "its checksum does not match")
