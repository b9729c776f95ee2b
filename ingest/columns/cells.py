"""A Raw as a table of roles, converted and checked in one pass.

The first rows suggest a plan, whose every conversion stops the pass at a cell that it does not fit. Only then
are all the rows surveyed for a second plan. A cell that stops that one too is the user's to mend.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.columns.attributes import is_words, plan_attribute, plan_vector
from reachdb.ingest.columns.edges import ONE_WAY, TWO_WAY, EdgeMatching
from reachdb.ingest.columns.ids import doubts_about_ids, plan_ids
from reachdb.ingest.columns.matching import Matching
from reachdb.ingest.dialect.numbers import PER_CENT, Numbers
from reachdb.ingest.dialect.plans import Cell, Survey
from reachdb.ingest.dialect.times import doubts_about_times, plan_date_parts, plan_time, with_clock
from reachdb.ingest.readers.raw import Raw, Reading, fresh_name, shown
from reachdb.sql.scripts import quoted

SAMPLE_ROWS = 2048
_MISFIT = "reachdb: a cell does not fit"
BOTH_WAYS = "both_ways"


@dataclass
class Loaded:
    """An input as the temporary table `table`, whose rowid is the input's order.

    Its columns are the keys of `columns` (role -> the file's column), then a nodes table's `others`.
    Ids (source, target, node, item, tag) are BIGINT or VARCHAR, source and target alike; numbers DOUBLE;
    time TIMESTAMP or DOUBLE; vector FLOAT[]. Edges have at most one of prob, count and weight. NULL occurs
    only in the optional numbers of nodes and items, in `others`, and in the unused one of two alternatives
    (an embeddings or clicks table that has both). Edges of which only some are undirected are `mixed`, and
    have a last column `both_ways`. No reader adds the reverse rows, so the table has just `rows` rows.
    """

    table: str
    label: str
    rows: int
    columns: dict[str, str]
    others: list[str] = field(default_factory=list)
    undirected: bool = False
    nodes: "Loaded | None" = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    mixed: bool = False
    one_way: bool = False  # the input itself says that every edge is directed


def load(raw: Raw, reading: Reading) -> Loaded:
    sample, table = fresh_name(), fresh_name()
    reading.con.execute(f"CREATE TEMP TABLE {sample} AS FROM {raw.sql} LIMIT {SAMPLE_ROWS}")
    reading.cleanup.callback(reading.con.execute, f"DROP TABLE {sample}")
    cells = _first_cells(raw, reading, sample)
    if reading.spec.name == "edges" and (empty := [i for i, found in enumerate(cells) if not found][:50]):
        later = _first_cells(raw, reading, f"{raw.sql} WHERE {_any_of(empty)}")
        cells = [found or late for found, late in zip(cells, later, strict=True)]
    matching = (EdgeMatching if reading.spec.name == "edges" else Matching)(raw, reading, cells)
    small = reading.row(f"SELECT count(*) FROM {sample}")[0] < SAMPLE_ROWS
    rows = None
    if not small and not matching.others and not raw.semicolons:
        with suppress(InputError):
            rows = _create(
                table, _plan(Survey(raw, reading, sample, partial=True), matching), raw.sql, matching
            )
    if rows is None:
        survey = Survey(raw, reading, sample if small else raw.sql)
        plan = _plan(survey, matching)
        if (rows := _create(table, plan, survey.rows, matching)) is None:
            raise _first_fault(survey, plan, matching)
    columns = {role: raw.name(at) for role, at in matching.roles.items()}
    if matching.spread:
        columns["vector"] += f" to {raw.name(matching.spread[-1])}"
    others = list(_other_names(matching))
    loaded = Loaded(table, raw.label, rows, columns, others, raw.undirected, None, raw.notes, raw.warnings)
    loaded.one_way = raw.one_way
    _review(loaded, matching)
    return loaded


def _plan(survey: Survey, matching: Matching) -> dict[str, Cell]:
    spec, roles = matching.spec, matching.roles
    amounts = [at for name, at in roles.items() if spec.role(name).kind == "number"]
    others = [at for at in matching.others if not is_words(matching.sample[at])]
    numbers = Numbers(survey, [[at] for at in amounts + others])
    plan = {}
    if spec.name == "edges":
        plan["source"], plan["target"] = plan_ids(survey, [roles["source"], roles["target"]])
    for name, at in roles.items():
        role = spec.role(name)
        if role.kind == "number":
            plan[name] = numbers.cell(at, role)
        elif role.kind == "time":
            date = (
                plan_date_parts(survey, matching.date_parts) if matching.date_parts else plan_time(survey, at)
            )
            plan[name] = with_clock(survey, date, matching.clock)
        elif role.kind == "vector":
            plan[name] = plan_vector(survey, matching.spread or [at])
        elif name not in plan:
            (plan[name],) = plan_ids(survey, [at])
    if spec.one_of and plan.keys() >= set(spec.one_of):
        for name, other in (spec.one_of, spec.one_of[::-1]):
            absent = f"{survey.text(roles[name])} IS NULL AND {survey.text(roles[other])} IS NOT NULL"
            plan[name] = Cell(roles[name], plan[name].value, plan[name].fault, absent)
    if matching.direction is not None:
        kind = f"lower(coalesce({survey.text(matching.direction)}, 'directed'))"
        value = f"CASE WHEN {kind} IN {ONE_WAY} THEN false WHEN {kind} IN {TWO_WAY} THEN true END"
        plan[BOTH_WAYS] = Cell(matching.direction, value, "is neither Directed nor Undirected")
    return plan | {name: plan_attribute(survey, numbers, at) for name, at in _other_names(matching).items()}


def _other_names(matching: Matching) -> dict[str, int]:
    """A name for each of the user's own columns that SQL, which ignores case, can tell from the rest."""
    taken, names = {"rowid", *(role.name for role in matching.spec.roles)}, {}
    for at in matching.others:
        name = (matching.raw.names[at].replace("\0", "") if matching.raw.names else "") or f"column{at + 1}"
        while name.lower() in taken:
            name += "_2"
        taken.add(name.lower())
        names[name] = at
    return names


def _first_cells(raw: Raw, reading: Reading, rows: str) -> list[list[str]]:
    first = reading.con.execute(f"SELECT COLUMNS(*)::VARCHAR FROM {rows} LIMIT 500").fetchall()
    return [[cell for row in first if (cell := (row[i] or "").strip())] for i in range(len(raw.types))]


def _any_of(columns: Iterable[int]) -> str:
    return "(" + " OR ".join(f"c{i} IS NOT NULL" for i in columns) + ")"


def _not_empty(raw: Raw) -> str:
    return _any_of(range(min(len(raw.types), 50))) if raw.has_empty_rows else "true"


def _create(table: str, plan: dict[str, Cell], rows: str, matching: Matching) -> int | None:
    """The number of rows loaded, or None if some cell does not fit the plan."""
    cells = [
        f"{cell.value} AS {quoted(name)}"
        if cell.absent == "true"
        else f"coalesce({cell.value}, CASE WHEN NOT ({cell.absent}) THEN error('{_MISFIT}') END) AS {name}"
        for name, cell in plan.items()
    ]
    query = (
        f"CREATE TEMP TABLE {table} AS SELECT {', '.join(cells)} FROM {rows} WHERE {_not_empty(matching.raw)}"
    )
    try:
        return int(matching.reading.row(query)[0])
    except duckdb.InvalidInputException as error:
        if _MISFIT not in str(error):
            raise
        return None


def _first_fault(survey: Survey, plan: dict[str, Cell], matching: Matching) -> InputError:
    tests = [
        (cell, f"({cell.value}) IS NULL AND NOT ({cell.absent}) AND {_not_empty(survey.raw)}")
        for whole in plan.values()
        for cell in (*whole.parts, whole)
        if cell.absent != "true"
    ]
    which = " ".join(f"WHEN {test} THEN {i}" for i, (_, test) in enumerate(tests))
    (first,) = survey.reading.row(
        f"FROM (SELECT CASE {which} END AS i FROM {survey.rows}) WHERE i >= 0 LIMIT 1"
    )
    cell, test = tests[first]
    about = {role: at for role, at in matching.roles.items() if role in ("node", "item", "source", "target")}
    return survey.refusal(cell.column, test, cell.fault, about)


def _review(loaded: Loaded, matching: Matching) -> None:
    """Note the rows' own directions, and point out what was filled in or looks like an accident."""
    raw, reading = matching.raw, matching.reading
    if matching.direction is not None:
        (both,) = reading.row(f"SELECT count(*) FILTER ({BOTH_WAYS}) FROM {loaded.table}")
        loaded.undirected = both == loaded.rows > 0
        loaded.mixed, loaded.one_way = 0 < both < loaded.rows, not both
        if loaded.mixed:
            loaded.notes.append(f"{both:,} of the edges are undirected, and go both ways")
        else:
            reading.con.execute(f"ALTER TABLE {loaded.table} DROP {BOTH_WAYS}")
    if raw.sparse and "weight" in loaded.columns:
        (bare,) = reading.row(f"SELECT count(*) FROM {raw.sql} WHERE c{matching.roles['weight']} IS NULL")
        if bare:
            loaded.warnings.append(f"{raw.label}: {bare:,} of the edges give no weight, so theirs is 1.")
    for name, kind, *_ in reading.con.execute(f"DESCRIBE {loaded.table}").fetchall():
        if kind == "DOUBLE" and name == "time" and name in loaded.columns:
            doubts = doubts_about_times(matching.sample[matching.roles[name]])
            loaded.warnings += [f"{raw.label}: {doubt}" for doubt in doubts]
        if name == "prob" and name in loaded.columns and PER_CENT.search(loaded.columns[name]):
            loaded.warnings.append(
                f"{raw.label}: {shown(loaded.columns[name])} was read as per cent, so 1 is 0.01. "
                "If that is wrong, rename the column."
            )
        if kind == "VARCHAR" and name in loaded.columns:
            doubts = doubts_about_ids(reading, loaded.table, name, matching.sample[matching.roles[name]])
            loaded.warnings += [f"{raw.label}: the {name} {doubt}" for doubt in doubts]
