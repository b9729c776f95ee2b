"""Named arrays in one uncompressed Arrow IPC file, mapped with no copy and checked block by block.

The file has one row, and one list column an array. A last column holds an XXH3 sum for every block of
every array. The schema holds a seal over those sums, the arrays' shapes and the file's identity, so a
file that is whole but in the wrong place is caught too. A block is checked the first time that it is
asked for: a query pays for what it reads, and no kernel sees a byte that was not checked.
"""

import builtins
import ctypes
import struct
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
from xxhash import xxh3_64_intdigest

from reachdb.base.arrays import Array, fingerprint, frozen
from reachdb.store.files import damaged
from reachdb.store.paging import is_in_memory, page_by_page, will_read

BLOCK_BITS, SECTOR_BITS = 13, 9
BLOCK = 1 << BLOCK_BITS
SECTOR_SUMS, _SUMS = "_sector_sums", "_sums"
_MOST_TEXT = 2**31 - 1  # bytes
_DTYPES = {
    pa.from_numpy_dtype(dtype): np.dtype(dtype)
    for dtype in ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8")
}
_NOTHING = np.empty(0, np.uint8)
# Where an array lies, for `marking.py`.
PLACE = np.dtype([(name, np.int64) for name in ("address", "length", "itemsize", "first_block")])
_pack_place = struct.Struct("4q").pack


def write_arrays(path: Path, arrays: Mapping[str, Array], identity: str) -> str:
    """Write one-dimensional arrays, and return the seal. The same input gives the same bytes."""
    flat = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    sums = [_block_sums(array, range(_block_count(array))) for array in flat.values()]
    flat[_SUMS] = np.concatenate(sums)
    seal = _seal(flat, identity)
    columns = [
        pa.LargeListArray.from_arrays(arrow_view(np.array([0, len(array)], np.int64)), arrow_view(array))
        for array in flat.values()
    ]
    batch = pa.RecordBatch.from_arrays(columns, list(flat), metadata={"seal": seal})
    with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_file(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return seal


def arrow_view(array: Array, missing: Array | None = None) -> pa.Array:
    """A numeric array as Arrow's, with no copy. (`pa.array` would import pandas to look at it.)"""
    buffer = pa.py_buffer(np.ascontiguousarray(array))
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [valid, buffer])


def text_array(texts: list[str]) -> pa.Array:
    """Texts as an Arrow array, likewise without pandas."""
    encoded = [text.encode() for text in texts]
    offsets = pa.py_buffer(np.cumsum([0, *map(len, encoded)], dtype=np.int32))
    return pa.Array.from_buffers(pa.string(), len(texts), [None, offsets, pa.py_buffer(b"".join(encoded))])


def numpy_view(values: pa.Array) -> Array:
    """The reverse of `arrow_view`, for a numeric array without nulls."""
    dtype = _DTYPES[values.type]
    if not len(values):
        return frozen(np.empty(0, dtype))
    return frozen(np.frombuffer(values.buffers()[1], dtype, len(values), values.offset * dtype.itemsize))


def joined(arrays: Sequence[pa.Array], kind: pa.DataType) -> pa.Array:
    """Arrays of one kind as one. Texts get 64-bit offsets just where they need them."""
    if kind in (pa.string(), pa.large_string()):
        kind = pa.large_string() if sum(array.nbytes for array in arrays) > _MOST_TEXT else pa.string()
    parts = [array if array.type == kind else array.cast(kind) for array in arrays] or [pa.nulls(0, kind)]
    return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)


