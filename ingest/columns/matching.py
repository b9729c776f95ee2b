"""Which column plays which role: by the user's word, then by name, then by position."""

import re
from copy import copy
from difflib import get_close_matches
from statistics import mode

from reachdb.base.errors import InputError, unknown
from reachdb.ingest.dialect.plans import Column
from reachdb.ingest.dialect.times import time_from_parts
from reachdb.ingest.dialect.words import DATE, roles_by_name
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.ingest.readers.specs import AMOUNTS, Role, fold

ID_NAME = re.compile(r"(?i:[\W_]id)$|[a-z]I[Dd]$")
_NAMES = ("name", "label", "handle", "screenname")
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?"
_INDEX = r"|index|level0|unnamed\d+|indexlevel\d+|row(id|num|number)?"
INDEX_OR_TIME = re.compile(rf"{_INDEX}|ts|(unix)?time(stamp)?|date(time)?|year")
_CLEAR_LEAD = 2
_NO_TAG = re.compile(r"(rating|score|star|value|weight|count|price|amount|quantity|note|comment|remark)s?")
# The folded names of columns that hold one part of a time each. A part counts only with those before it.
_TIME_PARTS = (
    ("year", "yr", "yyyy", "dateyear"),
    ("month", "mon", "mm", "datemonth"),
    ("day", "dd", "dayofmonth", "dateday"),
    ("hour", "hr", "hh", "datehour"),
    ("minute", "min", "dateminute"),
    ("second", "sec", "ss", "datesecond"),
)


