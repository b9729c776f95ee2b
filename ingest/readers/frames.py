"""Tables in memory. No library is imported for its own sake: a frame brings its own methods."""

from collections.abc import Iterable, Mapping
from typing import Any

from reachdb.base.errors import InputError
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading


def from_columns(
    reading: Reading, label: str, columns: Iterable[tuple[str, Any]], *, named: bool = True
) -> Raw:
    import pyarrow as pa

    columns = list(columns)
    limits.check_columns(label, len(columns))
    if not columns:
        raise InputError(f"There are no columns in {label}.")
    arrays = [_array(values) for _, values in columns]
    if len(set(map(len, arrays))) > 1:
        raise InputError(f"The columns of {label} differ in length.")
    return reading.arrow(label, pa.table(arrays, names=[name for name, _ in columns]), named=named)


def _array(values: Any) -> Any:
    """A column as Arrow holds it, or as text if its values are of several types."""
    import pyarrow as pa

    try:
        array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        gaps = values.isna() if hasattr(values, "isna") else [value is None for value in values]
        texts = [None if gap else str(value) for value, gap in zip(values, gaps, strict=True)]
        return pa.array([text and text.encode(errors="replace").decode() for text in texts], pa.string())
    if pa.types.is_null(array.type):
        return array.cast(pa.string())
    return array.cast(pa.float32()) if pa.types.is_float16(array.type) else array


def from_frame(frame: Any, reading: Reading) -> Raw:
    import pyarrow as pa

    label = f"the {reading.spec.name.replace('_', ' ')} table"
    if hasattr(frame, "iloc"):
        return _from_pandas(frame.to_frame() if frame.ndim == 1 else frame, reading, label)
    if hasattr(frame, "collect_schema"):
        frame = frame.lazy().collect()
    if hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "to_table"):
        try:
            table = frame.to_table() if hasattr(frame, "to_table") else pa.table(frame)
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"Cannot read {label}: {error}") from None
        return from_columns(reading, label, zip(table.column_names, table.columns, strict=True))
    if isinstance(frame, Mapping) and all(_is_sequence(values) for values in frame.values()):
        return from_columns(reading, label, ((str(name), values) for name, values in frame.items()))
    if getattr(frame, "ndim", 0) == 2:
        if reading.spec.name == "edges" and frame.shape[0] == frame.shape[1] > 3:
            raise InputError("A square array is no list of edges. Pass scipy.sparse.coo_array(matrix).")
        return from_columns(reading, label, (("", column) for column in frame.T), named=False)
    if isinstance(frame, list | tuple) and all(isinstance(row, Mapping) for row in frame):
        names = dict.fromkeys(name for row in frame for name in row)
        return from_columns(reading, label, ((str(name), [row.get(name) for row in frame]) for name in names))
    if isinstance(frame, list | tuple) and all(
        _is_sequence(row) and len(row) == len(frame[0]) for row in frame
    ):
        return from_columns(reading, label, (("", list(c)) for c in zip(*frame, strict=True)), named=False)
    raise InputError(
        f"{reading.spec.name} must be a path, a pandas, Polars or Arrow table, a graph, "
        f"or rows of one length, not this {type(frame).__name__}."
    )


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping | set)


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
    return from_columns(reading, label, columns, named=named)
