"""The columns of edges: two ends, then perhaps a tag, a direction and one amount."""

import re
from itertools import combinations

from reachdb.base.errors import InputError
from reachdb.ingest.columns.ends import choose_ends
from reachdb.ingest.columns.matching import ID_NAME, INDEX_OR_TIME, Matching
from reachdb.ingest.dialect.plans import Column
from reachdb.ingest.dialect.words import DATE
from reachdb.ingest.readers.raw import shown
from reachdb.ingest.readers.specs import AMOUNTS, Role

# As Gephi and its users write them, in several languages.
_DIRECTED = (
    "directed,orienté,dirigé,gerichtet,dirigido,dirigida,direcionado,orientato,diretto,有向,ориентированное"
)
_UNDIRECTED = (
    "undirected,mutual,non orienté,non dirigé,ungerichtet,no dirigido,no dirigida,não dirigido,"
    "não direcionado,non orientato,non diretto,无向,無向,неориентированное"
)
_DIRECTIONS = {*_DIRECTED.split(","), *_UNDIRECTED.split(",")}
ONE_WAY = (*_DIRECTED.split(","), "->", "-->", "=>", "\u2192")
TWO_WAY = (*_UNDIRECTED.split(","), "--", "<->", "\u2194")
_ARROWS = {*ONE_WAY, *TWO_WAY} - _DIRECTIONS
_NO_AMOUNT = re.compile(
    r"(edge|su)?id|key|label|type|month|day|t|since(int|long)?|start|end|created.*|.*((?<!sen)time|date).*|"
    + INDEX_OR_TIME.pattern
)
_SOURCE_WORDS = {"source", "src", "from", "sender", "origin", "startid"}
_TARGET_WORDS = {"target", "dst", "dest", "destination", "to", "receiver", "recipient", "endid"}
_TIME_WORDS = {"date", "time", "timestamp", "day", "week", "month", "year"}
_WORDS, _HUMP = re.compile("(?:start|end)_id|[a-z]+"), re.compile("(?<=[a-z])(?=[A-Z])")


