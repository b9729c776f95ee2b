"""Which rows the edges will have, from the input and the stored network."""

from typing import NamedTuple

from reachdb.base.errors import InputError
from reachdb.ingest.direction import settle_direction
from reachdb.ingest.readers.source import Loaded
from reachdb.ingest.report import counted
from reachdb.ingest.request import Rule, parse_rule
from reachdb.ingest.workspace import Workspace
from reachdb.sql.scripts import script


class EdgeRows(NamedTuple):
    """A query for source, target (numbers), tag (text), given, count and _row, and what its columns hold."""

    query: str = script("edges.none")
    most: int = 0  # rows, at most
    rule: Rule = Rule("wc")  # applies unless the user names another
    tagged: bool = False
    given: bool = False  # every row has a number that can serve as its probability
    counted: bool = False  # `count` holds the user's numbers, not a 1 a row
    plain: bool = True  # `count` is 1 throughout
    input: Loaded | None = None  # if the rows are just its pairs of `ends`
    ends: tuple[tuple[str, str], ...] = ()


def edge_rows(work: Workspace, loaded: Loaded | None) -> EdgeRows:
    """The rows before any are derived from actions. The query follows later changes to `numbers`."""
    if not loaded:
        return _stored(work) if work.has("edges") else EdgeRows()
    given = _given(work, loaded)
    if work.request.remove or (work.request.append and (work.facts.get("edges") or work.has("links"))):
        return _updated(work, loaded, _stored(work), given)
    return given


def drop_negative(work: Workspace, loaded: Loaded) -> None:
    if "weight" not in loaded.columns:
        raise InputError(
            f"--drop-negative needs weights, and {loaded.label} has none. Give --column weight=NAME."
        )
    ((dropped,),) = work.rows(f"DELETE FROM {loaded.table} WHERE weight < 0")
    work.about(loaded).drop("negative weights", dropped)
    loaded.rows -= dropped


def _updated(work: Workspace, loaded: Loaded, stored: EdgeRows, given: EdgeRows) -> EdgeRows:
    check_alike(work, loaded, stored, given)
    keys = "source, target, tag" if given.tagged else "source, target"
    kept = script("edges.without", rows=stored.query, others=given.query, keys=keys)
    matched = stored.most - work.count(kept)
    if work.request.remove:
        found = work.count(script("edges.among", rows=given.query, others=stored.query, keys=keys))
        return updated_rows(work, loaded, stored, given, matched, found)._replace(query=kept)
    rows = updated_rows(work, loaded, stored, given, matched, 0)
    return rows._replace(query=f"({kept}) UNION ALL ({given.query})", most=stored.most - matched + given.most)


def check_alike(work: Workspace, loaded: Loaded, stored: EdgeRows, given: EdgeRows) -> None:
    if given.tagged != stored.tagged and (given.tagged or work.request.append):
        raise InputError(
            f"{loaded.label} has {'a' if given.tagged else 'no'} tag column, unlike the stored edges"
            f"{' (whose tags come from --actions)' if work.has('links') else ''}."
        )


def updated_rows(
    work: Workspace, loaded: Loaded, stored: EdgeRows, given: EdgeRows, matched: int, found: int
) -> EdgeRows:
    """Report an update that `matched` so many stored rows, and `found` so many of its own among them."""
    if work.request.remove:
        work.about(loaded).drop("not stored", given.most - found)
        work.about(loaded).notes.append(f"removed {counted(matched, 'row')}; their nodes stay")
        return stored
    work.about(loaded).notes.append(f"appended; {counted(matched, 'stored row')} replaced")
    if (given.given or given.counted) and not work.request.prob and _ignores(stored.rule, given.rule):
        work.report.warnings.append(
            f"Alone, {loaded.label} would get the rule {given.rule}; the stored rule {stored.rule} applies."
        )
    return stored._replace(
        given=stored.given and given.given, counted=stored.counted or given.counted, plain=False
    )


