"""Parquet and Arrow files."""

from reachdb.base.errors import InputError
from reachdb.ingest.formats.frames import from_columns
from reachdb.ingest.readers.files import File, Stamp
from reachdb.ingest.readers.raw import Raw, Reading
from reachdb.sql.scripts import path_literal

_LARGE = 1 << 23  # bytes; a smaller file is quicker to copy than to open again


def read_parquet(file: File, reading: Reading) -> Raw:
    stamp, path = Stamp.of(file), path_literal(file.unpacked(reading.scratch))
    raw = reading.relation(file.label, f"read_parquet({path}, hive_partitioning=false)")
    raw.stamp = stamp if stamp.size >= _LARGE else None
    return raw


def read_arrow(file: File, reading: Reading) -> Raw:
    import pyarrow as pa

    try:
        mapped = pa.memory_map(str(file.unpacked(reading.scratch)))
        opener = pa.ipc.open_file if mapped.read_at(6, 0) == b"ARROW1" else pa.ipc.open_stream
        table = opener(mapped).read_all()
        table.validate(full=True)
        columns = list(zip(table.column_names, table.columns, strict=True))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"Cannot read {file.label} as Arrow: {error}") from None
    return from_columns(reading, file.label, columns)
