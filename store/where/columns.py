"""A node column as numbers that NumPy compares just as DuckDB compares the column itself.

Integers are held in the narrowest type, truth values as 0 and 1, and text as a number for each distinct
value. A column of few values also has an inverted index, so that a city's nodes are found without a scan.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import cast

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.store.arrayfile import numpy_view
from reachdb.store.names import Names
from reachdb.store.snapshot import Snapshot
from reachdb.store.where.grammar import Comparison, Constant, NotSimple

Number = int | float


@dataclass
class Column:
    values: Array  # 0 where there is none
    known: Array | None  # bool: which nodes have a value; None if all do
    constants: tuple[type, ...]  # the types of constant that it is compared with here
    texts: Names | None  # what the values stand for, if the column holds text

    @property
    def nbytes(self) -> int:
        """With the mask and the index, for the cache."""
        return self.values.nbytes + 5 * len(self.values)

    def holders(self, wanted: Array, most: int) -> Array | None:
        """The sorted nodes that have one of these values; None without an index, or for more than `most`."""
        if self.values.itemsize > 2:
            return None
        offsets, nodes = self._index
        places = wanted.astype(np.int64) - np.iinfo(self.values.dtype).min
        if (offsets[places + 1] - offsets[places]).sum() > most:
            return None
        lists = [nodes[offsets[place] : offsets[place + 1]] for place in places.tolist()]
        return lists[0] if len(lists) == 1 else np.sort(np.concatenate([nodes[:0], *lists]))

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The nodes in order of value, and where each value of the column's type starts among them."""
        limits = np.iinfo(self.values.dtype)
        counts = np.bincount(self.values.astype(np.int32) - limits.min, minlength=1 << limits.bits)
        return np.append(0, counts.cumsum()), np.argsort(self.values, kind="stable").astype(np.int32)

    def equals(self, test: Comparison) -> list[Number]:
        """The values that are equal to one of the test's constants, each once."""
        self._check(test.constants)
        if self.texts is not None:
            found = self.texts.find(cast(tuple[str, ...], test.constants))
            return list({*found.tolist()} - {-1})
        if self.values.dtype.kind == "f":
            return list(set(map(float, test.constants)))
        limits, numbers = np.iinfo(self.values.dtype), cast(tuple[int | Decimal, ...], test.constants)
        return [int(each) for each in set(numbers) if each == int(each) and limits.min <= each <= limits.max]

    def limit(self, test: Comparison) -> Number:
        """The value that the test's inequality can take in place of its constant."""
        self._check(test.constants)
        (constant,) = test.constants
        if isinstance(constant, str):
            raise NotSimple
        if self.values.dtype.kind == "f":
            return float(constant)
        return math.ceil(constant) if test.operator in ("<", ">=") else math.floor(constant)

    def _check(self, constants: tuple[Constant, ...]) -> None:
        if not set(map(type, constants)).issubset(self.constants):
            raise NotSimple


def column_named(snapshot: Snapshot, name: str) -> Column:
    """A column of the nodes, which is kept for later conditions. As in DuckDB, ASCII's case is ignored."""
    wanted = name.encode(errors="surrogatepass").lower()
    matches = [each for each in snapshot.schema("nodes").names if each.encode().lower() == wanted]
    if len(matches) != 1 or matches == ["_number"]:
        raise NotSimple
    return snapshot.of_table("nodes", ("compared", matches[0]), lambda: _prepared(snapshot, matches[0]))


def _prepared(snapshot: Snapshot, name: str) -> Column:
    kind = snapshot.schema("nodes").field(name).type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    if not (is_text or pa.types.is_signed_integer(kind) or kind in (pa.float64(), pa.bool_())):
        raise NotSimple
    stored, texts = snapshot.column("nodes", name), None
    constants: tuple[type, ...] = (int, Decimal)
    if is_text:
        encoded = stored.dictionary_encode()
        stored, texts, constants = encoded.indices, Names("value", encoded.dictionary), (str,)
    elif kind == pa.bool_():
        stored, constants = stored.cast(pa.int8()), (bool,)
    values, known = numpy_view(stored), None
    if stored.null_count:
        known = numpy_view(stored.is_valid().cast(pa.uint8())).view(np.bool_)
        values = np.where(known, values, 0)
    if values.dtype.kind != "f":
        narrowest = np.min_scalar_type(min(int(values.min()), -1 - int(values.max())))
        values = values.astype(narrowest, copy=False)
    elif np.isnan(values).any():  # DuckDB puts NaN above every number
        raise NotSimple
    return Column(values, known, constants, texts)
