"""Between the ids that users know and the numbers that kernels use."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError, unknown
from reachdb.base.options import IntegerIds
from reachdb.store.arrayfile import arrow_view, numpy_view

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_MOST_COMPARED = 20_000
_MOST_IN_A_DICT = 50_000  # beyond this many texts, a compiled table repays loading it
_MOST_GAPS = 4  # integer ids get a table by value if their range is at most this many times their count


def plain_integer(text: str) -> int | None:
    """The 64-bit integer that is written exactly as `text`, if there is one."""
    return int(text) if _PLAIN_INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63 else None


def _all_integers(texts: Sequence[str]) -> Array | None:
    """`plain_integer` of every text at once, or None unless they all are one."""
    with suppress(ValueError, OverflowError):
        given = texts.integers if isinstance(texts, IntegerIds) else list(map(int, texts))
        if isinstance(texts, IntegerIds) or list(map(repr, given)) == list(texts):
            return np.fromiter(given, np.int64, len(given))
    return None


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
        taken = self.ids.take(arrow_view(numbers, missing))
        return taken.cast(pa.string()) if taken.type != pa.string() and taken.nbytes < 2**31 else taken

    def typed(self, texts: Sequence[str]) -> list[int | str]:
        """Ids as answers spell them."""
        if not self.are_integers:
            return list(texts)
        if (integers := _all_integers(texts)) is not None:
            return integers.tolist()
        return [text if (number := plain_integer(text)) is None else number for text in texts]

    def numbers(self, texts: Sequence[str]) -> Array:
        """The number of each id. An unknown one is an error that names the nearest."""
        found = self.find(texts)
        if len(found) and found.min() < 0:
            raise self._unknown(texts[int(found.argmin())])
        return found

    def find(self, texts: Sequence[str]) -> Array:
        """The number of each id, or -1. Only the first call looks at all the ids."""
        if not len(self.ids) or not len(texts):
            return np.full(len(texts), -1, np.int32)
        if not self.are_integers:
            return self._find_texts(texts)
        if (integers := _all_integers(texts)) is not None:
            return self._find_integers(integers)
        values = [plain_integer(text) for text in texts]
        found = self._find_integers(np.array([value or 0 for value in values], np.int64))
        found[[value is None for value in values]] = -1
        return found

    def _find_integers(self, wanted: Array) -> Array:
        found = self._candidates(wanted)
        found[numpy_view(self.ids)[found] != wanted] = -1
        return found

    @cached_property
    def _candidates(self) -> Callable[[Array], Array]:
        """A function that gives the numbers of known integer ids, and some other number for the rest."""
        ids = numpy_view(self.ids)
        least, span = int(ids.min()), int(ids.max()) - int(ids.min()) + 1
        if span <= _MOST_GAPS * len(ids):
            by_value = np.zeros(span, np.int32)
            by_value[ids - least] = np.arange(len(ids), dtype=np.int32)
            return lambda wanted: by_value.take(wanted - least, mode="clip")
        order = np.argsort(ids).astype(np.int32)
        ordered = ids[order]
        return lambda wanted: order.take(ordered.searchsorted(wanted), mode="clip")

    @cached_property
    def _find_texts(self) -> Callable[[Sequence[str]], Array]:
        if len(self.ids) > _MOST_IN_A_DICT:
            from reachdb.base.hashing import TextTable

            return TextTable(self.ids).find
        numbers = {text: number for number, text in enumerate(self.ids.to_pylist())}
        return lambda texts: np.array([numbers.get(text, -1) for text in texts], np.int32)

    def _unknown(self, text: str) -> InputError:
        from pyarrow import compute

        if not len(self.ids):
            return InputError(f"Unknown {self.kind} {text!r}: the database has no {self.kind}s.")
        texts = self.ids.cast(pa.string()) if self.are_integers else self.ids
        printable = text.encode(errors="replace").decode()
        for length in range(1, len(printable) + 1):  # too many to compare: keep those that start alike
            if len(texts) <= _MOST_COMPARED:
                break
            texts = texts.filter(compute.starts_with(texts, printable[:length], ignore_case=True))
        return unknown(self.kind, text, texts[:_MOST_COMPARED].to_pylist())
