"""Between the ids that users know and the numbers that kernels use."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError, unknown
from reachdb.store.arrayfile import arrow_view, numpy_view

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_MOST_COMPARED = 20_000


def plain_integer(text: str) -> int | None:
    """The 64-bit integer that is written exactly as `text`, if there is one."""
    return int(text) if _PLAIN_INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63 else None


class Names:
    """The ids of the nodes, tags or items. An id's number is its position."""

    def __init__(self, kind: str, ids: pa.Array) -> None:
        self.kind, self.ids = kind, ids
        self.are_integers = pa.types.is_integer(ids.type)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, number: int) -> int | str:
        return self.ids[int(number)].as_py()

    def take(self, numbers: Array, missing: Array | None = None) -> pa.Array:
        """The ids of these numbers, with nulls where the mask `missing` is set."""
        if self.are_integers:
            return arrow_view(numpy_view(self.ids).take(numbers), missing)
        return self.ids.take(arrow_view(numbers, missing))

    def typed(self, text: str) -> int | str:
        """An id as answers spell it."""
        number = plain_integer(text) if self.are_integers else None
        return text if number is None else number

    def numbers(self, texts: Sequence[str]) -> Array:
        """The number of each id. An unknown one is an error that names the nearest."""
        found = self.find(texts)
        if len(found) and found.min() < 0:
            raise self._unknown(texts[int(found.argmin())])
        return found

    def find(self, texts: Sequence[str]) -> Array:
        """The number of each id, or -1."""
        if not len(self.ids):
            return np.full(len(texts), -1, np.int32)
        if not self.are_integers:
            return self._find_texts(texts)
        values = [plain_integer(text) for text in texts]
        wanted = np.array([value or 0 for value in values], np.int64)
        ids = numpy_view(self.ids)
        found = self._order.take(np.searchsorted(ids, wanted, sorter=self._order), mode="clip")
        known = (ids[found] == wanted) & np.array([value is not None for value in values], np.bool_)
        return np.where(known, found, -1).astype(np.int32)

    def _find_texts(self, texts: Sequence[str]) -> Array:
        """Hash the few that are wanted and scan the ids: hashing the ids would take many times longer."""
        from pyarrow import compute

        wanted = pa.array([text.encode(errors="replace") for text in texts], pa.binary()).cast(self.ids.type)
        places = compute.index_in(self.ids, value_set=wanted)
        numbers = np.full(len(texts), -1, np.int32)
        numbers[numpy_view(places.drop_null())] = numpy_view(compute.indices_nonzero(places.is_valid()))
        return numbers[numpy_view(compute.index_in(wanted, value_set=wanted))]

    @cached_property
    def _order(self) -> Array:
        return np.argsort(numpy_view(self.ids), kind="stable")

    def _unknown(self, text: str) -> InputError:
        from pyarrow import compute

        if not len(self.ids):
            return InputError(f"Unknown {self.kind} {text!r}: the database has no {self.kind}s.")
        texts = self.ids.cast(pa.string())
        printable = text.encode(errors="replace").decode()
        for length in range(1, len(printable) + 1):  # too many to compare: keep those that start alike
            if len(texts) <= _MOST_COMPARED:
                break
            texts = texts.filter(compute.starts_with(texts, printable[:length], ignore_case=True))
        return unknown(self.kind, text, texts[:_MOST_COMPARED].to_pylist())
