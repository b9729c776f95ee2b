"""Tables in memory. No library is imported for its own sake: a frame brings its own methods."""

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice
from numbers import Integral, Real
from typing import Any

import pyarrow as pa

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.words import names_the_table
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading


def from_columns(
    reading: Reading, label: str, columns: Iterable[tuple[str, Any]], *, named: bool = True
) -> Raw:
    columns = list(columns)
    limits.check_columns(label, len(columns))
    if not columns:
        raise InputError(f"There are no columns in {label}.")
    arrays = [as_array(values) for _, values in columns]
    if len(set(map(len, arrays))) > 1:
        raise InputError(f"The columns of {label} differ in length.")
    return reading.arrow(label, pa.table(arrays, names=[name for name, _ in columns]), named=named)


def as_array(values: Any) -> Any:
    """A column as Arrow holds it, or as text if its values are of several types."""
    try:
        array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        return _texts(values)
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    if getattr(kind, "extension_name", "").startswith("pandas."):  # periods and intervals
        return _texts(values if hasattr(values, "isna") else array.to_pandas())
    if pa.types.is_dictionary(array.type) and pa.types.is_nested(kind):  # which DuckDB cannot scan
        return _texts(array.to_pylist())
    if pa.types.is_decimal256(kind) or pa.types.is_null(kind):
        return array.cast(pa.string())
    if pa.types.is_list(kind) and pa.types.is_float16(kind.value_type):
        return array.cast(pa.list_(pa.float32()))
    return array.cast(pa.float32()) if pa.types.is_float16(array.type) else array


def as_texts(values: Any) -> pa.Array:
    array = as_array(values)
    try:
        return array.cast(pa.large_string())
    except pa.ArrowException:
        return _texts(array.to_pylist()).cast(pa.large_string())


def _texts(values: Any) -> Any:
    gaps = values.isna() if hasattr(values, "isna") else [value is None for value in values]
    return pa.array([None if gap else _text(v) for v, gap in zip(values, gaps, strict=True)], pa.string())


def _text(value: Any) -> str:
    """2.0 is spelt as 2, which Python holds to be the same id."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return str(int(value) if whole else value).encode(errors="replace").decode()


def from_frame(frame: Any, reading: Reading, label: str = "") -> Raw:
    label = label or f"the {reading.spec.name.replace('_', ' ')} table"
    if hasattr(frame, "iloc"):
        return _from_pandas(frame.to_frame() if frame.ndim == 1 else frame, reading, label)
    if hasattr(frame, "collect_schema"):
        return _from_polars(frame.lazy().collect(), reading, label)
    if hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "to_table"):
        return from_columns(reading, label, _arrow_columns(frame, label))
    if hasattr(frame, "ndim") and hasattr(frame, "dtype") and frame.ndim in (1, 2):
        return _from_numpy(frame, reading, label)
    if isinstance(frame, Mapping) and all(_is_sequence(values) for values in frame.values()):
        return _from_dict(frame, reading, label)
    rows = isinstance(frame, list | tuple | Set | Iterator) and not hasattr(frame, "read")
    if rows and (raw := _from_rows(list(frame), reading, label)):
        return raw
    raise InputError(
        f"{reading.spec.name} must be a path, a pandas, Polars or Arrow table, a graph, "
        f"or rows of one length, not this {type(frame).__name__}."
    )


def _arrow_columns(frame: Any, label: str) -> list[tuple[str, Any]]:
    try:
        table = frame.to_table() if hasattr(frame, "to_table") else pa.table(frame)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"Cannot read {label}: {error}") from None
    return list(zip(table.column_names, table.columns, strict=True))


def _from_polars(frame: Any, reading: Reading, label: str) -> Raw:
    """Arrow has no type for Polars' objects, nor for its widest integers."""
    columns: list[tuple[str, Any]] = []
    for series in frame.get_columns():
        foreign = str(series.dtype) in ("Object", "Int128", "UInt128")
        columns += [(series.name, series.to_list())] if foreign else _arrow_columns(series.to_frame(), label)
    return from_columns(reading, label, columns)


