"""The columns of edges: two ends, then perhaps a tag, a direction and one amount."""

import re

from reachdb.base.errors import InputError
from reachdb.ingest.columns.matching import DATE, ID_NAME, Matching, counts_rows
from reachdb.ingest.dialect.words import are_timestamps
from reachdb.ingest.readers.raw import shown
from reachdb.ingest.readers.specs import AMOUNTS, Role

ONE_WAY = ("directed", "->", "-->", "=>", "\u2192")
TWO_WAY = ("undirected", "mutual", "--", "<->", "\u2194")
_DIRECTIONS = {word for word in ONE_WAY + TWO_WAY if word.isalpha()}
_ARROWS = {*ONE_WAY, *TWO_WAY} - _DIRECTIONS
_NO_AMOUNT = re.compile(
    r"(edge)?id|key|label|type|year|month|day|ts|since|start|end|created.*|.*(time|date).*"
)
_SOURCE_WORDS = {"source", "src", "from", "sender", "origin"}
_TARGET_WORDS = {"target", "dst", "dest", "destination", "to", "receiver", "recipient"}
_WORDS, _HUMP = re.compile("[a-z]+"), re.compile("(?<=[a-z])(?=[A-Z])")
_YEAR = re.compile(r"19\d\d|20[0-3]\d")


