"""Lines of text as rows of any length, which Arrow splits and picks cells from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from reachdb.base.arrays import Array
from reachdb.base.errors import InputError
from reachdb.ingest.dialect.decoding import Text
from reachdb.ingest.readers.raw import shown


@dataclass(frozen=True)
class Lines:
    """Some lines of the file `label`, with their numbers."""

    label: str
    texts: pa.Array
    numbers: Array

    @classmethod
    def of(cls, text: Text, *, long_lines: bool = False) -> "Lines":
        """Those that are not blank."""
        blocks = pa.array([block[:-1] for block in text.blocks(long_lines=long_lines)], pa.large_string())
        texts = compute.split_pattern(blocks, "\n").flatten()
        lines = cls(text.file.label, texts, np.arange(1, len(texts) + 1))
        return lines[lines.match(r"[^\s\pZ]")]

    def __getitem__(self, which: slice | Array) -> "Lines":
        texts = self.texts[which] if isinstance(which, slice) else self.texts.filter(which)
        return Lines(self.label, texts, self.numbers[which])

    def match(self, pattern: str) -> Array:
        return matching(self.texts, pattern)

    def refuse(self, which: Array, fault: str) -> None:
        """Name the first of these lines, if there is one."""
        if len((bad := self[which]).numbers):
            raise InputError(f"{self.label}, line {bad.numbers[0]}: {shown(bad.texts[0])} {fault}.")


@dataclass(frozen=True)
class Rows:
    """The `cells` of `count` rows, end to end, and the `row` that each is in."""

    cells: pa.Array
    row: Array
    count: int

    @classmethod
    def of(cls, lists: pa.Array) -> "Rows":
        return cls(lists.flatten(), compute.list_parent_indices(lists).to_numpy(), len(lists))

    @classmethod
    def split(cls, texts: pa.Array, mark: str = " ", most: int | None = None) -> "Rows":
        """A blank as `mark` stands for any run of white space. A text is cut at `most` times."""
        if mark != " ":
            return cls.of(compute.split_pattern(texts, mark, max_splits=most))
        return cls.of(compute.utf8_split_whitespace(compute.utf8_trim_whitespace(texts), max_splits=most))

    @property
    def lengths(self) -> Array:
        return np.bincount(self.row, minlength=self.count)

    @property
    def place(self) -> Array:
        """Of each cell in its row, from 0."""
        lengths = self.lengths
        return np.arange(len(self.row)) - (np.cumsum(lengths) - lengths)[self.row]

    def where(self, keep: Array) -> "Rows":
        return Rows(self.cells.filter(keep), self.row[keep], self.count)

    def trimmed(self, marks: str) -> "Rows":
        """With `marks` taken off both ends of each cell, and an empty cell as null."""
        cells = compute.utf8_trim(self.cells, marks)
        return replace(self, cells=only(cells, compute.not_equal(cells, "")))

    def filled(self) -> "Rows":
        return self.where(np.asarray(self.cells.is_valid()))

    def column(self, at: int) -> pa.Array:
        """Null where a row is too short."""
        lengths = self.lengths
        return self.cells.take(pa.array(np.cumsum(lengths) - lengths + at, mask=lengths <= at))


def matching(texts: pa.Array, pattern: str) -> Array:
    return np.asarray(compute.match_substring_regex(texts, pattern).fill_null(False))


def only(cells: pa.Array, keep: Any) -> pa.Array:
    """With null for the others."""
    return compute.if_else(keep, cells, None)


def given(columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
    """The columns that hold a value, in the order that the rows bring them."""
    firsts = {name: column.is_valid().index(True).as_py() for name, column in columns.items()}
    return {name: columns[name] for name in sorted(firsts, key=firsts.__getitem__) if firsts[name] >= 0}