class Matching:
    """The `columns` of `raw` by role, and the `others` that a table of nodes keeps."""

    def __init__(self, raw: Raw, reading: Reading, columns: list[Column]) -> None:
        self.raw, self.reading, self.spec, self.columns = raw, reading, reading.spec, columns
        self.folded = [column.folded for column in columns]
        self.roles = {role: columns[at] for role, at in raw.known.items() if self.spec.has(role)}
        self.direction = columns[raw.known["direction"]] if "direction" in raw.known else None
        self.declined: set[str] = set()
        self._take_asked()
        told = set(self.roles)
        self._take_named()
        if self.spec.name == "nodes" and "node" not in told:
            self._take_linked()
        if self.spec.has("time") and "time" not in told:
            self._take_time_parts()
        self._take_by_position()
        self._take_more(told)
        for role in self.roles.keys() - told:
            self._weigh_rivals(self.spec.role(role), self.roles[role])
        self.roles = {role.name: self.roles[role.name] for role in self.spec.roles if role.name in self.roles}
        self.others = self._account_for_rest()

    def _free(self) -> list[Column]:
        used = {self.direction, *(part for column in self.roles.values() for part in column.parts)}
        return [column for column in self.columns if column not in used and (column.cells or column.folded)]

    def _take_asked(self) -> None:
        label, names = self.raw.label, self.raw.names or []
        for role, (name, certain) in self.reading.asked.items():
            if role == "node" and self.spec.name == "edges" and not self.raw.nodes:
                raise InputError(f"--column node does not apply to {label}: name its source and target.")
            if not self.spec.has(role) or (role == "node" and role in self.raw.known):
                continue
            found = [column for column in self.columns if column.header == name]
            found += [column for column in self.columns if column.folded == fold(name) != ""]
            found += [column for column in self.columns if str(column.number) == name.lstrip("0")]
            if found:
                self.roles[role] = found[0]
            elif name.lower() == "none" and not self.spec.role(role).required:
                self.declined |= set(AMOUNTS) if role in AMOUNTS and self.spec.name == "edges" else {role}
            elif certain or role not in roles_by_name(self.folded, self.spec, {}):
                raise unknown("column", name, names, f"{self._listing()} (--column {role}={name})")
            else:
                self.raw.warnings.append(f"{label} has no column {shown(name)}, so its own {role} serves.")
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError(f"--column gives one column of {label} two roles.")

    def _take_named(self) -> None:
        taken = {role: column.number - 1 for role, column in self.roles.items()}
        for role, at in roles_by_name(self.folded, self.spec, taken).items():
            if role in self.declined:
                continue
            if self.folded.count(self.folded[at]) > 1 and not self.raw.known:
                raise InputError(
                    f"{self.raw.label} has two columns named {self.columns[at]}. "
                    f"Choose one by its number, as in --column {role}={at + 1}."
                )
            self.roles[role] = self.columns[at]

    def _take_linked(self) -> None:
        """Take the column that names the edges' nodes for the id, if it clearly does so best."""
        linked, named = self.reading.hints.linked, self.roles.get("node")
        columns = [column for column in (named, *self._free()[:50]) if column and column.cells]
        if not linked or len(columns) < 2 or (named and named.folded == "node"):
            return
        known = linked({cell for column in columns for cell in column.cells})
        shared = {column: len(known.intersection(column.cells)) for column in columns}
        best, second = sorted(shared, key=lambda column: -shared[column])[:2]
        distinct = len({*best.cells}) > 0.9 * max(len(column.cells) for column in columns)
        if best != named and shared[best] > _CLEAR_LEAD * shared[second] and distinct:
            self.roles["node"] = best
            self.raw.notes.append(f"the ids are those of {best}, which match the edges'")

    def _take_time_parts(self) -> None:
        """Take the columns year, month, day and so on, unless another holds the whole date."""
        free, time, parts = {column.folded: column for column in self._free()}, self.roles.get("time"), []
        for names in _TIME_PARTS[: 3 if time else None]:
            if not (found := [free[name] for name in names if name in free]):
                break
            parts.append(found[0])
        if len(parts) > 1 and (not time or time.holds(_CLOCK)):
            self._join_time(time_from_parts(parts), parts, time)

    def _join_time(self, date: str, parts: list[Column], clock: Column | None) -> None:
        """Make one column of the SQL `date`, which reads `parts`, and perhaps a time of day."""
        time = self.roles["time"] = copy(parts[0])
        time.parts, time.kind = [*parts, clock] if clock else parts, "VARCHAR"
        time.sql = time.text = f"({date} || ' ' || {clock.text})" if clock else date
        time.name = ", ".join(part.name for part in time.parts)

    def _take_by_position(self) -> None:
        one_of = set(self.spec.one_of)
        settled = self.roles.keys() | (one_of if one_of & self.roles.keys() else ())
        order = [self.spec.role(name) for name in self.spec.unnamed if name not in settled]
        missing = [role for role in order if role.required or role.name in one_of]
        missing = order if missing != order and self._has_unnamed_tags(order) else missing
        free = self._candidates(self._free(), missing) if missing else []
        for role in missing:
            if role.kind == "number":
                free = [column for column in free if column.nature != "time"]
            if not free:
                raise self._missing(role)
            if role.kind == "id" and self.spec.name != "edges":
                self._doubt(role, free[0])
            self.roles[role.name] = self._vector(free) if role.kind == "vector" else free.pop(0)

    def _has_unnamed_tags(self, order: list[Role]) -> bool:
        """Whether a log has a column to spare for its tags, beside those of the other roles in `order`."""
        free = self._candidates(self._free(), order)
        joined = "time" in self.roles and len(self.roles["time"].parts) > 1
        if "tag" in self.declined or joined or len(free) < len(order):
            return False
        spare = free[order.index(self.spec.role("tag"))]
        return spare.nature != "fraction" and not _NO_TAG.fullmatch(spare.folded)

    def _vector(self, free: list[Column]) -> Column:
        """The columns of numbers as one. If most are named like d0, d1, ..., only those, in their order."""
        parts = [column for column in free if column.numeric or not self.raw.names] or free[:1]
        stems = {column: re.sub("[0-9]+$", "#", column.folded) for column in parts}
        stem = mode(stems.values())
        if stem.endswith("#") and [*stems.values()].count(stem) > max(len(parts) / 2, 1):
            family = [column for column in parts if stems[column] in (stem, stem[:-1])]
            parts = sorted(family, key=lambda column: (len(column.folded), column.folded))
        vector = copy(parts[0])
        vector.parts, vector.name = parts, vector.name + f" to {parts[-1].name}" * (len(parts) > 1)
        return vector

    def _doubt(self, role: Role, column: Column) -> None:
        """Only its place speaks for a column of ids: a table with a column for each item looks the same."""
        if column.nature == "fraction":
            raise InputError(
                f"{self.raw.label} has no {role.name} column: {column} holds numbers such as "
                f"{column.cells[0]}. Each row needs {', '.join(self.spec.unnamed)}. "
                f"If they are ids, give --column {role.name}={column.number}."
            )
        like_ids = len(self.spec.keys) == 1 and (column.folded in _NAMES or ID_NAME.search(column.name))
        recurs = role.name == "node" and self.spec.name not in ("nodes", "embeddings")
        numbering = column.nature == "time" or (column.nature == "index" and len(self.columns) > 3)
        optional = not role.required and role.name not in self.spec.one_of
        odd = (recurs and numbering) or column.nature == "date" or (optional and column.numeric)
        if (column.folded or odd) and len(self.columns) > 1 and not like_ids:
            self.raw.warnings.append(
                f"{self.raw.label} has no column named {role.name}, so {column} was taken for it. "
                f"If that is wrong, give --column {role.name}=COLUMN{' or none' * optional}."
            )

    def _candidates(self, free: list[Column], missing: list[Role]) -> list[Column]:
        """The columns that may stand in, in their order, for roles that no name gave."""
        if not self.raw.names:
            return free
        plain = [column for column in free if not INDEX_OR_TIME.fullmatch(column.folded)]
        if len(self.spec.unnamed) == 1:
            names = [column for column in plain if column.folded in _NAMES]
            first = [column for column in free if column.number == 1 and column.nature != "index"]
            return names or first or plain or free
        return plain if len(plain) == len(missing) or missing[-1].kind == "vector" else []

    def _take_more(self, told: set[str]) -> None:
        """Take the columns of optional roles, such as a time of day. The user named those of `told`."""
        if not (time := self.roles.get("time")) or len(time.parts) > 1:
            return
        dates = [column for column in (time, *self._free()) if column.holds(DATE)]
        clocks = [column for column in (time, *self._free()) if column.holds(_CLOCK)]
        clocks = [column for column in clocks if re.search("time|hour|clock|^$", column.folded)]
        if len(clocks) == len(dates) == 1 and time in (*clocks, *dates):
            self._join_time(dates[0].text, dates, clocks[0])

    def _weigh_rivals(self, role: Role, own: Column) -> None:
        """Name another column whose cells suit a time better, or an unnamed amount as well."""
        rivals = []
        if role.kind == "time" and len(own.parts) == 1 and own.numeric and own.nature != "time":
            columns = self._free() if self.raw.names else self.columns
            rivals = [column for column in columns if column.nature in ("date", "time") or column.holds(DATE)]
        elif role.kind == "number" and not self.raw.names:
            rivals = [column for column in self._free() if column.nature in ("number", "fraction")]
        for rival in rivals[:1]:
            doubt = f"{own} was taken for {role.name}, but {rival} may hold it."
            advice = f"Give --column {role.name}={own.number} or --column {role.name}={rival.number}"
            if rival.nature == "date" and rival in self.roles.values():
                raise InputError(f"{self.raw.label}: {doubt} {advice}, and name the other columns likewise.")
            self.raw.warn(f"{doubt} {advice}.")

    def _account_for_rest(self) -> dict[str, Column]:
        """Point out the columns with no role. Name those that are kept so that SQL tells them apart."""
        rest = [column for column in self._free() if not self._is_index(column)]
        absent = [role.name for role in self.spec.roles if role.name not in {*self.roles, *self.declined}]
        bare = (
            not self.raw.names and self.spec.name == "items" and len(self.roles) == 1 < len(self.spec.roles)
        )
        if bare and any(column.numeric for column in rest):
            raise InputError(
                f"{self.raw.label} has no header to say what its numbers are. "
                "Add one, or name them as in --column budget=2 --column cpe=3."
            )
        for column in rest[:100] if self.spec.name != "edges" else ():
            near = [role for role in absent if column.folded.startswith(role)]
            for role in near or get_close_matches(column.folded, absent, 1, 0.8):
                advice = f"If it should be, give --column {role}={column.number}."
                self.raw.warn(f"the column {column} was not taken for {role}. {advice}")
        if rest and not self.spec.keeps_others:
            self.raw.notes.append(f"not used: {', '.join(map(str, rest[:20]))}")
        taken, others = {"rowid", *(role.name for role in self.spec.roles)}, {}
        for column in rest if self.spec.keeps_others else ():
            name = column.header.replace("\0", "") or f"column{column.number}"
            while name.lower() in taken:
                name += "_2"
            taken.add(name.lower())
            others[name] = column
        return others

    def _is_index(self, column: Column) -> bool:
        """Whether a column only holds the row labels that a frame was saved with."""
        first = column.number == 1 and bool(self.raw.names and re.fullmatch(_INDEX, column.folded))
        saved = column.header in ("Unnamed: 0", "__index_level_0__")
        return saved or (first and (not column.header or column.nature == "index"))

    def _listing(self) -> str:
        width = len(self.columns)
        if not self.raw.names:
            return f"{self.raw.label} has {width} column{'s' * (width > 1)} and no header."
        return f"{self.raw.label} has the columns {', '.join(map(shown, self.raw.names[:20]))}."

    def _missing(self, role: Role) -> InputError:
        name = " or ".join(self.spec.one_of) if role.name in self.spec.one_of else role.name
        article = "an" if name[0] in "io" else "a"
        near = get_close_matches(role.name, [column.name for column in self._free()], 1)
        advice = f"Name it with --column {role.name}={near[0] if near else 'NAME'}"
        return InputError(
            f"The {self.spec.name.replace('_', ' ')} table needs {article} {name} column. {self._listing()} "
            f"{advice}{', or give --delimiter' * (len(self.columns) == 1)}."
        )