class EdgeMatching(Matching):
    def _candidates(self, free: list[int], missing: list[Role]) -> list[int]:
        between = free[min(1, len(free) - 1)] if free else None
        if between is not None and self.sample[between] and set(self.sample[between]) <= _ARROWS:
            self.direction, free = between, [i for i in free if i != between]
        if self.raw.names:
            plain = self._plain(free)
            free = [i for i in plain if self.folded[i] not in ("id", "edgeid") or len(plain) <= len(missing)]
        if len(missing) == 1:
            return free if len(free) == 1 or not self.raw.names else []
        self._check_ends(free)
        self._check_shape(free)
        return [free[1], free[0], *free[2:]] if self._target_is_first(free) else free

    def _target_is_first(self, free: list[int]) -> bool:
        """As in `target_account,source_account`."""
        if len(free) < 2 or not self.raw.names:
            return False
        first, second = (set(_WORDS.findall(_HUMP.sub("_", self.raw.name(i)).lower())) for i in free[:2])
        return bool((first - second) & _TARGET_WORDS and (second - first) & _SOURCE_WORDS)

    def _check_ends(self, free: list[int]) -> None:
        """Refuse first columns that hold something other than the two ends."""
        first, second, third, *_ = [set(self.sample[i]) for i in free[:3]] + [set()] * 3
        label = self.raw.label
        if first and all(re.fullmatch(r"[(\[]+\d+|\d+:", cell) for cell in first):
            raise InputError(
                f"{label} has ids such as {shown(min(first))}. Give one row for each edge, with no brackets "
                "or colons, or keep them with --column source=1 --column target=2."
            )
        if third and "p" in first and first <= set("pcae") and any(map(str.isdecimal, second)):
            raise InputError(
                f"{label} looks like a DIMACS file. Pass the lines down to 'p' with --skip, "
                "and give --column source=2 --column target=3."
            )
        if first & third and not second & (first | third) and not self._is_numeric(free[1]):
            few = len(second) < min(len(first), len(third))
            if few and self._is_numeric(free[0]) == self._is_numeric(free[2]):
                one, two, three = (i + 1 for i in free[:3])
                raise InputError(
                    f"In {label}, {shown(min(second))} seems to stand between the two ends. Give "
                    f"--column source={one} --column target={three} if so, else target={two}."
                )

    def _check_shape(self, free: list[int]) -> None:
        """Refuse what only looks like an edge list: an adjacency matrix, or numbered rows."""
        if len(free) < 3:
            return
        columns = [self.sample[i] for i in free]
        for square in (columns, columns[1:]):
            diagonal = [cells[i] for i, cells in enumerate(square) if i < len(cells)]
            hollow = all(re.fullmatch(r"0([.,]0*)?", cell) for cell in diagonal)
            binary = all(re.fullmatch(r"[01]([.,]0*)?", cell) for cells in square for cell in cells)
            if len(diagonal) == len(square[0]) > 2 and (hollow or binary):
                raise InputError(
                    f"{self.raw.label} looks like an adjacency matrix, not a list of edges. Give one row for "
                    "each edge, or name the ends with --column source=1 --column target=2."
                )
        first, second, third = columns[:3]
        if counts_rows(first) and len(set(second) & set(third)) > len(set(third)) / 4 and len(set(third)) > 1:
            advice = (
                "Give --column source=2 --column target=3 if so, else --column source=1 --column target=2."
            )
            doubt = f"The first column of {self.raw.label} may only number the rows. {advice}"
            if len(first) >= 20 or not self._is_numeric(free[2]):
                raise InputError(doubt)
            self.raw.warnings.append(doubt)

    def _take_more(self, told: set[str]) -> None:
        self.direction = self.raw.known.get("direction", self.direction)
        for i in self._free() if self.direction is None else ():
            cells = {cell.lower() for cell in self.sample[i]}
            if cells and cells <= _DIRECTIONS and self.folded[i] in ("type", "direction", ""):
                self.direction = i
        free = self._free()
        for i in (i for i in free if self.folded[i] in ("directed", "undirected")):
            self.raw.warnings.append(
                f"{self.raw.label}: the column {shown(self.raw.name(i))} was not used. Give --undirected, "
                "or a column Type that says Directed or Undirected."
            )
        after = [i for i in free if i > self.roles["target"]]
        if not self.raw.names:
            after = self._take_unnamed(after)
        amounts = [role for role in AMOUNTS if role in self.roles]
        amounts = [role for role in amounts if role in told] or list(filter(self._holds_amounts, amounts))
        for role in AMOUNTS:
            if role not in amounts[:1]:
                self.roles.pop(role, None)
        if not amounts and self.spec.has("weight") and "weight" not in self.declined:
            self._take_weight(free if self.raw.names else after[:1])

    def _holds_amounts(self, role: str) -> bool:
        """A column named like a weight may be empty, and one named `value` may be anything."""
        at = self.roles[role]
        return (
            role != "weight"
            or self._is_numeric(at)
            or (self.folded[at] == "weight" and bool(self.sample[at]))
        )

    def _take_unnamed(self, after: list[int]) -> list[int]:
        """Take words after the two ends for a tag, and give the columns that are left."""
        label, first = self.raw.label, [self.sample[i] for i in after[:2]]
        if len(first) == 2 and set(first[0]) == {"0"} and all(map(str.isdecimal, first[1])):
            self.raw.warnings.append(
                f"{label}: if 0,{first[1][0]} is one number, it needs quotes or a point."
            )
        words = [i for i in after[:2] if not self._is_numeric(i) and not DATE.match(self.sample[i][0])]
        if "tag" in {*self.roles, *self.declined} or not words or words[0] != after[0]:
            return after
        if len(words) > 1:
            raise InputError(
                f"{label} has no header, and several columns of words. Quote any id that holds a blank, "
                f"or give --column tag={after[0] + 1} or --column tag=none."
            )
        self.roles["tag"] = after[0]
        self.raw.warnings.append(
            f"{label}: took column {after[0] + 1} for tags. If it is something else, give --column tag=none."
        )
        return after[1:]

    def _take_weight(self, free: list[int]) -> None:
        found = []
        for i in filter(self._is_numeric, free):
            name = self.folded[i]
            if self.raw.names and (not self._plain([i]) or _NO_AMOUNT.fullmatch(name)):
                continue
            if ID_NAME.search(self.raw.name(i)):
                continue
            if _are_times(self.sample[i], named=bool(self.raw.names)):
                self.raw.warnings.append(
                    f"{self.raw.label}: {self.raw.name(i)} looks like times, and was left out. "
                    f"If it holds weights, give --column weight={i + 1}."
                )
            else:
                found.append(i)
        if len(found) > 1:
            names = ", ".join(shown(self.raw.name(i)) for i in found[:6])
            raise InputError(
                f"{self.raw.label} has several columns of numbers: {names}. "
                "Choose one with --column weight=NAME (or prob=, count=), or give --column weight=none."
            )
        if found:
            self.roles["weight"] = found[0]


def _are_times(cells: list[str], *, named: bool) -> bool:
    years = not named and len(cells) > 2 and all(map(_YEAR.fullmatch, cells))
    return years or are_timestamps(cells)
