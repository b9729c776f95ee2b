"""Which two columns are the ends of the edges, where no name says so.

The first two usually are. But a column of times, years, fractions or row numbers is no end, and the true ends
name the same nodes. So each pair of columns is scored by the ids that the two share. The first pair stands
unless another clearly beats it. That one is taken only if the columns before it are explained, and otherwise
the user must choose.
"""

import re
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, NoReturn

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.words import nature
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.interrupts import fetch

_MOST_COLUMNS, _FIRST_ROWS = 12, 2048
_NEVER_IDS = ("date", "fraction")
_RARELY_IDS = ("time", "year")
_MAYBE_IDS = ("index", "rising")
_CLEAR_LEAD = 1.5  # times the score of the first pair
_BY_CHANCE = 3  # the score that small numbers may reach, though they name different things
_BY_CHANCE_APART = 0.9  # the same, after a first column that rises, and shares nothing with the second


class Pair(NamedTuple):
    score: float  # the values that both columns hold, times their share of those that either holds
    source: int
    target: int


@dataclass
class Ends:
    """`sample` holds each column's first cells, and `free` lists the candidates."""

    raw: Raw
    reading: Reading
    sample: list[list[str]]
    free: list[int]

    def choose(self) -> list[int]:
        """The ends, or fewer than two columns if the table has none."""
        self._check_notation()
        self.natures = {i: nature(self.sample[i]) for i in self.free}
        columns = [i for i in self.free if self.natures[i] not in _NEVER_IDS][:_MOST_COLUMNS]
        if len(columns) < 2:  # ids such as 1.1 and 1.2 are possible, but an edge from a date to a node is not
            dated = [self.natures[i] == "date" for i in self.free[:2]]
            return [] if any(dated) and not all(dated) else self.free[:2]
        if columns == self.free[:2]:
            return columns
        start = f"(FROM {self.raw.sql} LIMIT {_FIRST_ROWS})"
        lead, *rivals = self._weigh(columns, start)
        if rivals and self.reading.row(f"SELECT count(*) FROM {start}")[0] == _FIRST_ROWS:
            lead, *rivals = (
                [lead] if self._meets_weights(lead, *rivals) else self._weigh(columns, self.raw.sql)
            )
        if rivals:
            self._refuse([lead, *rivals])
        return [lead.source, lead.target]

    def _meets_weights(self, lead: Pair, rival: Pair) -> bool:
        """A long file sorted by source starts with small ids, which it shares with its few weights."""
        varied, few = (len(set(self.sample[pair.target])) for pair in (lead, rival))
        natures = self.natures[lead.source], self.natures[lead.target]
        return rival.source == lead.source and natures == ("rising", "number") and varied > 3 * few

    def _weigh(self, columns: list[int], rows: str) -> list[Pair]:
        """The pair that wins, or two that are both likely."""
        pairs = self._pairs(columns, rows)
        first = pairs[0]
        explained = [i for i in columns if self._is_explained(i, pairs)]
        others = [pair for pair in pairs if not {pair.source, pair.target} & {*explained}]
        lead = others[0] if others else first
        if lead != first and not lead.score:
            return [first, lead]
        best = max(others or pairs, key=lambda pair: pair.score)
        chance = self._chance(lead, best)
        if best.score > _CLEAR_LEAD * lead.score + chance:
            return [lead, best]
        for pair in others:  # two times, or a row number and an id, may have much in common too
            doubtful = {self.natures[i] for i in lead[1:]} & {*_RARELY_IDS, "index"}
            plain = not {self.natures[i] for i in pair[1:]} & {*_RARELY_IDS, "index"}
            if doubtful and plain and pair.score > max(chance, lead.score / _CLEAR_LEAD):
                return [lead, pair]
            if self.natures[lead.source] == "index" and plain and pair.score >= 1:
                doubt = f"The first column of {self.raw.label} may only number the rows. If so, give "
                self.raw.warnings.append(f"{doubt}{self._reading(pair)}.")
                break
        return [lead]

    def _chance(self, lead: Pair, rival: Pair) -> float:
        """What the rival may score and still be no better. Words and long numbers are not shared by luck."""
        words = [self.natures[i] == "word" for i in (rival.source, lead.source, lead.target)]
        if words[0] or (words[1] != words[2] and not lead.score):
            return 0
        if all(len(cell) > 2 for cell in self.sample[rival.source]):
            return 0
        first = [(len(cell), cell) for cell in self.sample[lead.source]]
        apart = (
            not lead.score and lead.source != rival.source and first == sorted(first) and len({*first}) > 1
        )
        return _BY_CHANCE_APART if apart else _BY_CHANCE

    def _is_explained(self, column: int, pairs: list[Pair]) -> bool:
        """Whether a column looks like something else, and hardly shares its values."""
        own = max(pair.score for pair in pairs if column in pair[1:])
        rest = max((pair.score for pair in pairs if column not in pair[1:]), default=0)
        if self.natures[column] in _RARELY_IDS:
            return not own
        return self.natures[column] in _MAYBE_IDS and rest > 3 * (own + _BY_CHANCE)

    def _pairs(self, columns: list[int], rows: str) -> list[Pair]:
        """Each value gets a mask of the columns that hold it."""
        cells = ", ".join(f"trim(c{i}::VARCHAR)" for i in columns)
        bits = [1 << at for at in range(len(columns))]
        masks = fetch(
            self.reading.con,
            f"SELECT mask, count(*) FROM (SELECT bit_or(bit) AS mask FROM (SELECT unnest([{cells}]) AS cell, "
            f"unnest({bits}) AS bit FROM {rows}) WHERE cell <> '' GROUP BY cell) GROUP BY mask",
        )
        pairs = []
        for (one, source), (other, target) in combinations(zip(bits, columns, strict=True), 2):
            both = sum(count for mask, count in masks if mask & one and mask & other)
            either = sum(count for mask, count in masks if mask & (one | other))
            pairs.append(Pair(both * both / max(either, 1), source, target))
        return pairs

    def _refuse(self, rivals: list[Pair]) -> NoReturn:
        raise InputError(
            f"It is not clear which columns of {self.raw.label} are the ends of its edges. "
            f"Give {', or '.join(map(self._reading, rivals))}."
            + " Quote any id that holds a blank."
            * (not self.raw.names and {*self.natures.values()} == {"word"})
        )

    def _reading(self, pair: Pair) -> str:
        names = [self.raw.name(i) if self.raw.names else next(iter(self.sample[i]), "") for i in pair[1:]]
        options = f"--column source={pair.source + 1} --column target={pair.target + 1}"
        return f"{options} for {shown(names[0])} and {shown(names[1])}"

    def _check_notation(self) -> None:
        """Refuse notations that only look like a table."""
        first, second, third, *_ = [set(self.sample[i]) for i in self.free[:3]] + [set()] * 3
        if first and all(re.fullmatch(r"[(\[]+\d+|\d+:", cell) for cell in first):
            raise InputError(
                f"{self.raw.label} has ids such as {shown(min(first))}. Give one row for each edge, with no "
                "brackets; or --shape adjacency; or keep them with --column source=1 --column target=2."
            )
        if third and "p" in first and first <= set("pcae") and any(map(str.isdecimal, second)):
            raise InputError(
                f"{self.raw.label} looks like a DIMACS file. Pass the lines down to 'p' with --skip, "
                "and give --column source=2 --column target=3."
            )