def _ignores(stored: Rule, suited: Rule) -> bool:
    """Whether the stored rule makes no proper use of numbers that suit another."""
    return suited.name not in (stored.name, "wc") and not (stored.adds_repeats and suited.adds_repeats)


def _given(work: Workspace, loaded: Loaded) -> EdgeRows:
    role = number_role(loaded)
    extremes = (
        work.run("edges.numbers", table=loaded.table, column=role)[0]
        if role and loaded.rows
        else (1, 1, True)
    )
    rows = described_rows(loaded, *extremes)
    direction = settle_direction(work, loaded)
    ends = [("target", "source") if direction == "reverse" else ("source", "target")]
    both_ways = direction == "undirected"
    types = {work.types("numbers")["id"], work.types(loaded.table)["source"]}
    fields = {
        "table": loaded.table,
        "type": "VARCHAR" if "VARCHAR" in types else "BIGINT",
        "tag": "e.tag" if rows.tagged else "NULL",
        "given": f"e.{role}" if rows.given else "NULL",
        "count": f"e.{role}" if rows.counted else "1",
        "row": "e.rowid" if rows.given else "-1",
    }
    mirrored = "true" if both_ways else "both_ways" if loaded.mixed else "false"
    parts = [script("edges.given", source=ends[0][0], target=ends[0][1], only="true", **fields)]
    if both_ways or loaded.mixed:
        ends.append(ends[0][::-1])
        parts.append(script("edges.given", source=ends[1][0], target=ends[1][1], only=mirrored, **fields))
    if loaded.loops is None or loaded.mixed:
        ((loops, most),) = work.run("edges.sizes", table=loaded.table, mirrored=mirrored)
    else:
        loops, most = loaded.loops, (loaded.rows - loaded.loops) * len(ends)
    work.about(loaded).drop("loops", loops)
    rows = rows._replace(query=" UNION ALL ".join(f"({part})" for part in parts), most=most)
    return rows if loaded.mixed else rows._replace(input=loaded, ends=tuple(ends))


def number_role(loaded: Loaded) -> str | None:
    return next((role for role in ("prob", "count", "weight") if role in loaded.columns), None)


def described_rows(loaded: Loaded, least: float, most: float, whole: bool) -> EdgeRows:
    """What the input's numbers can serve as, and so its default rule."""
    tagged, role = "tag" in loaded.columns, number_role(loaded)
    given, counts = role is not None and bool(most <= 1), role in ("count", "weight")
    if role == "prob" or (given and least < 1 and not (role == "count" and whole)):
        rule = Rule("column")
    elif tagged:
        rule = Rule("counts", 5)
    else:
        rule = Rule("wc" if least == most == 1 else "share")
    return EdgeRows(rule=rule, tagged=tagged, given=given, counted=counts, plain=not counts)


def _stored(work: Workspace) -> EdgeRows:
    if work.base.has("links"):
        query = script("edges.stored", table=work.old("links"), tag="NULL", given="NULL", count="1")
        return EdgeRows(query, work.count(query))
    table = work.old("edges")
    rows = stored_rows(work, list(work.types(table)))
    given = "e.prob" if rows.rule.name == "column" else "e.given" if rows.given else "NULL"
    if rows.tagged:
        table = script("edges.stored_tagged", edges=table, tags=work.old("tags"))
    query = script(
        "edges.stored", table=table, tag="e.tag" if rows.tagged else "NULL", given=given, count="e.count"
    )
    return rows._replace(query=query, most=work.count(query))


def stored_rows(work: Workspace, columns: list[str]) -> EdgeRows:
    """What the stored edges hold, without their query."""
    rule = parse_rule(work.facts["prob"])
    given = rule.name == "column" or "given" in columns
    return EdgeRows("", 0, rule, work.base.has("tags"), given, work.facts["counted"], plain=False)
