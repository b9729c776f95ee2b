"""A Raw as a table of roles, converted and checked in one pass.

The first rows suggest a plan, whose every conversion stops the pass at a cell that it does not fit. Only then
are all the rows surveyed for a second plan. A cell that stops that one too is the user's to mend.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import duckdb

from reachdb.base.errors import InputError
from reachdb.ingest.columns.attributes import is_words, plan_attribute, plan_vector
from reachdb.ingest.columns.edges import ONE_WAY, TWO_WAY, EdgeMatching
from reachdb.ingest.columns.ids import INTEGERS, doubts_about_ids, plan_ids
from reachdb.ingest.columns.matching import Matching
from reachdb.ingest.dialect.numbers import PER_CENT, Numbers
from reachdb.ingest.dialect.plans import Cell, Column, Survey
from reachdb.ingest.dialect.times import doubt_about_times, plan_time
from reachdb.ingest.readers.raw import Raw, Reading, fresh_name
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

    Bare pairs of integers stay in large Parquet files, since a copy would be written to disk again on
    each pass. `table` is then a view, with no rowid.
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
    loops: int | None = None  # of edges, once a pass over them has counted those
    is_view: bool = False

    def release(self, con: duckdb.DuckDBPyConnection) -> None:
        """Free the memory of rows that are no longer needed."""
        if not self.is_view:
            con.execute(f"DROP TABLE {self.table}")


def load(raw: Raw, reading: Reading) -> Loaded:
    sample, table = fresh_name(), fresh_name()
    reading.con.execute(f"CREATE TEMP TABLE {sample} AS FROM {raw.sql} LIMIT {SAMPLE_ROWS}")
    reading.cleanup.callback(reading.con.execute, f"DROP TABLE {sample}")
    cells = _first_cells(raw, reading, sample)
    if reading.spec.name == "edges" and (empty := [i for i, found in enumerate(cells) if not found][:50]):
        later = _first_cells(raw, reading, f"{raw.sql} WHERE {_any_of(empty)}")
        cells = [found or late for found, late in zip(cells, later, strict=True)]
    columns = [Column(raw, at, found) for at, found in enumerate(cells)]
    matching = (EdgeMatching if reading.spec.name == "edges" else Matching)(raw, reading, columns)
    small = reading.row(f"SELECT count(*) FROM {sample}")[0] < SAMPLE_ROWS
    view = raw.stamp is not None and not small and _is_bare(matching)
    if raw.stamp and view:
        reading.hints.stamps.append(raw.stamp)
    rows = None
    if not small and not matching.others and not raw.semicolons:
        with suppress(InputError):
            rows = _create(table, Survey(raw, reading, sample, partial=True), matching, view=view)
    if rows is None:
        rows = _create(table, Survey(raw, reading, sample if small else raw.sql), matching, view=view)
    names, others = {role: column.name for role, column in matching.roles.items()}, list(matching.others)
    loaded = Loaded(table, raw.label, rows, names, others, raw.undirected, None, raw.notes, raw.warnings)
    loaded.one_way, loaded.is_view = raw.one_way, view
    _review(loaded, matching)
    return loaded


def _is_bare(matching: Matching) -> bool:
    ends = matching.roles.keys() == {"source", "target"} and not matching.direction
    return ends and {column.kind for column in matching.roles.values()} <= INTEGERS


def _plan(survey: Survey, matching: Matching) -> dict[str, Cell]:
    spec, roles = matching.spec, matching.roles
    amounts = [column for name, column in roles.items() if spec.role(name).kind == "number"]
    numbers = Numbers(survey, amounts + [c for c in matching.others.values() if not is_words(c.cells)])
    plan = {}
    if spec.name == "edges":
        plan["source"], plan["target"] = plan_ids(survey, [roles["source"], roles["target"]])
    for name, column in roles.items():
        if column in amounts:
            plan[name] = numbers.cell(column, spec.role(name))
        elif name in ("time", "vector"):
            plan[name] = (plan_time if name == "time" else plan_vector)(survey, column)
        elif name not in plan:
            (plan[name],) = plan_ids(survey, [column])
    if spec.one_of and plan.keys() >= set(spec.one_of):
        for name, other in (spec.one_of, spec.one_of[::-1]):
            absent = f"{roles[name].text} IS NULL AND {roles[other].text} IS NOT NULL"
            plan[name] = Cell(roles[name], plan[name].value, plan[name].fault, absent)
    if matching.direction:
        kind = f"lower(coalesce({matching.direction.text}, 'directed'))"
        value = f"CASE WHEN {kind} IN {ONE_WAY} THEN false WHEN {kind} IN {TWO_WAY} THEN true END"
        plan[BOTH_WAYS] = Cell(matching.direction, value, "is neither Directed nor Undirected")
    return plan | {name: plan_attribute(survey, numbers, c) for name, c in matching.others.items()}


def _first_cells(raw: Raw, reading: Reading, rows: str) -> list[list[str]]:
    first = reading.con.execute(f"SELECT COLUMNS(*)::VARCHAR FROM {rows} LIMIT 500").fetchall()
    return [[cell for row in first if (cell := (row[i] or "").strip())] for i in range(len(raw.types))]


def _any_of(columns: range | list[int]) -> str:
    return "(" + " OR ".join(f"c{i} IS NOT NULL" for i in columns) + ")"


def _create(table: str, survey: Survey, matching: Matching, *, view: bool) -> int:
    """Load the rows by the plan that the survey suggests, and count them."""
    raw, plan = survey.raw, _plan(survey, matching)
    cells = [
        f"{cell.value} AS {quoted(name)}"
        if cell.absent == "true"
        else f"coalesce({cell.value}, CASE WHEN NOT ({cell.absent}) THEN error('{_MISFIT}') END) AS {name}"
        for name, cell in plan.items()
    ]
    filled = _any_of(range(min(len(raw.types), 50))) if raw.has_empty_rows else "true"
    rows = f"FROM {raw.sql if survey.partial else survey.rows} WHERE {filled}"
    query = f"SELECT {', '.join(cells)} {rows}"
    try:
        if not view:
            return int(survey.reading.row(f"CREATE TEMP TABLE {table} AS {query}")[0])
        count = survey.reading.row(f"SELECT count(*), min(source), min(target) FROM ({query})")[0]
        survey.reading.con.execute(f"CREATE TEMP VIEW {table} AS {query}")
        return int(count)
    except duckdb.InvalidInputException as error:
        if _MISFIT not in str(error):
            raise
    if survey.partial:
        raise InputError(_MISFIT)
    checked = [cell for whole in plan.values() for cell in (*whole.parts, whole) if cell.absent != "true"]
    tests = [f"({cell.value}) IS NULL AND NOT ({cell.absent}) AND {filled}" for cell in checked]
    which = " ".join(f"WHEN {test} THEN {i}" for i, test in enumerate(tests))
    (first,) = survey.reading.row(f"FROM (SELECT CASE {which} END AS i {rows}) WHERE i >= 0 LIMIT 1")
    about = {role: c for role, c in matching.roles.items() if role in ("node", "item", "source", "target")}
    advice = "" if raw.names else ". If the columns stand in another order, give --column ROLE=NUMBER"
    raise survey.refusal(checked[first].column, tests[first], checked[first].fault + advice, **about)


def _review(loaded: Loaded, matching: Matching) -> None:
    """Note the rows' own directions, and point out what was filled in or looks like an accident."""
    raw, reading = matching.raw, matching.reading
    if matching.direction:
        (both,) = reading.row(f"SELECT count(*) FILTER ({BOTH_WAYS}) FROM {loaded.table}")
        loaded.undirected = both == loaded.rows > 0
        loaded.mixed, loaded.one_way = 0 < both < loaded.rows, not both
        if loaded.mixed:
            loaded.notes.append(f"{both:,} of the edges are undirected, and go both ways")
        else:
            reading.con.execute(f"ALTER TABLE {loaded.table} DROP {BOTH_WAYS}")
    kinds = reading.con.table(loaded.table).types
    for (name, column), kind in zip(matching.roles.items(), kinds, strict=False):
        if name == "weight" and raw.sparse:
            if bare := reading.row(f"SELECT count(*) FROM {raw.sql} WHERE {column.sql} IS NULL")[0]:
                raw.warn(f"{bare:,} of the edges give no weight, so theirs is 1.")
        elif name == "prob" and PER_CENT.search(column.name):
            raw.warn(f"{column} was read as per cent, so 1 is 0.01. If that is wrong, rename the column.")
        elif name == "time" and kind == "DOUBLE" and (doubt := doubt_about_times(column)):
            raw.warn(doubt)
        elif kind == "VARCHAR":
            raw.warn(*doubts_about_ids(reading, loaded.table, name, column.cells))