def _from_numpy(array: Any, reading: Reading, label: str) -> Raw:
    if names := getattr(array.dtype, "names", None):
        return from_columns(reading, label, ((name, array[name].ravel()) for name in names))
    array = getattr(array, "A", array)  # the columns of a numpy.matrix are matrices too
    if array.ndim == 1:
        return from_columns(reading, label, [("", array)], named=False)
    height, width = array.shape
    if reading.spec.name == "edges" and height in (2, 3) and width > 3 and not reading.shape:
        raise InputError(f"An array of shape {height, width} has an edge in each column. Pass array.T.")
    if reading.spec.name in ("ratings", "opinions", "clicks", "item_tags") and _is_dense(array):
        raise InputError(
            f"{label} has {width:,} columns, like a matrix. Give one row for each pair, "
            "or pass scipy.sparse.coo_array(matrix)."
        )
    return from_columns(reading, label, (("", column) for column in array.T), named=False)


def _is_dense(array: Any) -> bool:
    """Whether an array has an entry for each pair. A narrow one does if its numbers make poor keys."""
    if array.shape[1] > 4:
        return True
    if array.dtype.kind not in "iuf" or (abs(array) > 10).any():
        return False
    return array.shape[1] == 4 or len({*map(tuple, array[:, :2].tolist())}) < len(array)


def _from_dict(columns: Mapping[Any, Any], reading: Reading, label: str) -> Raw:
    """Columns by name, unless the keys are nodes: each with its vector, or with its neighbours."""
    names = list(map(str, columns))
    if not names_the_table(names, reading) and not reading.asked:
        starts = [cell for values in columns.values() for cell in islice(values, 1)]
        if reading.spec.name == "embeddings" and all(_is_float(cell) for cell in starts):
            vectors = [list(vector) for vector in columns.values()]
            return from_columns(reading, label, [("", list(columns)), ("", vectors)], named=False)
        cells = {str(cell) for values in columns.values() for cell in islice(values, 100)}
        if reading.spec.name == "edges" and cells & set(names):
            raise InputError(
                f"{label} lists the neighbours of each node. Give one row for each edge, or a NetworkX graph."
            )
    return from_columns(reading, label, zip(names, columns.values(), strict=True))


def _from_rows(rows: list[Any], reading: Reading, label: str) -> Raw | None:
    """Dicts, NetworkX's (source, target, dict), sequences of one length, or bare ids."""
    if rows and all(_is_sequence(row) and len(row) == 3 and isinstance(row[2], Mapping) for row in rows):
        rows = [{**values, "source": source, "target": target} for source, target, values in rows]
    if all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        return from_columns(reading, label, ((str(name), [row.get(name) for row in rows]) for name in names))
    if len(reading.spec.unnamed) == 1 and all(isinstance(row, Integral) for row in rows):
        rows = [[row] for row in rows]
    if not all(_is_sequence(row) and len(row) == len(rows[0]) for row in rows):
        return None
    columns = [list(column) for column in zip(*rows, strict=True)]
    if all(isinstance(cell, str) for cell in rows[0]) and names_the_table(list(rows[0]), reading):
        return from_columns(reading, label, ((column[0], column[1:]) for column in columns))
    return from_columns(reading, label, (("", column) for column in columns), named=False)


def _is_float(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, Integral)


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping | set)


def _only_coordinates(frame: Any, reading: Reading) -> bool:
    """Whether no column can hold the ids, while the index is more than a count of the rows."""
    if reading.asked or type(frame.index).__name__ == "RangeIndex" or frame.empty:
        return False
    floats = all(kind.kind == "f" for kind in frame.dtypes)
    return floats and bool((frame.iloc[:, 0] % 1 > 0).any())


def _from_pandas(frame: Any, reading: Reading, label: str) -> Raw:
    """The index counts as columns if it has a name, or if it is not numbers and so may hold the ids."""
    index = frame.index
    columns = [(str(name), frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    named = list(frame.columns) != list(range(len(columns)))
    if any(name is not None for name in index.names) or index.dtype.kind not in "iu":
        levels = [(name, index.get_level_values(i).to_series()) for i, name in enumerate(index.names)]
        columns = [
            (str(name or ""), v) for name, v in levels if name not in frame.columns or not name
        ] + columns
        named = named or any(index.names)
    elif named and len(reading.spec.unnamed) == 1:
        columns.insert(0, ("", index.to_series()))
    elif reading.spec.name == "nodes" and len(columns) and type(index).__name__ != "RangeIndex":
        columns.append(("", index.to_series()))  # the edges' ids may show that it holds the nodes' too
    elif reading.spec.name == "embeddings" and _only_coordinates(frame, reading):
        columns.insert(0, ("node", index.to_series()))
        named = True
    return from_columns(reading, label, columns, named=named)