class EdgeMatching(Matching):
    def _candidates(self, free: list[Column], missing: list[Role]) -> list[Column]:
        if free and (between := free[:2][-1]).cells and set(between.cells) <= _ARROWS:
            self.direction, free = between, [column for column in free if column != between]
        ids = [column for column in free if ID_NAME.search(column.name.partition("(")[0])]
        sources, targets = ([c for c in ids if _words(c) & own] for own in (_SOURCE_WORDS, _TARGET_WORDS))
        if len(missing) == 2 and len(sources) == len(targets) == 1 and sources != targets:
            return sources + targets  # such as `to_user_id` and `:START_ID(User)`
        if self.raw.names:
            plain = [column for column in free if not _is_index_or_time(column)]
            free = [c for c in plain if c.folded not in ("id", "edgeid") or len(plain) <= len(missing)]
        if len(missing) == 1:
            return free if len(free) == 1 or not self.raw.names else []
        twins = [[*pair] for pair in combinations(free, 2) if _are_twins(pair[0].folded, pair[1].folded)]
        ends = twins[0] if len(twins) == 1 else choose_ends(self.raw, self.reading, free)
        return ends[::-1] if len(ends) == 2 and _target_is_first(*map(_words, ends)) else ends

    def _take_more(self, told: set[str]) -> None:
        target = self.roles["target"]
        for column in self._free():
            cells = {cell.lower() for cell in column.cells}
            if cells and cells <= _ARROWS and self.roles["source"].number < column.number < target.number:
                self.direction = column
            elif column.folded in ("directed", "undirected"):
                advice = "Give --undirected, or a column Type that says Directed or Undirected."
                self.raw.warn(f"the column {column} was not used. {advice}")
            elif cells and cells <= _DIRECTIONS and column.folded in ("type", "direction", ""):
                self.direction = self.direction or column
            elif cells and column.name == "Type" and not self.raw.known and not self.direction:
                self.raw.warn(
                    f"the Type {shown(min(cells - _DIRECTIONS))} is neither Directed nor Undirected, so that "
                    "column was not used. If the edges go both ways, give --undirected."
                )
        free = self._free()
        if not self.raw.names:
            free = self._take_unnamed([c for c in free if c.number > target.number])[:1]
        amounts = {role: self.roles.pop(role) for role in AMOUNTS if role in self.roles}
        likely = [role for role in amounts if role != "weight" or _holds_weights(amounts[role])]
        if chosen := [role for role in amounts if role in told] or likely:
            self.roles[chosen[0]] = amounts[chosen[0]]
        elif self.spec.has("weight") and "weight" not in self.declined:
            self._take_weight([c for c in free if not self.raw.names or not _NO_AMOUNT.fullmatch(c.folded)])

    def _take_unnamed(self, after: list[Column]) -> list[Column]:
        """Take words after the two ends for a tag, and give the columns that are left."""
        if after[1:] and after[0].holds("0") and after[1].holds(r"\d+"):
            self.raw.warn(f"if 0,{after[1].cells[0]} is one number, it needs quotes or a point.")
        words = [column for column in after[:2] if not column.numeric and not DATE.match(column.cells[0])]
        if "tag" in {*self.roles, *self.declined} or not words or words[0] != after[0]:
            return after
        if len(words) > 1 and self.roles["target"].numeric and {*words[0].cells} & {*words[1].cells}:
            return after[2:]  # a group for each end, as in a list of contacts
        if len(words) > 1:
            raise InputError(
                f"{self.raw.label} has no header, and several columns of words. Quote any id that holds a "
                f"blank, or give --column tag={after[0].number} or --column tag=none."
            )
        self.roles["tag"] = after[0]
        self.raw.warn(f"took {after[0].name} for tags. If it is something else, give --column tag=none.")
        return after[1:]

    def _take_weight(self, free: list[Column]) -> None:
        found = [column for column in free if column.numeric and not ID_NAME.search(column.name)]
        for column in list(filter(_holds_times, found)):
            found.remove(column)
            advice = f"If it holds weights, give --column weight={column.number}."
            self.raw.warn(f"{column.name} looks like times, and was left out. {advice}")
        if len(found) > 1:
            raise InputError(
                f"{self.raw.label} has several columns of numbers: {', '.join(map(str, found[:6]))}. "
                "Choose one with --column weight=NAME (or prob=, count=), or give --column weight=none."
            )
        if found:
            self.roles["weight"] = found[0]


def _words(column: Column) -> set[str]:
    return {word.replace("_", "") for word in _WORDS.findall(_HUMP.sub("_", column.name).lower())}


def _is_index_or_time(column: Column) -> bool:
    timed = _words(column) & _TIME_WORDS and (column.numeric or column.nature == "date")
    return bool(timed or INDEX_OR_TIME.fullmatch(column.folded))


def _are_twins(one: str, other: str) -> bool:
    """As `Person1Id` and `Person2Id` are, and `i` and `j`."""
    return (one != other == one.replace("1", "2") and one.endswith("id")) or one + other in ("ij", "uv")


def _target_is_first(one: set[str], other: set[str]) -> bool:
    """As in `target_account,source_account`."""
    return bool((one - other) & _TARGET_WORDS and (other - one) & _SOURCE_WORDS)


def _holds_weights(column: Column) -> bool:
    """A column named like a weight may be empty, and one named `value` may be anything."""
    return column.numeric or (column.folded == "weight" and bool(column.cells))


def _holds_times(column: Column) -> bool:
    """Unix times, years, or whole numbers that only rise, if they are many or large."""
    kind, cells = column.nature, column.cells
    long = kind in ("rising", "index") and (int(cells[-1]) > 1000 or len(set(cells)) > 20)
    return long or kind == "time" or (kind == "year" and len(cells) > 2)