def _block_count(array: Array) -> int:
    return -(-array.nbytes // BLOCK)


def _block_sums(array: Array, blocks: range | list[int]) -> Array:
    raw = array.view(np.uint8).data
    return np.array([xxh3_64_intdigest(raw[at * BLOCK : (at + 1) * BLOCK]) for at in blocks], np.uint64)


def _seal(arrays: Mapping[str, Array], identity: str) -> str:
    shapes = [(name, array.dtype.str, len(array)) for name, array in arrays.items()]
    return fingerprint(identity, shapes, arrays[_SUMS])


class ArrayFile:
    """A mapped file, shared between queries. It remembers which blocks have passed their check."""

    def __init__(self, buffer: pa.Buffer, path: Path | str, identity: str) -> None:
        self.path, self.address, self.nbytes = path, buffer.address, buffer.size
        try:
            with page_by_page(buffer.address, buffer.size):
                batch = pa.ipc.open_file(buffer).get_batch(0)
                batch.validate()
                names = batch.schema.names
                self.arrays = {name: numpy_view(batch.column(at).values) for at, name in enumerate(names)}
            self._addresses = {name: array.ctypes.data for name, array in self.arrays.items()}
            self.seal = _seal(self.arrays, identity)
            sealed = batch.schema.metadata[b"seal"] == self.seal.encode()
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise damaged(path, "it is not a whole Arrow file") from error
        if not sealed:
            raise damaged(path, "its seal does not match")
        self.sums = self.arrays.pop(_SUMS)
        self._count_blocks()

    def _count_blocks(self) -> None:
        """All that reading needs, apart from `arrays`. No block is checked yet."""
        self.first_block, blocks = {}, 0
        for name, array in self.arrays.items():
            self.first_block[name] = blocks
            blocks += _block_count(array)
        self.unchecked = np.ones(blocks, np.bool_)
        self._passed = np.zeros(blocks, np.uint16)
        self._places: dict[tuple[str, ...], bytes] = {}

    def check(self, name: str, blocks: Array) -> None:
        """Check the given blocks of one array, counted from the start of the file."""
        own = (blocks - self.first_block[name]).tolist()
        will_read(self._addresses[name], own, BLOCK)
        found = _block_sums(self.arrays[name], own)
        if not np.array_equal(found, self.sums[blocks]):
            raise damaged(self.path, f"a checksum of {name!r} does not match")
        self.unchecked[blocks] = False
        self.__dict__.pop("checks_sectors", None)  # it may have come into memory
        self._places.clear()

    @cached_property
    def checks_sectors(self) -> bool:
        """What is only on disk is better fetched in whole blocks, all at once."""
        return SECTOR_SUMS in self.arrays and is_in_memory(self.address, self.nbytes)

    def own_places(self, names: tuple[str, ...]) -> bytes:
        """Those of `Reader.places`, but for the first."""
        if not (places := self._places.get(names)):
            sums = self.arrays[SECTOR_SUMS] if self.checks_sectors else _NOTHING
            own = (_place(self.arrays[name], self.first_block[name]) for name in names)
            places = self._places[names] = b"".join(
                [*map(_place, (self.unchecked, sums, self._passed)), *own]
            )
        return places


def _place(array: Array, first_block: int = 0) -> bytes:
    return _pack_place(array.ctypes.data, len(array), array.itemsize, first_block)


class Reader:
    """One query's access to named arrays. This base class serves arrays that are held in memory."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays = arrays

    def has(self, name: str) -> bool:
        return name in self._arrays

    def length(self, name: str) -> int:
        return len(self._arrays[name])

    def slice(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        """A run of an array; by default, all of it."""
        return self._arrays[name][start:stop]

    def take(self, name: str, positions: Array) -> Array:
        return self._arrays[name].take(positions)

    def unchecked(self, name: str) -> Array:
        """A whole array, of which only the ranges that `marking.py` admits may be read."""
        return self._arrays[name]

    def places(self, names: tuple[str, ...]) -> bytes:
        """A `PLACE` for each of four arrays that are empty except in a file, and then for each named one.

        The four say which blocks are used, which are unchecked, the sectors' sums, and which passed.
        """
        return 4 * _place(_NOTHING) + b"".join(_place(self._arrays[name]) for name in names)

    def check_used(self) -> None:
        """Check the blocks that a kernel was not admitted to."""


class FileReader(Reader):
    """Checks each block that it hands out, and marks it in `used`, from which bytes read are counted."""

    def __init__(self, file: ArrayFile, used: Array) -> None:
        self._arrays, self._file, self._used = file.arrays, file, used

    def slice(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        part = self._arrays[name][start:stop]
        if len(part):
            first = self._file.first_block[name]
            shift = self._shift(name)
            blocks = slice(first + (start >> shift), first + (start + len(part) - 1 >> shift) + 1)
            self._used[blocks] = True
            self._check(name, blocks)
        return part

    def take(self, name: str, positions: Array) -> Array:
        self._used[(positions >> self._shift(name)) + self._file.first_block[name]] = True
        self._check_array(name)
        return self._arrays[name].take(positions)

    def places(self, names: tuple[str, ...]) -> bytes:
        address = ctypes.addressof(ctypes.c_char.from_buffer(self._used.data))  # quicker than NumPy's own way
        return _pack_place(address, len(self._used), 1, 0) + self._file.own_places(names)

    def check_used(self) -> None:
        for name in self._arrays:
            self._check_array(name)

    def _check_array(self, name: str) -> None:
        first = self._file.first_block[name]
        self._check(name, slice(first, first + _block_count(self._arrays[name])))

    def _shift(self, name: str) -> int:
        return BLOCK_BITS + 1 - self._arrays[name].itemsize.bit_length()

    def _check(self, name: str, blocks: builtins.slice) -> None:
        """Those of these blocks that are used and not yet checked."""
        if len(new := (self._used[blocks] & self._file.unchecked[blocks]).nonzero()[0]):
            self._file.check(name, new + blocks.start)


def check_whole(file: ArrayFile) -> None:
    reader = FileReader(file, np.zeros_like(file.unchecked))
    for name in file.arrays:
        reader.slice(name)


class Meter:
    """Counts the bytes that one query reads: whole blocks, each once, whether or not they were cached."""

    def __init__(self) -> None:
        self._files: dict[tuple[Path | str, int], tuple[Array, int]] = {}
        self.table_bytes = 0

    def reader(self, file: ArrayFile) -> FileReader:
        key = file.path, len(file.unchecked)  # mending may replace a file with one of another size
        used = self._files.get(key) or self._files.setdefault(key, (np.zeros(key[1], np.bool_), file.nbytes))
        return FileReader(file, used[0])

    @property
    def bytes_read(self) -> int:
        return self.table_bytes + sum(
            min(size, int(np.count_nonzero(used)) * BLOCK + 8 * len(used))
            for used, size in self._files.values()
        )
