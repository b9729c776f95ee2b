"""The columns of edges: two ends, then perhaps a tag, a direction and one amount."""

import re
from itertools import combinations

from reachdb.base.errors import InputError
from reachdb.ingest.columns.ends import Ends
from reachdb.ingest.columns.matching import ID_NAME, Matching
from reachdb.ingest.dialect.words import DATE, nature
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
    r"(edge|su)?id|key|label|type|year|month|day|ts?|since(int|long)?|start|end|created.*|.*(time|date).*"
)
_SOURCE_WORDS = {"source", "src", "from", "sender", "origin", "startid"}
_TARGET_WORDS = {"target", "dst", "dest", "destination", "to", "receiver", "recipient", "endid"}
_TIME_WORDS = {"date", "time", "timestamp", "day", "week", "month", "year"}
_WORDS, _HUMP = re.compile("(?:start|end)_id|[a-z]+"), re.compile("(?<=[a-z])(?=[A-Z])")


class EdgeMatching(Matching):
    def _candidates(self, free: list[int], missing: list[Role]) -> list[int]:
        between = free[min(1, len(free) - 1)] if free else None
        if between is not None and self.sample[between] and set(self.sample[between]) <= _ARROWS:
            self.direction, free = between, [i for i in free if i != between]
        if self.raw.names:
            plain = self._plain(free)
            plain = [i for i in plain if not self._words(i) & _TIME_WORDS or not self._is_time(i)]
            free = [i for i in plain if self.folded[i] not in ("id", "edgeid") or len(plain) <= len(missing)]
        if len(missing) == 1:
            return free if len(free) == 1 or not self.raw.names else []
        if len(twins := [pair for pair in combinations(free, 2) if self._are_twins(*pair)]) == 1:
            return list(twins[0])
        ends = Ends(self.raw, self.reading, self.sample, free).choose()
        if len(ends) == 2 and self._target_is_first(*ends):
            ends.reverse()
        return ends

    def _take_named(self) -> None:
        """Also take the only ids with words for the two ends, such as `to_user_id` and `:START_ID(User)`."""
        super()._take_named()
        ids = [i for i in self._free() if ID_NAME.search(self.raw.name(i).partition("(")[0])]
        sources, targets = (
            [i for i in ids if self._words(i) & own] for own in (_SOURCE_WORDS, _TARGET_WORDS)
        )
        if (
            len(sources) == len(targets) == 1
            and sources != targets
            and not self.roles.keys() & {"source", "target"}
        ):
            self.roles["source"], self.roles["target"] = sources[0], targets[0]

    def _is_time(self, column: int) -> bool:
        return self._is_numeric(column) or nature(self.sample[column]) == "date"

    def _are_twins(self, first: int, second: int) -> bool:
        """As `Person1Id` and `Person2Id` are, and `i` and `j`."""
        one, other = self.folded[first], self.folded[second]
        numbered = one != other == one.replace("1", "2") and one.endswith("id")
        return numbered or one + other in ("ij", "uv")

    def _words(self, column: int) -> set[str]:
        name = _HUMP.sub("_", self.raw.name(column)).lower()
        return {word.replace("_", "") for word in _WORDS.findall(name)}

    def _target_is_first(self, first: int, second: int) -> bool:
        """As in `target_account,source_account`."""
        one, other = self._words(first), self._words(second)
        return bool((one - other) & _TARGET_WORDS and (other - one) & _SOURCE_WORDS)

    def _take_more(self, told: set[str]) -> None:
        self.direction = self.raw.known.get("direction", self.direction)
        for i in self._free() if self.direction is None else ():
            cells = {cell.lower() for cell in self.sample[i]}
            if cells and cells <= _DIRECTIONS and self.folded[i] in ("type", "direction", ""):
                self.direction = i
            elif cells and self.raw.name(i) == "Type" and not self.raw.known:
                self.raw.warnings.append(
                    f"{self.raw.label}: the Type {shown(min(cells - _DIRECTIONS))} is neither Directed nor "
                    "Undirected, so that column was not used. If the edges go both ways, give --undirected."
                )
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
        if len(words) > 1 and self._is_numeric(self.roles["target"]) and {*first[0]} & {*first[1]}:
            return after[2:]  # a group for each end, as in a list of contacts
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
            if _are_times(self.sample[i]):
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


def _are_times(cells: list[str]) -> bool:
    """Unix times, years, or whole numbers that only rise, if they are many or large."""
    kind = nature(cells)
    if len(cells) < 3:
        return kind == "time"
    long = kind in ("rising", "index") and (int(cells[-1]) > 1000 or len(set(cells)) > 20)
    return long or kind in ("time", "year")
