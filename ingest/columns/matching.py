"""Which column plays which role: by the user's word, then by name, then by position."""

import re
from collections import Counter
from dataclasses import dataclass, field
from difflib import get_close_matches

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.dialect.times import DATE_PARTS
from reachdb.ingest.dialect.words import (
    DATE,
    MISSING,
    are_timestamps,
    counts_rows,
    is_number,
    nature,
    roles_by_name,
)
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.ingest.readers.specs import AMOUNTS, Role, fold

ID_NAME = re.compile(r"(?i:[\W_]id)$|[a-z]I[Dd]$")
_NAMES = ("name", "label", "handle", "screenname")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?")
_INDEX = re.compile(r"|index|level0|unnamed\d+|indexlevel\d+|row(id|num|number)?")
_CLEAR_LEAD = 2
_NO_TAG = re.compile(r"(rating|score|star|value|weight|count|price|amount|quantity|note|comment|remark)s?")
_TIME = re.compile(r"ts|(unix)?time(stamp)?|date(time)?|year")


@dataclass
class Matching:
    """The columns of `raw` by role. `sample` holds each column's first cells that are not empty."""

    raw: Raw
    reading: Reading
    sample: list[list[str]]
    roles: dict[str, int] = field(default_factory=dict)
    spread: list[int] = field(default_factory=list)  # the columns that together hold a vector
    direction: int | None = None
    clock: int | None = None  # the time of day, where the dates have a column to themselves
    date_parts: dict[str, int] = field(default_factory=dict)  # where year, month and so on have a column each
    others: list[int] = field(default_factory=list)
    declined: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.spec = self.reading.spec
        self.folded = [fold(name) for name in self.raw.names or [""] * len(self.sample)]
        self.roles = {role: at for role, at in self.raw.known.items() if self.spec.has(role)}
        self._take_asked()
        told = set(self.roles)
        self._take_named()
        if self.spec.name == "nodes" and "node" not in told:
            self._take_linked()
        if self.spec.has("time") and "time" not in told:
            self._take_date_parts()
        self._take_by_position()
        self._take_more(told)
        self.roles = {role.name: self.roles[role.name] for role in self.spec.roles if role.name in self.roles}
        self._account_for_rest()

    def _free(self) -> list[int]:
        used = {*self.roles.values(), *self.spread, *self.date_parts.values(), self.direction, self.clock}
        return [i for i, cells in enumerate(self.sample) if i not in used and (cells or self.folded[i])]

    def _take_asked(self) -> None:
        names = self.raw.names or []
        for role, (column, certain) in self.reading.asked.items():
            if role == "node" and self.spec.name == "edges" and not self.raw.nodes:
                raise InputError(
                    f"--column node does not apply to {self.raw.label}: name its source and target."
                )
            if not self.spec.has(role) or (role == "node" and role in self.raw.known):
                continue
            if column in names:
                self.roles[role] = names.index(column)
            elif fold(column) and fold(column) in self.folded:
                self.roles[role] = self.folded.index(fold(column))
            elif re.fullmatch("[0-9]{1,9}", column) and 1 <= int(column) <= len(self.sample):
                self.roles[role] = int(column) - 1
            elif column.lower() == "none" and not self.spec.role(role).required:
                self.declined |= set(AMOUNTS) if role in AMOUNTS and self.spec.name == "edges" else {role}
            elif certain or role not in roles_by_name(self.folded, self.spec, {}):
                raise unknown("column", column, names, f"{self._listing()} (--column {role}={column})")
            else:
                self.raw.warnings.append(
                    f"{self.raw.label} has no column {shown(column)}, so its own {role} serves."
                )
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(f"--column gives one column of {self.raw.label} two roles.")

    def _take_named(self) -> None:
        for role, at in roles_by_name(self.folded, self.spec, self.roles).items():
            if role in self.declined:
                continue
            if self.folded.count(self.folded[at]) > 1 and not self.raw.known:
                raise InputError(
                    f"{self.raw.label} has two columns named {self.raw.name(at)!r}. "
                    f"Choose one by its number, as in --column {role}={at + 1}."
                )
            self.roles[role] = at

    def _take_linked(self) -> None:
        """Take the column that names the edges' nodes for the id, if it clearly does so best."""
        linked, named = self.reading.hints.linked, self.roles.get("node")
        columns = [i for i in (named, *self._free()[:50]) if i is not None and self.sample[i]]
        if not linked or len(columns) < 2 or (named is not None and self.folded[named] == "node"):
            return
        known = linked({cell for i in columns for cell in self.sample[i]})
        rows = max(len(self.sample[i]) for i in columns)
        shares = {i: len(known.intersection(self.sample[i])) / rows for i in columns}
        best, second = sorted(shares, key=lambda i: -shares[i])[:2]
        if (
            best != named
            and shares[best] > _CLEAR_LEAD * shares[second]
            and len({*self.sample[best]}) > 0.9 * rows
        ):
            self.roles["node"] = best
            self.raw.notes.append(
                f"the ids are those of {shown(self.raw.name(best))}, which match the edges'"
            )

    def _take_date_parts(self) -> None:
        """Take the columns year, month, day and so on, unless another holds the whole date."""
        free, time = {self.folded[i]: i for i in self._free()}, self.roles.get("time")
        if time is not None and not all(map(_CLOCK.fullmatch, self.sample[time])):
            return
        parts = {}
        for part, names in DATE_PARTS.items():
            found = [free[name] for name in names if name in free]
            if not found or (part == "hour" and time is not None):
                break
            parts[part] = found[0]
        if "month" in parts:
            self.date_parts, self.clock, self.roles["time"] = parts, time, parts["year"]
            columns = [*parts.values(), *([] if time is None else [time])]
            self.raw.notes.append(f"the time is from {', '.join(shown(self.raw.name(i)) for i in columns)}")

    def _take_by_position(self) -> None:
        chosen = bool(self.roles.keys() & set(self.spec.one_of))
        order = [
            r for r in self.spec.unnamed if r not in self.roles and not (chosen and r in self.spec.one_of)
        ]
        missing = [self.spec.role(r) for r in order if self.spec.role(r).required or r in self.spec.one_of]
        if "tag" in order and self.spec.name == "actions" and self._has_unnamed_tags(order):
            missing = [self.spec.role(r) for r in order]
        free = self._candidates(self._free(), missing) if missing else []
        for role in missing:
            if role.kind == "number":
                free = [i for i in free if not are_timestamps(self.sample[i])]
            if not free:
                raise self._missing(role)
            if role.kind == "vector" and len(free) > 1:
                self.spread = [i for i in free if self._is_numeric(i) or not self.raw.names]
                self.spread = self._numbered(self.spread)
                free = self.spread or free
            if role.kind == "id" and self.spec.name != "edges":
                self._doubt(role, free[0])
            self.roles[role.name] = free[0]
            free = free[1:]

    def _has_unnamed_tags(self, order: list[str]) -> bool:
        """Whether a log has a column to spare for its tags, beside those of the other roles in `order`."""
        free = self._candidates(self._free(), [self.spec.role(r) for r in order])
        if "tag" in self.declined or self.date_parts or len(free) < len(order):
            return False
        spare = free[order.index("tag")]
        return nature(self.sample[spare]) != "fraction" and not _NO_TAG.fullmatch(self.folded[spare])

    def _numbered(self, columns: list[int]) -> list[int]:
        """If most of the columns are named like d0, d1, ..., then only those, in their order."""
        stems = [re.sub("[0-9]+$", "#", self.folded[i]) for i in columns]
        for stem, count in Counter(stems).most_common(1):
            if stem.endswith("#") and count > max(len(columns) / 2, 1):
                family = [i for i, own in zip(columns, stems, strict=True) if own in (stem, stem[:-1])]
                return sorted(family, key=lambda i: (len(self.folded[i]), self.folded[i]))
        return columns

    def _doubt(self, role: Role, column: int) -> None:
        """Only its place speaks for a column of ids: a table with a column for each item looks the same."""
        cells, name = self.sample[column], shown(self.raw.name(column))
        if nature(cells) == "fraction":
            raise InputError(
                f"{self.raw.label} has no {role.name} column: {name} holds numbers such as {cells[0]}. "
                f"Each row needs {', '.join(self.spec.unnamed)}. "
                f"If they are ids, give --column {role.name}={column + 1}."
            )
        evident = len(self.sample) == 1 or (len(self.spec.keys) == 1 and self._is_named_like_ids(column))
        optional = not role.required and role.name not in self.spec.one_of
        if self.folded[column] and not evident:
            self.raw.warnings.append(
                f"{self.raw.label} has no column named {role.name}, so {name} was taken for it. "
                f"If that is wrong, give --column {role.name}=NAME{' or none' * optional}."
            )

    def _is_named_like_ids(self, column: int) -> bool:
        return self.folded[column] in _NAMES or bool(ID_NAME.search(self.raw.name(column)))

    def _plain(self, columns: list[int]) -> list[int]:
        """Without those that are named like an index or a time."""
        return [
            i for i in columns if not _INDEX.fullmatch(self.folded[i]) and not _TIME.fullmatch(self.folded[i])
        ]

    def _candidates(self, free: list[int], missing: list[Role]) -> list[int]:
        """The columns that may stand in, in their order, for roles that no name gave."""
        if not self.raw.names:
            return free
        plain = self._plain(free)
        if len(self.spec.unnamed) == 1:
            names = [i for i in plain if self.folded[i] in _NAMES]
            index = free[:1] if free[:1] == [0] and not counts_rows(self.sample[0]) else []
            return names or index or plain or free
        return plain if len(plain) == len(missing) or missing[-1].kind == "vector" else []

    def _take_more(self, told: set[str]) -> None:
        """Take the columns of optional roles. The user named those of `told`."""
        if "time" in self.roles and not self.date_parts:
            self._take_clock()

    def _take_clock(self) -> None:
        """Join a column of dates and one of times of day, if the time is one of the two."""
        time = self.roles["time"]
        columns = [i for i in (time, *self._free()) if self.sample[i]]
        clocks = [i for i in columns if all(map(_CLOCK.fullmatch, self.sample[i]))]
        dates = [i for i in columns if all(map(DATE.fullmatch, self.sample[i]))]
        clocks = [i for i in clocks if re.search("time|hour|clock|^$", self.folded[i])]
        if len(clocks) == len(dates) == 1 and time in (*clocks, *dates):
            self.roles["time"], self.clock = dates[0], clocks[0]
            self.raw.notes.append(f"the time of day is from {shown(self.raw.name(self.clock))}")
        elif dates and self._is_numeric(time) and max(map(len, self.sample[time])) <= len("235959"):
            self.raw.warnings.append(
                f"{self.raw.label}: the dates in {shown(self.raw.name(dates[0]))} were not used. "
                f"If they are the times, give --column time={dates[0] + 1}."
            )

    def _account_for_rest(self) -> None:
        rest = [i for i in self._free() if not self._is_index(i)]
        absent = [role.name for role in self.spec.roles if role.name not in {*self.roles, *self.declined}]
        if (
            any(map(self._is_numeric, rest))
            and not self.raw.names
            and self.spec.name == "items"
            and len(self.roles) == 1 < len(self.spec.roles)
        ):
            raise InputError(
                f"{self.raw.label} has no header to say what its numbers are. "
                "Add one, or name them as in --column budget=2 --column cpe=3."
            )
        for i in rest[:100] if self.spec.name != "edges" else ():
            near = [role for role in absent if self.folded[i].startswith(role)]
            for role in near or get_close_matches(self.folded[i], absent, 1, 0.8):
                self.raw.warnings.append(
                    f"{self.raw.label}: the column {shown(self.raw.name(i))} was not taken for {role}. "
                    f"If it should be, give --column {role}={i + 1}."
                )
        if self.spec.keeps_others:
            self.others = rest
        elif rest:
            self.raw.notes.append(f"not used: {', '.join(shown(self.raw.name(i)) for i in rest[:20])}")

    def _is_index(self, column: int) -> bool:
        """Whether a column only holds the row labels that a frame was saved with."""
        if not self.raw.names or not _INDEX.fullmatch(self.folded[column]):
            return False
        saved = re.fullmatch(r"Unnamed: 0|__index_level_0__", self.raw.names[column])
        return bool(saved) or (column == 0 and (not self.raw.names[0] or counts_rows(self.sample[0])))

    def _is_numeric(self, column: int) -> bool:
        cells = [cell for cell in self.sample[column] if cell.lower() not in (*MISSING, "nan", "inf")]
        numbers = sum(is_number(cell) and not DATE.fullmatch(cell) for cell in cells)
        return numbers >= len(cells) / 2 and bool(self.sample[column])

    def _listing(self) -> str:
        if not self.raw.names:
            return (
                f"{self.raw.label} has {len(self.sample)} column{'s' * (len(self.sample) > 1)} and no header."
            )
        return f"{self.raw.label} has the columns {', '.join(map(shown, self.raw.names[:20]))}."

    def _missing(self, role: Role) -> InputError:
        name = " or ".join(self.spec.one_of) if role.name in self.spec.one_of else role.name
        article = "an" if name[0] in "io" else "a"
        near = get_close_matches(role.name, [self.raw.name(i) for i in self._free()], 1)
        advice = f"Name it with --column {role.name}={near[0] if near else 'NAME'}"
        return InputError(
            f"The {self.spec.name.replace('_', ' ')} table needs {article} {name} column. {self._listing()} "
            f"{advice}{', or give --delimiter' * (len(self.sample) == 1)}."
        )
